import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_iris

import penreg
from penreg import SparseDWD
from penreg.kernels.zero_sum import shrink
from validation.selection import circle_of_classes

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def least_objective(Z, y, weights, lam, q, share, factors):
    classes = y[:, None] == np.unique(y)
    B, a, slack = (
        cp.Variable((Z.shape[1], classes.shape[1])),
        cp.Variable(classes.shape[1]),
        cp.Variable(len(y), nonneg=True),
    )
    margins = cp.sum(cp.multiply(Z @ B, classes), axis=1) + classes @ a
    rows = q**q / (q + 1) ** (q + 1) * cp.power(margins + slack, -q) + slack
    sizes = share * cp.norm(B, 1, axis=1) + (1 - share) * cp.norm(B, 2, axis=1)
    objective = cp.Minimize(weights @ rows / weights.sum() + lam * factors @ sizes)
    return cp.Problem(objective, [cp.sum(a) == 0, cp.sum(B, axis=1) == 0]).solve(**TIGHT)


@settings(max_examples=25)
@given(
    st.integers(0, 999), st.integers(2, 5), st.sampled_from([0.5, 1, 3]),
    st.sampled_from([0, 0.1, 0.6, 1]), st.sampled_from([0.003, 0.03, 0.2]), st.booleans(),
)  # fmt: skip
def test_the_objective_is_cvxpys(seed, classes, q, share, lam, standardize):
    rng = np.random.default_rng(seed)
    X, y = circle_of_classes(rng, classes, 8, 30)
    X, weights = (
        (X + rng.normal(size=X.shape)) * rng.uniform(0.3, 3, 30),
        rng.uniform(0.2, 2, len(y)),
    )
    factors = rng.uniform(0.5, 2, 30)
    options = {"weights": weights, "penalty_factor": factors, "standardize": standardize}
    res = SparseDWD(y, X, q=q, l1_ratio=share, **options).fit(lam)
    scale = np.sqrt(np.cov(X.T, aweights=weights, ddof=0).diagonal()) if standardize else 1
    assert res.objective == pytest.approx(
        least_objective(X / scale, y, weights, lam, q, share, factors), abs=1e-6
    )
    margins = res.predict(X, "linear").to_numpy()[np.arange(len(y)), y]
    rows = np.where(
        margins <= q / (q + 1), 1 - margins, (q / (q + 1) / np.abs(margins)) ** q / (q + 1)
    )
    B = (res.params.to_numpy()[1:].T * scale).T
    sizes = share * np.abs(B).sum(axis=1) + (1 - share) * np.linalg.norm(B, axis=1)
    assert res.objective == pytest.approx(np.average(rows, weights=weights) + lam * factors @ sizes)
    assert res.converged and np.abs(res.params.sum(axis=1)).max() < 1e-10


@settings(max_examples=40)
@given(st.lists(st.integers(-6, 6), min_size=2, max_size=6), st.integers(0, 4), st.integers(0, 4))
def test_the_proximal_map_is_exact(values, level, group_level):
    found, beta = np.array(values, dtype=float), cp.Variable(len(values))
    shrink(found, level / 2, group_level / 2)
    cost = (
        cp.sum_squares(beta - np.array(values))
        + level * cp.norm1(beta)
        + group_level * cp.norm(beta)
    )
    least = cp.Problem(cp.Minimize(cost), [cp.sum(beta) == 0]).solve(**TIGHT)
    beta.value = found
    assert cost.value == pytest.approx(least, abs=1e-6) and abs(found.sum()) < 1e-12


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_path_starts_where_the_first_column_enters(share):
    X, y = circle_of_classes(np.random.default_rng(0), 4, 12, 200)
    path = SparseDWD(y[5:], X[5:], l1_ratio=share).fit_path(n_lams=12)
    assert not path.at(1.001 * path.lams[0]).selected and path.at(0.99 * path.lams[0]).selected
    assert path.converged.all() and path.kkt.max() <= 1e-6
    assert path.at(path.lams[8]).objective == pytest.approx(path.model.fit(path.lams[8]).objective)


@pytest.mark.parametrize("measure", ["class", "loss"])
def test_cross_validation_is_stratified_and_finds_the_signals(measure):
    rng = np.random.default_rng(0)
    (X, y), (new, truth) = circle_of_classes(rng, p=100), circle_of_classes(rng, p=100)
    res = SparseDWD(np.array(list("abcde"))[y], X).fit(cv=5, measure=measure, n_lams=15)
    assert np.all(res.cv.folds.groupby(y).value_counts() == 10)
    assert res.selected[:2] == ["x1", "x2"] and res.fittedvalues.equals(res.predict(X))
    assert np.mean(res.predict(new) == np.array(list("abcde"))[truth]) > 0.96


def test_classes_along_a_line_are_reported_as_masked():
    iris = load_iris()
    res = SparseDWD(iris.target_names[iris.target], iris.data).fit(0.01)
    assert res.masked == ["virginica"] and "masks" in res.summary().as_text()


def test_refusals():
    X, y = circle_of_classes(np.random.default_rng(0), 2, 20, 5)
    res = SparseDWD(y, X).fit(0.1)
    for ask in (lambda: res.predict(X, "mean"), lambda: res.llf, lambda: res.resid):
        with pytest.raises(penreg.NotAvailableError):
            ask()
    with pytest.raises(penreg.NoEstimateError, match="positive lam"):
        res.model.fit(0)
    with pytest.raises(penreg.NoEstimateError, match="penalty_factor"):
        SparseDWD(y, X, penalty_factor={"x1": 0}).fit(0.1)
