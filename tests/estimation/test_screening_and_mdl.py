import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm

from penreg import NotAvailableError, PenalizedGLM, Screening, SparseLM
from tests.support import SM_FAMILY, respond, simulate


def outcome(family, eta, rng):
    if family != "cox":
        return respond(family, eta, rng)
    return np.column_stack([rng.exponential(np.exp(-eta)), rng.random(len(eta)) < 0.8])


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_screening_keeps_the_best_marginal_likelihoods(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, 70))
    y, factors = outcome(family, X[:, :3] @ [1, 0.7, -0.7], rng), np.arange(70) > 0
    model = PenalizedGLM(y, X, family=family, screen=Screening(8), penalty_factor=1.0 * factors)

    def llf(j):
        if family == "cox":
            return sm.PHReg(y[:, 0], X[:, [0, j]], y[:, 1]).fit().llf
        return sm.GLM(y, sm.add_constant(X[:, [0, j]]), SM_FAMILY[family]).fit().llf

    best = [0, *sorted(sorted(range(1, 70), key=llf)[-8:])]
    res = model.fit(0)
    assert res.screened == res.selected == [f"x{j + 1}" for j in best]
    alone = PenalizedGLM(y, X[:, best], family=family).fit(0)
    np.testing.assert_allclose(res.params[res.params != 0], alone.params, rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_iteration_finds_a_column_that_is_marginally_silent(family):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, 400)) + (shared := rng.normal(size=(200, 1)))
    X[:, 3] = shared[:, 0]
    y = outcome(family, X[:, :4] @ [1, 1, 1, -3], rng)
    once, iterated = (
        PenalizedGLM(y, X, family=family, penalty="adaptive_lasso", screen=screen).fit(
            "ebic", n_lams=30
        )
        for screen in ("sis", "isis")
    )
    assert "x4" not in once.screened and iterated.selected[:4] == ["x1", "x2", "x3", "x4"]


def test_each_fold_screens_for_itself():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 2000)), rng.normal(size=60)
    res = SparseLM(y, X, screen="sis").fit(cv=5, n_lams=20)
    # Screening once, before the folds, would seem to predict this noise.
    assert res.cv.table["mean"].min() > 0.9 * y.var()
    kept = [int(name[1:]) - 1 for name in res.screened]
    assert SparseLM(y, X[:, kept]).fit(cv=5).cv.table["mean"].min() < 0.7 * y.var()


def test_inference_is_not_fooled_by_the_screening():
    X, y = simulate("gaussian", n=60, p=100)
    res = SparseLM(y, X, screen="sis").fit(0)
    expected = SparseLM(y, X).fit(0.1).inference(columns=res.selected).table
    np.testing.assert_allclose(res.inference(columns=res.selected).table, expected)
    assert "SIS, kept 14" in res.summary().as_text()
    lasso = res.model.fit(0.1)
    for refused in (lambda: lasso.inference("selective"), lasso.mfdr):
        with pytest.raises(NotAvailableError, match="screening"):
            refused()


def test_mdl_with_a_known_sigma_and_its_refit():
    X, y = simulate("gaussian", n=200, p=50)
    model = SparseLM(y, X)
    res, refit = model.fit("mdl", sigma=1), model.fit("mdl", sigma=1, relax=0)
    assert res.lam == pytest.approx(np.sqrt(2 * np.log(100) / 200))
    chosen = np.flatnonzero(res.params[1:])
    expected = sm.OLS(y, sm.add_constant(X[:, chosen])).fit().params
    np.testing.assert_allclose(refit.params[refit.params != 0], expected)
    with pytest.raises(TypeError, match="for lam='mdl'"):
        model.fit(sigma=1)
    with pytest.raises(ValueError, match="standardized lasso"):
        SparseLM(y, X, penalty="mcp").fit("mdl")


@pytest.mark.parametrize("signal", [0, 3])
def test_mdl_is_the_joint_minimum_of_theorem_2_2_2(signal):
    (X, y), n = simulate("gaussian", n=80, p=120), 80
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    y = y + signal * Z[:, 0]
    res = SparseLM(y, X).fit("mdl")
    # The problem is convex in θ/σ and 1/σ.
    phi, rho = cp.Variable(120), cp.Variable()
    cost = (1 + 1 / n) * cp.sum_squares(rho * (y - y.mean()) - Z @ phi) / (2 * n)
    cost += (2 + 1 / n) * np.sqrt(np.log(240) / n) * cp.norm1(phi) - (1 + 4 / n) * cp.log(rho)
    cp.Problem(cp.Minimize(cost)).solve(cp.SCS, eps=1e-9)
    assert res.mdl_sigma == pytest.approx(1 / rho.value, rel=1e-6)
    np.testing.assert_allclose(res.params[1:] * X.std(axis=0), phi.value / rho.value, atol=1e-6)
    assert res.bse.equals(SparseLM(y, X).fit(0.1).bse) and "MDL" in res.summary().as_text()
    assert SparseLM(1e6 * y, X).fit("mdl").lam == pytest.approx(1e6 * res.lam)
