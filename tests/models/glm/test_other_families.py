"""What every one of these families must do. validation/families.py compares them with R."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import sparse

import penreg
from penreg.solvers.compiled_newton import CompiledNewtonSolver
from penreg.solvers.newton import NewtonSolver
from tests.models.glm.other_families import RESPONSES, model, table

matplotlib.use("agg")
QUICK = {"cv": 3, "n_lams": 12, "lam_min_ratio": 0.01}
CONVEX = {
    "lasso": "lasso",
    "enet": penreg.ElasticNet(0.5),
    "group": "group_lasso",
    "sparse group": penreg.SparseGroupLasso(0.5),
}
pytestmark = pytest.mark.parametrize("name", RESPONSES)


@pytest.mark.parametrize("penalty", CONVEX)
def test_cvxpy_agrees(name, penalty):
    path = model(name, table(70), penalty=CONVEX[penalty]).fit_path(n_lams=3, lam_min_ratio=0.05)
    check = (res := path.at(0.99 * path.lams[1])).cross_check()
    assert res.selected and abs(check.objective_gap) < 1e-9 * abs(check.objective)
    assert check.coefficient_gap < 1e-6


@pytest.mark.parametrize("penalty", penreg.penalties.BUILT_IN)
def test_every_penalty_finds_the_signals(name, penalty):
    res = model(name, penalty=penalty).fit(**QUICK)
    assert res.path.converged.all() and res.params["a"] > 0 > res.params["b"]
    assert res.summary_frame().pvalue["a"] < 0.01


@pytest.mark.compiled
@pytest.mark.parametrize("penalty", ["lasso", "group_lasso"])
def test_compiled_steps_give_the_general_solvers_path(name, penalty, monkeypatch):
    general, solve = [], NewtonSolver._solve_one
    monkeypatch.setattr(
        NewtonSolver, "_solve_one", lambda *given: general.append(given[1]) or solve(*given)
    )
    own = model(name, table(600), penalty=penalty)
    fast = own.fit_path(n_lams=40, lam_min_ratio=0.01)
    assert np.count_nonzero(general) <= 4
    monkeypatch.setattr(CompiledNewtonSolver, "suits", lambda *given: False)
    slow = own.fit_path(fast.lams, tol=1e-9)
    gaps = ((fast.params - slow.params) * fast.spreads).abs().max().max()
    assert gaps < 1e-5 * (10 if RESPONSES[name] == "heavy" else 1)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_frequency_weights_are_repeated_rows(name, seed):
    data = table(80, seed).assign(w=np.random.default_rng(seed).integers(0, 4, 80))
    weighted, repeated = (
        model(name, data, freq_weights="w"),
        model(name, data.loc[data.index.repeat(data.w)]),
    )
    lam = repeated.fit_path(n_lams=1).lams[0] / 4
    ours, theirs = weighted.fit(lam), repeated.fit(lam)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    np.testing.assert_allclose(ours.bic, theirs.bic, rtol=1e-6)


def test_a_sparse_or_wide_matrix(name):
    own, rng = model(name, table(60)), np.random.default_rng(0)
    noise = rng.normal(size=(60, 80)) * (rng.random((60, 80)) < 0.3)
    X = np.column_stack([own.exog[["a", "b"]], noise])
    y = own._spec.design.response.values
    dense = penreg.PenalizedGLM(y, X, family=name).fit_path(n_lams=10, lam_min_ratio=0.2)
    other = penreg.PenalizedGLM(y, sparse.csc_array(X), family=name).fit_path(dense.lams)
    np.testing.assert_allclose(other.params, dense.params, rtol=1e-4, atol=1e-4)
    assert dense.at(dense.lams[4]).inference().table.std_err.gt(0).all()


@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
def test_the_criteria_are_those_of_the_results(name, rule):
    res = model(name).fit(rule, n_lams=15)
    row = res.path.table.loc[res.lam]
    np.testing.assert_allclose(row[["llf", "aic", "bic"]], [res.llf, res.aic, res.bic], rtol=1e-9)
    assert rule == "ebic" or row[rule] == res.path.table[rule].min()
    assert name == "quantile" or row["deviance"] == pytest.approx(res.deviance)


@pytest.mark.parametrize(
    "method", ["debiased", "refit", "selective", "split", "perturbation", "clusters", "randomized"]
)
def test_every_method_of_inference_finds_the_strong_signal(name, method):
    options = {
        "split": {"n_splits": 3},
        "perturbation": {"n_draws": 40},
        "clusters": {"groups": np.arange(400) // 4},
    }.get(method, {})
    res = model(name, table(400)).fit(**QUICK, randomize=0.5 if method == "randomized" else None)
    chosen = {"clusters": "debiased", "randomized": "selective"}.get(method, method)
    row, usual = res.inference(chosen, **options).table.loc["a"], res.inference().table.loc["a"]
    assert row.lower > 0 and 0.4 < (row.upper - row.lower) / (usual.upper - usual.lower) < 8
    assert "a" in res.summary(chosen, **options).as_text()


def test_scores_along_the_path_are_those_of_each_fit(name):
    path, new = model(name).fit_path(n_lams=5, lam_min_ratio=0.01), table(50, 1)
    scores, predictions = path.score(new), path.predict(new)
    for lam in path.lams[1:]:
        np.testing.assert_allclose(scores.loc[lam], path.at(lam).score(new), rtol=1e-6)
        np.testing.assert_allclose(predictions[lam], path.at(lam).predict(new), rtol=1e-6)
    assert scores.deviance.iloc[2] < scores.deviance.iloc[0]
    assert model(name).assess(3, inner_cv=3, n_lams=8).notna().all().all()


def test_a_saved_fit_predicts_and_scores_alike(name, tmp_path):
    res, new = model(name).fit(**QUICK), table(30, 1)
    res.save(tmp_path / "fit.penreg")
    for other in (penreg.load(tmp_path / "fit.penreg"), pickle.loads(pickle.dumps(res))):
        assert other.predict(new).equals(res.predict(new))
        pd.testing.assert_series_equal(other.score(new), res.score(new))
        pd.testing.assert_frame_equal(other.path.score(new), res.path.score(new))
        assert other.summary().as_text() == res.summary().as_text()


def test_the_plots(name):
    res = model(name).fit(**QUICK)
    plots = [res.path.plot, res.cv.plot, res.plot_intervals, lambda: res.plot_effect("b")]
    plots += [lambda: res.plot_effect("g", which="linear")]
    plots += [res.plot_roc, res.plot_confusion] if name == "ordinal" else [res.plot_residuals]
    plots += [res.plot_calibration] * (name not in ("quantile", "fine_gray"))
    assert all(plot().has_data() for plot in plots)
    assert len(res.cv.predictions) == res.nobs
    pyplot.close("all")


def test_neither_threads_nor_an_earlier_fit_change_a_result(name):
    own = model(name)
    first, second = own.fit(**QUICK, n_jobs=1), own.fit(**QUICK, n_jobs=2)
    assert first.cv.table.equals(second.cv.table) and first.params.equals(second.params)
