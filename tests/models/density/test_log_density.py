import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad, simpson

from penreg import GLP, LogDensity, NoEstimateError, PenregWarning

WAVES = [lambda x, k=k: (1 + k) * np.cos(np.pi * k * x) + k for k in range(1, 7)]


def draw(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.beta(2, 5, n)
    return pd.DataFrame({"x": x, "y": rng.beta(2, 1 + 4 * x), "g": rng.choice(list("aab"), n)})


@pytest.mark.parametrize("solver", ["auto", "glp"])
def test_it_matches_cvxpy_and_integrates_to_one(solver):
    x, (nodes, weights) = draw().x.to_numpy(), np.polynomial.legendre.leggauss(80)
    res = LogDensity(x, WAVES, domain=(0, 1), n_nodes=512).fit(0.02, solver=solver)
    theta, at_nodes = cp.Variable(6), np.column_stack([h((nodes + 1) / 2) for h in WAVES])
    cost = cp.log_sum_exp(at_nodes @ theta + np.log(weights / 2)) + 0.02 * np.arange(2, 8) @ cp.abs(
        theta
    )
    cp.Problem(cp.Minimize(cost - np.array([h(x).mean() for h in WAVES]) @ theta)).solve(
        cp.SCS, eps=1e-10
    )
    np.testing.assert_allclose(res.params, theta.value, atol=1e-5)
    assert quad(res.pdf, 0, 1)[0] == pytest.approx(1, abs=1e-10)
    assert res.llf == pytest.approx(res.logpdf(x).sum())


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(0.01, 0.3))
def test_pursuit_keeps_theorem_1_2_1_at_each_step(seed, lam):
    model = LogDensity(2 * draw(40, seed).x, WAVES, domain=(0, 2), n_nodes=128)
    exact, history = model.fit(lam), model.fit(lam, solver=GLP(steps=25)).history
    size = np.abs(exact.params) @ np.arange(2, 8)
    excess = history.objective - (lam * size - exact.llf / 40)
    assert np.diff(history.objective).max(initial=0) < 1e-13 and excess.min() > -1e-7
    assert (excess <= np.minimum(2 * size**2 / (history.index + 1), history.gap) + 1e-9)[1:].all()


def test_without_a_penalty_it_is_maximum_likelihood():
    x = np.random.default_rng(0).normal(100, 2, 500)
    res = LogDensity.from_formula("~ x + I(x**2)", {"x": x}, domain=(80, 120)).fit(0)
    points = np.linspace(90, 110, 9)
    np.testing.assert_allclose(
        res.pdf(points), stats.norm.pdf(points, x.mean(), x.std()), rtol=1e-6
    )
    assert res.pdf(121) == 0 and np.isnan(res.pdf(np.nan))


def test_splines_chosen_by_cross_validation_find_the_density():
    data = draw(2000)
    res = LogDensity.from_formula("~ bs(x, df=12)", data, domain=(0, 1)).fit(n_lams=20, cv=4)
    points = np.linspace(0, 1, 4001)
    assert simpson(res.pdf(points), x=points) == pytest.approx(1, abs=1e-8)
    assert simpson(np.abs(res.pdf(points) - stats.beta.pdf(points, 2, 5)), x=points) < 0.1
    cdf = np.cumsum(res.pdf(points)) / 4000
    assert stats.kstest(res.rvs(5000, 0), lambda x: np.interp(x, points, cdf)).pvalue > 0.01
    assert "bs(x, df=12)[0]" in pickle.loads(pickle.dumps(res)).summary().as_text()


def test_the_score_of_a_fold_is_its_held_out_likelihood():
    x, folds = draw().x, np.arange(300) % 2
    res = LogDensity(x, WAVES, domain=(0, 1)).fit(cv=folds, lams=[0.05])
    halves = [LogDensity(x[folds != k], WAVES, domain=(0, 1)).fit(0.05) for k in (0, 1)]
    total = sum(half.logpdf(x[folds == k]).sum() for k, half in enumerate(halves))
    assert res.cv.table["mean"].iloc[0] == pytest.approx(-total / 150)


