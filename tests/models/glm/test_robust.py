import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import penreg
from tests.models.glm.other_families import model, table


@pytest.mark.parametrize("name", ["stackloss", "statecrime", "engel"])
@pytest.mark.parametrize("t", [1.345, 2.0])
def test_huber_regression_is_statsmodels_rlm(name, t):
    data = getattr(sm.datasets, name).load_pandas()
    res = penreg.PenalizedGLM(data.endog, data.exog, family=penreg.Huber(t)).fit(0)
    theirs = sm.RLM(data.endog, sm.add_constant(data.exog), sm.robust.norms.HuberT(t))
    theirs = theirs.fit(maxiter=1000, tol=1e-13, conv="coefs")
    assert res.scale == pytest.approx(theirs.scale, rel=1e-7)
    np.testing.assert_allclose(res.params, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(res.bse, theirs.bse, rtol=1e-6)


def test_a_wide_huber_loss_is_least_squares():
    ours = model("huber", family=penreg.Huber(scale=1e6)).fit(0.5)
    np.testing.assert_allclose(ours.params, model("huber", family="gaussian").fit(0.5).params, 1e-6)


def least_check_loss(X, y, tau, levels):
    """Solve the penalized quantile regression as a linear program."""
    n = len(y)
    costs = np.concatenate([levels, levels, np.full(n, tau / n), np.full(n, (1 - tau) / n)])
    return linprog(costs, A_eq=np.hstack([X, -X, np.eye(n), -np.eye(n)]), b_eq=y).fun


@settings(max_examples=12)
@given(
    st.integers(0, 1000), st.sampled_from([0.05, 0.3, 0.5, 0.9]), st.sampled_from([0, 0.01, 0.05])
)
def test_without_smoothing_it_is_the_linear_program(seed, tau, lam):
    data = table(60, seed)
    data["heavy"] = data.heavy.round(-(seed % 2))
    res = model("quantile", data, family=penreg.Quantile(tau, bandwidth=0)).fit(lam)
    X = res.model.exog.to_numpy()
    levels = lam * X.std(axis=0)
    ours = res.deviance / 2 / 60 + levels @ res.params.abs()
    assert ours == pytest.approx(least_check_loss(X, data.heavy, tau, levels), rel=1e-6)


@pytest.mark.parametrize("name", ["huber", "quantile"])
@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_the_units_of_the_response_do_not_matter(name, penalty, unit):
    data = table()
    usual, other = (
        model(name, data.assign(heavy=(data.heavy + shift) * one), penalty=penalty).fit(
            cv=3, n_lams=15
        )
        for one, shift in ((1, 0), (unit, 1e5))
    )
    np.testing.assert_allclose(other.params[1:] / unit, usual.params[1:], rtol=1e-4)
    np.testing.assert_allclose(other.tvalues[1:], usual.tvalues[1:], rtol=1e-4)


@pytest.mark.parametrize("name", ["huber", "quantile"])
@pytest.mark.parametrize("p", [10, 300])
def test_gross_errors_in_the_response_change_little(name, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, p))
    y = 3 * X[:, 0] - 2 * X[:, 1] + rng.normal(size=150)
    y[:10] = 999_999
    res = penreg.PenalizedGLM(y, X, family=name).fit("bic", n_lams=30, lam_min_ratio=0.05)
    np.testing.assert_allclose(res.params[:3], [0, 3, -2], atol=0.6)
    assert 0.7 < res.scale < 1.6 and len(res.selected) < 8


@pytest.mark.filterwarnings("ignore:.*smoothing moves a quantile")
@pytest.mark.parametrize("name", ["huber", "quantile"])
def test_a_response_without_spread(name):
    data = table()
    exact = model(name, data.assign(heavy=2 * data.a + 1)).fit(0)
    np.testing.assert_allclose(exact.params, [1, 0, 0, 2, 0, 0, 0], atol=1e-7)
    assert not model(name, data.assign(heavy=3.0)).fit(0.1).selected
    mostly_zero = model(name, data.assign(heavy=data.heavy.clip(lower=-10) + 10)).fit(n_lams=10)
    assert mostly_zero.path.converged.all() and mostly_zero.scale > 0


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_the_default_fit_has_the_share_of_new_rows_below_it(tau):
    res, new = model("quantile", table(2000), family=penreg.Quantile(tau)).fit(), table(20_000, 1)
    assert (new.heavy < res.predict(new)).mean() == pytest.approx(tau, abs=0.015)
    rest = new.heavy - res.predict(new)
    assert res.score(new).deviance == pytest.approx(2 * (rest * (tau - (rest < 0))).mean())


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: penreg.Quantile(90), "tau"),
        (lambda: penreg.Quantile(0.5, -1), "bandwidth"),
        (lambda: penreg.Huber(scale=0), "scale"),
        (lambda: model("huber").fit(0).inference(sigma=2), "no sigma"),
    ],
)
def test_bad_settings_are_named(make, word):
    with pytest.raises(ValueError, match=word):
        make()


def test_a_tail_quantile_of_few_columns_has_the_unpenalized_table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 7))
    tail = penreg.PenalizedGLM(8 * X[:, 0] + rng.normal(size=120), X, family=penreg.Quantile(0.9))
    np.testing.assert_allclose(tail.fit(0.01).inference().params, tail.fit(0).params, atol=1e-4)


def test_a_long_tail_has_errors_no_smaller_than_the_asymptotic_ones():
    from scipy import stats

    rng, n, tau = np.random.default_rng(0), 750, 0.95
    family, found = penreg.Quantile(tau), []
    for _ in range(15):
        fit = penreg.PenalizedGLM(rng.lognormal(size=n), rng.normal(size=(n, 3)), family=family)
        found.append(fit.fit(0).bse.iloc[1:].mean())
    exact = np.sqrt(tau * (1 - tau) / n) / stats.lognorm.pdf(stats.lognorm.ppf(tau, 1), 1)
    assert 0.95 < np.mean(found) / exact < 1.6


def test_ties_and_thin_tails_are_warned_of():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 2)), rng.exponential(size=200)
    with pytest.warns(penreg.PenregWarning, match="of the responses are 0.*bandwidth=0"):
        res = penreg.PenalizedGLM(y * (y > 1), X, family="quantile").fit(0.01)
    np.testing.assert_allclose(res.inference().params, 0, atol=1e-3)
    thin = penreg.PenalizedGLM(y, X, family=penreg.Quantile(0.98)).fit(0)
    assert "about 4 rows lie beyond" in str(thin.summary())
