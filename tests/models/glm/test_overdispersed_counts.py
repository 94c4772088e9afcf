import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import penreg
from tests.models.glm.other_families import model, table


def log_likelihoods(y, mean, theta):
    return stats.nbinom.logpmf(y, theta, theta / (theta + mean))


def test_theta_is_estimated_at_each_lam():
    data = table()
    path = model("negative_binomial", data).fit_path(n_lams=6, lam_min_ratio=0.01)
    assert path.theta.is_monotonic_increasing
    for lam, theta in path.theta.items():
        mean = (res := path.at(lam)).fittedvalues
        best = optimize.minimize_scalar(
            lambda log, mean=mean: -log_likelihoods(data["count"], mean, np.exp(log)).sum(),
            (-1, 1),
            tol=1e-12,
        )
        assert theta == pytest.approx(np.exp(best.x), rel=1e-6) == res.theta
        assert res.llf == pytest.approx(-best.fun)
        known = sm.families.NegativeBinomial(alpha=1 / theta)
        fixed = model("negative_binomial", data, family=known).fit(lam)
        np.testing.assert_allclose(res.params, fixed.params, rtol=1e-5, atol=1e-6)
        np.testing.assert_allclose(res.resid_deviance, fixed.resid_deviance, atol=1e-5)


def test_each_fold_has_its_own_theta():
    data, folds, lams = table(), np.arange(200) % 4, [0.2, 0.02]
    curve, y = model("negative_binomial", data).fit(cv=folds, lams=lams).cv.table, data["count"]
    for lam in lams:
        total = 2 * stats.poisson.logpmf(y, y).sum()
        for out in folds == np.arange(4)[:, None]:
            res = model("negative_binomial", data[~out]).fit(lam)
            total -= 2 * log_likelihoods(y[out], res.predict(data[out]), res.theta).sum()
        assert curve.loc[lam, "mean"] == pytest.approx(total / 200, rel=1e-6)


@pytest.mark.parametrize("size", [3, 30_000])
def test_counts_without_overdispersion_get_the_poisson_fit(size):
    data = table()
    data["count"] = np.random.default_rng(0).binomial(size, 1 / (1 + np.exp(-data.a / 50)))
    res, poisson = (
        model("negative_binomial", data, family=f).fit(0) for f in ("negative_binomial", "poisson")
    )
    assert res.theta == np.inf and "no overdispersion" in res.summary().as_text()
    np.testing.assert_allclose(res.params, poisson.params, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(res.bse, poisson.bse, rtol=1e-5)


@pytest.mark.parametrize(("theta", "mean"), [(0.05, 3), (0.5, 1e6), (300, 2000), (1, 0.05)])
def test_extreme_counts(theta, mean):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    y = rng.poisson(rng.gamma(theta, mean * np.exp(X[:, 0] / 2) / theta))
    res = penreg.PenalizedGLM(y, X, family="negative_binomial").fit(cv=3, n_lams=20)
    assert abs(res.theta - theta) < 4 * res.theta_bse and abs(res.params["x1"] - 0.5) < 0.2


@pytest.mark.parametrize("family", ["negative_binomial", "quasipoisson"])
@pytest.mark.parametrize("p", [20, 300])
def test_overdispersed_noise_is_not_selected(family, p):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, p)), rng.poisson(rng.gamma(0.8, 20, 200))
    assert len(penreg.PenalizedGLM(y, X, family=family).fit("bic", n_lams=30).selected) <= 1
    if p == 20:
        assert len(penreg.PenalizedGLM(y, X, family="poisson").fit("bic").selected) > 8


@pytest.mark.parametrize("name", ["quasipoisson", "quasibinomial"])
def test_the_criteria_divide_by_the_full_models_dispersion(name):
    quasi, plain = model(name), model(name, family=name.removeprefix("quasi"))
    ours, theirs = quasi.fit(0.05), plain.fit(0.05)
    pd.testing.assert_series_equal(ours.params, theirs.params)
    assert ours.aic == pytest.approx(2 * (ours.df_model + 1) - 2 * theirs.llf / quasi.fit(0).scale)
    with pytest.warns(penreg.PenregWarning, match=f"Use family='{name}'"):
        theirs.bse  # noqa: B018


def test_other_models_say_what_they_lack():
    data = table()
    with pytest.raises(ValueError, match="does not estimate theta"):
        penreg.StepwiseGLM.from_formula("count ~ a", data, family="negative_binomial")
    with pytest.raises(ValueError, match="A mixture takes"):
        penreg.MixtureRegression.from_formula(
            "cbind(events, others) ~ a", data, family="quasibinomial"
        )
    res = penreg.StepwiseGLM.from_formula(
        "count ~ a + b + c + d", data, family="quasipoisson"
    ).fit()
    assert res.selected == ["a", "b"]


@pytest.mark.parametrize(("p", "strength", "theta"), [(1000, 0.5, 2), (20, 1, 50), (1000, 1, 50)])
def test_the_path_does_not_jump_over_the_true_model(p, strength, theta):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, p))
    y = rng.poisson(rng.gamma(theta, np.exp(4 + strength * X[:, :3].sum(axis=1)) / theta))
    res = penreg.PenalizedGLM(y, X, family="negative_binomial").fit("bic")
    assert res.selected[:3] == ["x1", "x2", "x3"] and len(res.selected) < 8
    assert res.path.table.nonzero.diff().max() < 15 and theta / 3 < res.theta < 2 * theta
