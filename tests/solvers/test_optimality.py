import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks import workloads
from penreg import (
    MCP,
    SCAD,
    ElasticNet,
    GemanReynolds,
    Lasso,
    LogPenalty,
    PenalizedGLM,
    Ridge,
    SparseLM,
)
from tests.support import respond, simulate, violation

CONVEX = [Lasso(), Ridge(), ElasticNet(0.3)]
PENALTIES = [*CONVEX, MCP(), SCAD(), MCP(2, 0.5), SCAD(3, 0.7), LogPenalty(4), GemanReynolds(2)]


def assert_optimal(X, y, family, penalty, convention="plain", weights=None, factors=1.0, **grid):
    options = {"convention": convention, "weights": weights, "penalty_factor": factors}
    path = PenalizedGLM(y, X, family=family, penalty=penalty, **options).fit_path(**grid)
    rescaled = convention == "ncvreg" and family != "gaussian"
    for (lam, params), kkt in zip(path.params.iterrows(), path.kkt, strict=True):
        found = violation(
            X, y, family, penalty, lam, params, weights=weights, factors=factors, rescaled=rescaled
        )
        assert found <= 1e-6
        assert kkt == pytest.approx(found, abs=1e-8)
    return path


@pytest.mark.parametrize("name", workloads.LASSO)
def test_the_benchmark_problems(name):
    work = workloads.simulate(*workloads.SHAPES[name])
    params = PenalizedGLM(work.y, work.X, family=work.family).fit_path(work.lams).params.to_numpy()
    assert len(params) == 100
    assert work.violation(params) <= 1e-6


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("shape", [(120, 10), (40, 300)])
@pytest.mark.parametrize("convention", ["plain", "ncvreg"])
def test_every_lam_is_stationary(family, penalty, shape, convention):
    X, y = simulate(family, *shape)
    rng = np.random.default_rng(0)
    factors = np.append(0, rng.uniform(0.5, 2, shape[1] - 1))
    weights = rng.uniform(0.5, 2, shape[0])
    assert len(assert_optimal(X, y, family, penalty, convention, weights, factors, n_lams=25)) > 1


def awkward_columns(kind, n, p, rng):
    X = rng.normal(size=(n, p))
    if kind == "ties":
        return (X > 0.5) * 2.0
    if kind == "copies":
        return X[:, rng.integers(max(1, p // 2), size=p)] * rng.choice([1, -1, 2], p)
    if kind == "near copies":
        return 1e-4 * X + rng.normal(size=(n, 1))
    if kind == "low rank":
        return X[:, :3] @ rng.integers(-1, 2, (min(3, p), p))
    return np.exp(2 * X)


@pytest.mark.filterwarnings("ignore:Row . looks like the")
@settings(max_examples=200)
@given(
    st.sampled_from(["ties", "copies", "near copies", "low rank", "skewed"]),
    st.sampled_from([5, 12, 40]),
    st.sampled_from([1, 6, 40, 250]),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
    st.sampled_from(PENALTIES),
    st.integers(0, 10_000),
)
def test_awkward_columns(kind, n, p, family, penalty, seed):
    rng = np.random.default_rng(seed)
    X = awkward_columns(kind, n, p, rng)
    y = np.round(respond(family, np.tanh(X[:, 0]), rng))
    assume(y.std() > 0)
    assert_optimal(X, y, family, penalty, n_lams=12, lam_min_ratio=0.01)


@pytest.mark.parametrize("order", "CF")
def test_an_active_set_as_large_as_n(order):
    X, y = simulate("gaussian", 30, 200)
    path = assert_optimal(
        np.asarray(X, order=order), y, "gaussian", Lasso(), lams=np.geomspace(1, 1e-6, 40)
    )
    assert path.table.nonzero.iloc[-1] == 29


def test_an_orthogonal_design_with_every_score_tied():
    X = np.array([[(-1.0) ** (i & j).bit_count() for j in range(1, 16)] for i in range(16)])
    assert_allclose(SparseLM(X.sum(axis=1), X).fit(0.25).params[1:], 0.75)
    assert_allclose(SparseLM(X.sum(axis=1), X, penalty="mcp").fit(0.5).params[1:], 0.75)


@pytest.mark.parametrize("penalty", [Ridge(), ElasticNet(0.02), MCP(3, 0.02)], ids=str)
def test_far_more_active_columns_than_rows(family, penalty):
    X, y = simulate(family, 25, 900)
    factors = np.append([0, 0], np.ones(898))
    path = assert_optimal(X, y, family, penalty, factors=factors, n_lams=30)
    assert path.table.nonzero.max() > 6 * len(y)


@pytest.mark.parametrize("penalty", CONVEX, ids=str)
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("intercept", [True, False])
def test_cvxpy_agrees(family, penalty, standardize, intercept):
    X, y = simulate(family)
    rng, lam = np.random.default_rng(1), 0.03
    w, offset, factors = (
        rng.dirichlet(np.full(100, 5)),
        rng.normal(size=100) / 4,
        np.linspace(0, 2, 8),
    )
    sd = np.sqrt(w @ (X - w @ X) ** 2)
    b0, b = cp.Variable(), cp.Variable(8)
    eta, beta = offset + b0 * intercept + X @ b, cp.multiply(sd if standardize else 1, b)
    cumulant = {
        "gaussian": cp.square(eta) / 2,
        "binomial": cp.logistic(eta),
        "poisson": cp.exp(eta),
    }
    a = 0 if penalty == Ridge() else getattr(penalty, "l1_ratio", 1)
    cost = lam * factors @ (a * cp.abs(beta) + (1 - a) * cp.square(beta) / 2)
    problem = cp.Problem(cp.Minimize(w @ (cumulant[family] - cp.multiply(y, eta)) + cost))
    problem.solve(solver="SCS", eps=1e-9)

    options = {"weights": w, "offset": offset, "penalty_factor": factors, "convention": "plain"}
    model = PenalizedGLM(
        y,
        X,
        family=family,
        penalty=penalty,
        standardize=standardize,
        intercept=intercept,
        **options,
    )
    assert_allclose(model.fit(lam).params[-8:] * sd, b.value * sd, atol=1e-5)


def test_a_tolerance_below_rounding_is_met_at_the_floor(family):
    X, y = simulate(family)
    res = PenalizedGLM(y, X, family=family).fit(0.01, tol=1e-300)
    assert res.converged
    assert violation(X, y, family, Lasso(), 0.01, res.params) < 1e-11
