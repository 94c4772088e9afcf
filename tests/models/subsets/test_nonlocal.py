from itertools import combinations
from math import comb

import numba
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit, logsumexp

from penreg import NonlocalGLM, NotAvailableError
from penreg.kernels import elementary
from tests.support import respond, simulate


def log_joint(family, y, Z, theta, tau, order=1):
    """Of the data and the parameters: the intercept, the slopes, and log σ for a Gaussian model."""
    sigma = np.exp(theta[..., -1:]) if family == "gaussian" else 1.0
    beta = theta[..., 1 : 1 + Z.shape[1]]
    eta = theta[..., :1] + beta @ Z.T
    rows = {
        "gaussian": lambda: stats.norm.logpdf(y, eta, sigma),
        "binomial": lambda: stats.bernoulli.logpmf(y, expit(eta)),
        "poisson": lambda: stats.poisson.logpmf(y, np.exp(eta)),
    }[family]()
    spread = np.sqrt(tau) * sigma
    prior = stats.norm.logpdf(beta, 0, spread) + np.log(
        (beta / spread) ** (2 * order) / (2 * order - 1)
    )
    return rows.sum(axis=-1) + prior.sum(axis=-1)


def quadrature(family, y, Z, tau, start, order):
    """The trapezoidal rule, on a grid of seven standard deviations each way."""
    peak = optimize.minimize(lambda theta: -log_joint(family, y, Z, theta, tau, order), start)
    root, axis = np.linalg.cholesky(peak.hess_inv), np.linspace(-7, 7, 14)
    grid = np.stack(np.meshgrid(*[axis] * len(start)), axis=-1).reshape(-1, len(start))
    logs = log_joint(family, y, Z, peak.x + grid @ root.T, tau, order)
    return logsumexp(logs) + np.log(root.diagonal() * (axis[1] - axis[0])).sum(), peak.x


@pytest.mark.parametrize("order", [1, 2])
def test_laplace_is_near_quadrature(family, order):
    X, y = simulate(family, 200, 2, rho=0.2)
    res, Z = NonlocalGLM(y, X, family=family, order=order).fit(0.7), (X - X.mean(0)) / X.std(0)
    exact, mode = quadrature(family, y, Z, 0.7, [0.3, 1, -1] + [0] * (family == "gaussian"), order)
    assert res.selected == ["x1", "x2"]
    assert res.models.log_marginal[0] == pytest.approx(exact, abs=0.03)
    np.testing.assert_allclose(res.params[1:] * X.std(0), mode[1:3], rtol=1e-3)


def test_laplace_sees_one_of_the_two_modes_of_a_noise_column():
    rng = np.random.default_rng(0)
    y, x = respond("binomial", np.zeros(200), rng), rng.normal(size=200)
    x -= np.where(y == 1, x[y == 1].mean(), x[y == 0].mean())
    res = NonlocalGLM(y, x / x.std(), family="binomial").fit(1.0)
    exact = quadrature("binomial", y, x[:, None] / x.std(), 1.0, [0, 0.2], 1)[0]
    assert res.models.log_marginal[1] == pytest.approx(exact - np.log(2), abs=0.15)


@pytest.mark.parametrize("prior", ["beta_binomial", "uniform"])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_enumeration_finds(family, seed, prior):
    from penreg.models.subsets.marginals import Marginals

    X, y = simulate(family, 80, 12, seed, rho=0.7)
    res = NonlocalGLM(y, X, family=family, model_prior=prior).fit(0.5)
    models = [model for size in range(13) for model in combinations(range(12), size)]
    logs = Marginals(res._context.regression.base, 0.5, 1, lambda count: None).of(models)
    if prior == "beta_binomial":
        logs -= [np.log(comb(12, len(model))) for model in models]
    assert res.selected == [f"x{j + 1}" for j in models[logs.argmax()]]
    chances = np.exp(logs - logsumexp(logs))
    inclusion = chances @ [[j in model for j in range(12)] for model in models]
    np.testing.assert_allclose(res.inclusion, inclusion, atol=0.05)
    assert res.models.probability[0] == pytest.approx(chances.max(), abs=0.05)


def test_a_suppressor_is_found_among_many_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 400))
    X[:, 1] = X[:, 0] + 0.2 * X[:, 1]
    y = 8 * X[:, 0] - 6 * X[:, 1] + rng.normal(size=150) / 2
    assert NonlocalGLM(y, X).fit(10, n_candidates=5).selected == ["x1", "x2"]


def test_units_and_threads_change_nothing():
    X, y = simulate("gaussian", 80, 10)
    res, other = NonlocalGLM(y, X).fit(n_jobs=1), NonlocalGLM(1e6 * y + 3, X).fit(n_jobs=2)
    np.testing.assert_allclose(res.inclusion, other.inclusion, atol=1e-6)
    np.testing.assert_allclose(1e6 * res.params[1:], other.params[1:], rtol=1e-6)
    assert res.tau == res.cv.best == res.cv.table["mean"].idxmin()
    assert res.cv.table.index.to_list() == [100, 10, 1, 0.1]


def test_separation_leaves_the_mode_finite():
    X, _ = simulate("binomial", 60, 5)
    res = NonlocalGLM(X[:, 3] > X[:, 3].mean(), X, family="binomial").fit(1.0)
    assert res.selected == ["x4"] and res.converged and np.isfinite(res.params).all()


def test_forced_columns_and_the_summary(data, family):
    res = NonlocalGLM.from_formula("y ~ .", data, family=family, force="c").fit(1.0)
    assert res.inclusion["c"] == 1 and {"a", "c"} <= set(res.selected)
    text = res.summary().as_text()
    assert "Leading models" in text and f"{res.models.probability[0]:.3f}" in text
    with pytest.raises(NotAvailableError, match="tau"):
        _ = res.lam


def test_refusals(frame):
    with pytest.raises(ValueError, match="StepwiseGLM"):
        NonlocalGLM(np.exp(frame.y), frame[["a"]], family="gamma")
    with pytest.raises(ValueError, match="tau must be"):
        NonlocalGLM(frame.y, frame[["a"]]).fit(0)


def test_the_vector_exp_and_log1p_are_exact_to_rounding():
    both = numba.njit(lambda x, u: (elementary.exp(x), elementary.log1p(u)))
    x, u = np.linspace(-700, 700, 5001), np.append(np.linspace(0, 1, 5000), 1e-20)
    found = np.array(list(map(both, x, u)))
    np.testing.assert_allclose(found, np.column_stack([np.exp(x), np.log1p(u)]), rtol=1e-15)


def test_dependent_columns_are_never_in_one_model(frame):
    data = frame.assign(twin=frame.a, total=frame.a + frame.b)
    res = NonlocalGLM.from_formula("y ~ .", data).fit(tau=1)
    for columns in map(set, res.models["columns"]):
        assert not (columns >= {"a", "twin"} or columns >= {"a", "b", "total"})


def test_the_summary_of_noise_has_no_table_of_inclusion():
    X = np.random.default_rng(0).normal(size=(500, 4))
    res = NonlocalGLM(X[:, 0], X[:, 1:]).fit(tau=100)
    assert not res.selected and "Inclusion" not in str(res.summary())
