import pandas as pd
import pytest


@pytest.fixture
def five():
    """Five rows, for terms whose values can be written out."""
    return pd.DataFrame({"x": [1, 2, 3, 4, 5], "g": list("uvwuv"), "y": [1.0, 3, 2, 5, 4]})
