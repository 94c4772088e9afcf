import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from penreg import GLP, ConvergenceWarning, GraphicalLasso, NoEstimateError


def chain(n=200, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] += 0.6 * X[:, j - 1] * (j != p // 2)
    return pd.DataFrame(X * rng.uniform(0.5, 3, p) + 5).add_prefix("v")


def violation(S, levels, precision):
    score = np.linalg.inv(precision) - S
    signed = np.abs(score - np.sign(precision) * np.where(precision != 0, levels, 0))
    return np.where(precision != 0, signed, np.abs(score) - levels).max()


@pytest.mark.parametrize("solver", ["auto", "glp"])
@pytest.mark.parametrize("diagonal", [True, False])
def test_it_matches_cvxpy(solver, diagonal):
    data, factors = chain(), np.add.outer(*[np.linspace(0.3, 1, 6)] * 2)
    factors[[0, 5], [5, 0]], factors[[1, 2], [2, 1]] = 0, np.inf
    options = {"penalty_factor": factors, "penalize_diagonal": diagonal, "standardize": False}
    res = GraphicalLasso(data, **options).fit(0.2, solver=solver)
    levels = 0.2 * np.nan_to_num(factors, posinf=0) * (1 - np.eye(6) * (not diagonal))
    theta = cp.Variable((6, 6), PSD=True)
    cost = cp.trace(data.cov(ddof=0).to_numpy() @ theta) - cp.log_det(theta)
    problem = cp.Problem(
        cp.Minimize(cost + cp.sum(cp.abs(cp.multiply(levels, theta)))), [theta[1, 2] == 0]
    )
    problem.solve(cp.SCS, eps=1e-9)
    np.testing.assert_allclose(res.precision, theta.value, atol=1e-5)
    assert res.converged and res.precision.loc["v1", "v2"] == 0


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 60), st.integers(2, 25), st.booleans(), st.integers(0, 99))
def test_every_fit_of_a_path_is_optimal(n, p, diagonal, seed):
    data = chain(n, p, seed)
    path = GraphicalLasso(data, penalize_diagonal=diagonal).fit_path(n_lams=5, lam_min_ratio=0.02)
    assert path.table.edges.iloc[0] == 0 < path.at(0.999 * path.lams[0]).df_model
    for lam in [*path.lams, path.lams[2] * 0.9]:
        precision = (path.at(lam).precision * np.outer(*[data.std(ddof=0)] * 2)).to_numpy()
        levels = lam * (1 - np.eye(p) * (not diagonal))
        assert violation(data.corr().to_numpy(), levels, precision) <= 1.01e-6 * lam


def test_pursuit_never_goes_uphill_and_can_stop():
    model = GraphicalLasso(chain())
    assert np.diff(model.fit(0.05, solver="glp").history.objective).max() < 1e-13
    stopped = model.fit(0.05, solver=GLP(steps=2))
    assert len(stopped.history) == 3 and stopped.df_model <= 2 and not stopped.converged


def test_the_results_are_labelled_and_agree():
    data = chain(n=2000)
    res = GraphicalLasso(data).fit("ebic", lam_min_ratio=0.2)
    assert sorted(res.selected[:4]) == [("v0", "v1"), ("v1", "v2"), ("v3", "v4"), ("v4", "v5")]
    llf = stats.multivariate_normal.logpdf(data, data.mean(), res.covariance).sum()
    assert res.llf == pytest.approx(llf) and res.ebic == res.criterion.min()
    assert res.ebic - res.bic == pytest.approx(2 * res.df_model * np.log(6))
    assert "v0 -- v1" in pickle.loads(pickle.dumps(res)).summary().as_text()
    assert "0 of 15" in res.path.at(5).summary().as_latex()