def test_two_dimensions_and_a_factor():
    domain = {"x": (0, 1), "y": (0, 1)}
    model = LogDensity.from_formula("~ bs(x, df=4) * y + g", draw(), domain=domain, n_nodes=32)
    res, axis = model.fit("bic", n_lams=15), np.linspace(0, 1, 101)
    grid = pd.MultiIndex.from_product([axis, axis, ["a", "b"]], names=["x", "y", "g"]).to_frame()
    values = res.pdf(grid).to_numpy().reshape(101, 101, 2).sum(axis=2)
    assert simpson(simpson(values, x=axis), x=axis) == pytest.approx(1, abs=1e-4)
    assert res.rvs(2000, 0).x.mean() == pytest.approx(draw().x.mean(), abs=0.03)


def test_a_finite_domain_has_probabilities():
    counts = pd.DataFrame({"k": [0, 1, 2, 3], "n": [10, 30, 40, 20]})
    res = LogDensity.from_formula("~ C(k)", counts, domain=range(4), weights="n").fit(0)
    np.testing.assert_allclose(res.pdf([0, 1, 2, 3, 1.5]), [0.1, 0.3, 0.4, 0.2, 0])
    with pytest.raises(NoEstimateError, match="no data"):
        LogDensity.from_formula("~ C(k)", counts, domain=range(5), weights="n").fit(0)


def test_the_rule_of_the_risk_bound():
    res = LogDensity(draw().x, WAVES, domain=(0, 1)).fit("mdl")
    assert (
        res.lam == pytest.approx(2 * np.sqrt(2 * np.log(12) / 300))
        and "MDL" in res.summary().as_text()
    )


def test_too_few_nodes_get_a_warning():
    step = {"step": lambda x: x < 0.37}
    with pytest.warns(PenregWarning, match="Raise n_nodes"):
        LogDensity(draw().x, step, domain=(0, 1), n_nodes=8).fit(0.01)


@pytest.mark.parametrize(
    ("formula", "domain", "message"),
    [
        ("~ x", None, "Give the domain of 'x'"),
        ("~ x", [0, 1], "outside its domain"),
        ("~ x", (0, np.inf), "must be finite"),
        ("~ x + y", (0, 1), "by name"),
        ("y ~ x", (0, 1), "no response"),
        ("~ log(x)", (0, 1), "whole domain"),
    ],
)
def test_refusals(formula, domain, message):
    with pytest.raises(ValueError, match=message):
        LogDensity.from_formula(formula, draw(), domain=domain)


def test_a_table_of_counts_is_cross_validated_as_its_rows_are():
    table = pd.DataFrame({"k": range(6), "n": [200, 20, 150, 5, 90, 35]})
    res = LogDensity.from_formula("~ C(k)", table, domain=range(8), freq_weights="n").fit(n_lams=20)
    np.testing.assert_allclose(res.pdf(table.k), table.n / 500, atol=0.02)
    assert "n = 500" in res.summary().as_text()


def test_the_type_and_rounding_of_a_value_do_not_matter():
    k, powers = np.random.default_rng(0).poisson(3, 400), [lambda k: k, lambda k: k**4]
    one, two = (LogDensity(k.astype(t), powers, domain=range(30)).fit(1e-4) for t in ("i1", "i8"))
    np.testing.assert_allclose(one.pdf(np.int8([2, 4])), two.pdf([2, 4]))
    tenths = LogDensity(k / 10, powers, domain=np.arange(0, 3, 0.1)).fit(1e-4)
    assert tenths.pdf(0.3) == pytest.approx(two.pdf(3))


def test_a_function_of_the_other_rows_is_refused():
    with pytest.raises(ValueError, match="depends on the other rows"):
        LogDensity(draw().x, [lambda x: (x - x.mean()) ** 2], domain=(0, 1))


def test_the_path_goes_on_in_a_domain_far_wider_than_the_data():
    x = np.random.default_rng(0).normal(size=500)
    res = LogDensity(x, [np.square], domain=(-300, 300)).fit("bic")
    assert res.pdf(0) == pytest.approx(stats.norm.pdf(0, 0, x.std()), rel=0.02)
