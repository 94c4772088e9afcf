import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from penreg import NotAvailableError, PenregWarning, ShadowLinear
from tests.models.shadow.support import FORMULA, draw


def fit(data, **options):
    return ShadowLinear.from_formula(FORMULA, data, shadow="z", **options).fit()


@pytest.mark.parametrize("binary", [False, True])
def test_the_sandwich_is_the_infinitesimal_jackknife(binary):
    data, step = draw(n=120, gamma=0.7, binary=binary, seed=1), 1e-5
    res, influences = fit(data), []
    for row in np.eye(120):
        moved = fit(data, weights=1 + step * row)
        influences.append([*moved.params - res.params, moved.shadow_coef - res.shadow_coef])
    covariance = np.transpose(influences) @ influences / step**2
    np.testing.assert_allclose(res.cov_params(), covariance[:3, :3], rtol=1e-3, atol=1e-6)
    assert res.shadow_bse == pytest.approx(np.sqrt(covariance[3, 3]), rel=1e-3)


def test_perturbation_agrees_with_the_sandwich():
    res = fit(draw(n=300))
    drawn = res.inference("perturbation", n_draws=100)
    np.testing.assert_allclose(drawn.table.std_err, res.bse, rtol=0.25)
    assert drawn.table.equals(res.inference("perturbation", n_draws=100, n_jobs=1).table)


def test_a_penalized_fit_has_perturbation_intervals():
    found = fit(draw(n=200), penalty="adaptive_lasso").inference(n_draws=40)
    assert found.method == "perturbation"
    assert ((found.table.lower <= [2, -1, 0]) & (found.table.upper >= [2, -1, 0])).all()


def test_fiellers_limits_are_where_the_test_just_rejects():
    data = draw()
    limits = fit(data).inference("fieller").table.loc["a", ["lower", "upper"]]
    for limit in limits:
        moved = fit(data.assign(y=data.y - limit * data.a)).inference("fieller")
        assert moved.table.pvalue["a"] == pytest.approx(0.05, rel=1e-5)


def test_a_weak_shadow_gets_a_warning_and_fiellers_intervals():
    with pytest.warns(PenregWarning, match="'z' is weak"):
        res = fit(draw(gamma=0))
    assert res.weak_shadow and np.isinf(res.conf_int()).all(axis=None)
    assert "Fieller" in res.summary().as_text()
    with pytest.raises(NotAvailableError, match="sandwich"):
        res.cov_params()


def test_the_complete_cases_are_biased_and_the_estimates_are_not():
    data = draw(n=4000)
    res, naive = fit(data), smf.ols(FORMULA + " + z", data).fit()
    np.testing.assert_allclose(res.complete_case.estimate, naive.params[1:4])
    np.testing.assert_allclose(res.complete_case.std_err, naive.bse[1:4])
    assert (np.abs(res.params - [2, -1, 0]) < 2.5 * res.bse).all()
    assert 2 - naive.params["a"] > 5 * naive.bse["a"]


def test_errors_that_rest_on_few_rows_get_a_warning():
    data = draw().assign(rare=lambda d: 1.0 * (d.y.notna().cumsum() <= 2))
    res = ShadowLinear.from_formula("y ~ a + b + rare", data, shadow="z").fit()
    with pytest.warns(PenregWarning, match="'rare' rest on under 10"):
        res.inference()
    with pytest.warns(PenregWarning, match="under 10 groups"):
        fit(data).inference("perturbation", groups=np.arange(150) % 2, n_draws=20)
    data = data.join(pd.DataFrame(np.random.default_rng(1).normal(size=(150, 20))).add_prefix("x"))
    with pytest.warns(PenregWarning, match="under 5 complete rows"):
        ShadowLinear.from_formula("y ~ . - rare", data, shadow="z").fit().inference()
