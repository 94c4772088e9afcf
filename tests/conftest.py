import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from penreg.kernels.jit import compile_from_now
from tests.support import respond

# Exact comparisons must not straddle the change from Python to compiled kernels.
compile_from_now()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def frame():
    """Eighty rows: three numeric predictors, a factor and a linear response."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 3)), columns=["a", "b", "c"])
    data["g"] = rng.choice(["u", "v", "w"], 80)
    data["y"] = 1 + 2 * data.a - data.b + (data.g == "v") + rng.normal(size=80)
    return data


@pytest.fixture(params=["gaussian", "binomial", "poisson"])
def family(request):
    return request.param


@pytest.fixture
def data(frame, family):
    """The same predictors, with a response of each family."""
    eta = 0.8 * frame.a - 0.5 * frame.b + 0.5 * (frame.g == "v")
    return frame.assign(y=respond(family, eta.to_numpy(), np.random.default_rng(1)))


def pytest_collection_modifyitems(items):
    if numba.config.DISABLE_JIT:
        for item in items:
            if item.get_closest_marker("compiled"):
                item.add_marker(pytest.mark.skip(reason="It is about compiled code."))
