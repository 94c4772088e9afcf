"""Variances that the design identifies are fitted, and the others are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import penreg

lmm = penreg.QGaussianLMM.from_formula


@pytest.fixture
def two_visits():
    rng, unit, t = np.random.default_rng(7), np.arange(160) // 2, np.arange(160) % 2
    rng.uniform(size=160)
    y = 1 + t + rng.normal(0, 2, 80)[unit] + rng.normal(0, 1.5, 80)[unit] * t + rng.normal(size=160)
    return pd.DataFrame({"y": y, "t": t, "unit": unit, "treated": unit % 2, "row": np.arange(160)})


def test_two_visits_identify_independent_intercepts_and_slopes(two_visits):
    res = lmm("y ~ t + (t || unit)", two_visits, q=1).fit(reml=True)
    # R: lmer(y ~ t + (t || unit))
    assert_allclose([*np.diag(res.cov_re), res.scale], [3.63435, 2.25399, 0.75715], rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ t + (t | unit)", "too few rows"),
        ("y ~ t + (1 | row)", "too few rows|one row"),
        ("y ~ t + (treated | unit)", "does not vary within the groups"),
        ("y ~ C(unit) + (1 | unit)", "confounded with the fixed effects"),
        ("y ~ treated + (1 | treated)", "confounded with the fixed effects"),
    ],
)
@pytest.mark.parametrize("q", [1, None])
def test_unidentified_variances_are_refused(two_visits, formula, cause, q):
    with pytest.raises(ValueError, match=cause):
        lmm(formula, two_visits, q=q).fit()


def test_one_site_for_each_arm_gives_no_p_value():
    arm = np.repeat([0, 1], 30)
    noise = np.random.default_rng(12).normal(size=60)
    data = pd.DataFrame({"site": np.array(["A", "B"])[arm], "arm": arm, "y": 1.5 * arm + noise})
    with pytest.raises(penreg.NoEstimateError, match="each treatment has one group"):
        lmm("y ~ arm + (1 | site)", data, q=1).fit(reml=True)
    with pytest.warns(penreg.PenregWarning, match="does not identify"):
        res = lmm("y ~ arm + (1 | site)", data, q=1, penalty="lasso").fit(0.01)
    with pytest.raises(penreg.NotAvailableError, match="does not identify"):
        _ = res.pvalues
    assert "does not identify" in " ".join(str(res.summary()).split())


def test_a_variance_for_each_arm_is_identified(two_visits):
    res = lmm("y ~ t + (treated || unit)", two_visits, q=1).fit(reml=True)
    assert res.converged and np.isfinite(res.bse).all()


def test_two_visits_can_leave_the_errors_no_variance():
    rng, unit, t = np.random.default_rng(2), np.arange(60) // 2, np.arange(60) % 2
    y = rng.normal(0, 2, 30)[unit] + rng.normal(0, 1.5, 30)[unit] * t + 0.3 * rng.normal(size=60)
    res = lmm("y ~ t + (t || unit)", {"y": y, "t": t, "unit": unit}, q=1).fit(reml=True)
    assert res.converged and res.singular and res.scale < 1e-6
    # The intercepts are then the first visits, and the slopes are the changes.
    assert_allclose(np.diag(res.cov_re), np.var([y[::2], y[1::2] - y[::2]], 1, ddof=1), 1e-5)