def test_no_penalty_gives_the_partial_correlations_of_regression():
    data = chain()
    rest = np.column_stack([np.ones(200), data.iloc[:, 2:]])
    residuals = data.iloc[:, :2] - rest @ np.linalg.lstsq(rest, data.iloc[:, :2], rcond=None)[0]
    found = GraphicalLasso(data).fit(0).partial_correlations
    assert found.loc["v0", "v1"] == pytest.approx(residuals.corr().iloc[0, 1])
    with pytest.raises(NoEstimateError, match="singular"):
        GraphicalLasso(data.head(5)).fit(0)


def test_cross_validation_scores_held_out_rows():
    data, folds = chain(n=60), np.arange(60) % 3
    res = GraphicalLasso(data).fit("cv", cv=folds, lams=[0.3, 0.1])
    for lam in (0.3, 0.1):
        total = sum(
            stats.multivariate_normal.logpdf(
                data[folds == k],
                data[folds != k].mean(),
                GraphicalLasso(data[folds != k]).fit(lam).covariance,
            ).sum()
            for k in range(3)
        )
        assert res.cv.table["mean"][lam] == pytest.approx(-total / 30)


def test_forms_of_the_data_agree():
    data = chain().assign(w=np.arange(200) % 3)
    data.loc[1, "v0"] = np.nan
    whole, factors = (
        data.loc[data.index.repeat(data.w)].dropna().drop(columns="w"),
        {("v0", "v5"): 0},
    )
    matrix = pd.DataFrame(1.0, whole.columns[::-1], whole.columns)
    matrix.loc["v0", "v5"] = matrix.loc["v5", "v0"] = 0
    usual = GraphicalLasso(data, freq_weights="w", penalty_factor=factors).fit(0.1)
    for model in (
        GraphicalLasso(whole + 1e6, penalty_factor=matrix),
        GraphicalLasso(whole.to_numpy(), penalty_factor={("x6", "x1"): 0}),
        GraphicalLasso.from_covariance(whole.cov(ddof=0), len(whole), penalty_factor=factors),
    ):
        np.testing.assert_allclose(model.fit(0.1).precision, usual.precision, atol=1e-6)
        assert model.fit(0.1).bic == pytest.approx(usual.bic)


def test_a_fit_that_stops_short_says_so():
    with pytest.warns(ConvergenceWarning):
        assert not GraphicalLasso(chain()).fit(0.01, max_iter=1).converged


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda d: GraphicalLasso(d.assign(c=0.1)), "constant.*'c'"),
        (lambda d: GraphicalLasso(d.assign(c="a")), "'c' must hold numbers"),
        (lambda d: GraphicalLasso(d.v0), "two variables"),
        (lambda d: GraphicalLasso(d, penalty_factor=np.tri(6)), "symmetric"),
        (lambda d: GraphicalLasso(d, penalty_factor={"v0": 1}), "pairs of names"),
        (lambda d: GraphicalLasso(d.cov()), "from_covariance"),
        (lambda d: GraphicalLasso.from_covariance([[1, 2], [2, 1]], 9), "negative eigenvalue"),
        (lambda d: GraphicalLasso.from_covariance(d.cov(), 9).fit("cv"), "no rows"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build(chain())


def test_the_path_goes_on_while_bic_is_falling():
    model = GraphicalLasso(
        chain() * [30, 30, 30, 1, 1, 1], standardize=False, penalize_diagonal=False
    )
    assert ("v3", "v4") in model.fit("bic", n_lams=20).selected


def test_a_variable_that_one_fold_makes_constant_is_named():
    with pytest.raises(NoEstimateError, match="'rare' is constant"):
        GraphicalLasso(chain().assign(rare=np.arange(200) == 7)).fit("cv", n_lams=2)


def test_a_correlation_matrix_in_single_precision_is_symmetric_enough():
    rows = np.random.default_rng(6).normal(size=(10, 20)).astype("float32")
    res = GraphicalLasso.from_covariance(np.corrcoef(rows.T, dtype="float32"), 10).fit(0.3)
    assert res.precision.iloc[0, 0] == pytest.approx(0.958636, rel=1e-4)  # R's glasso
