import numpy as np
import pytest

import penreg

# ShadowLinear says, rightly, what its predictions and its dropped rows mean.
SHADOWS_REMINDERS = pytest.mark.filterwarnings(
    "ignore:The intercept is not identified", "ignore:3 rows lack the shadow"
)


def only(*names):
    """Run a test on the models that it applies to."""
    return pytest.mark.parametrize("case", names, indirect=True)


def assert_same(res, other, tolerance=1e-5):
    np.testing.assert_allclose(res.params, other.params, atol=tolerance)


def scores(res, *data, **options):
    which = {"which": "linear"} if isinstance(res, penreg.DWDResults) else {}
    which |= {"reference": "sample"} if isinstance(res, penreg.CoxResults) else {}
    return res.predict(*data, **which, **options)


def assert_finite(res):
    assert res.converged and np.isfinite(res.params.to_numpy()).all()
    assert np.isfinite(scores(res).to_numpy()).all()
