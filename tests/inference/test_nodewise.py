import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from statsmodels.stats.multitest import multipletests

from penreg import MCP, NotAvailableError, PenalizedGLM, SparseLM
from penreg.inference import nodewise
from tests.support import simulate
from validation.simulation import autoregressive, respond

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
SOME = ["x1", "x2", "x3", "x30"]


def wide(family, n=70, p=90, seed=0):
    rng = np.random.default_rng(seed)
    X = autoregressive(rng, n, p)
    return X, respond(rng, family, X[:, 0] - 0.6 * X[:, 2])


def table_of(y, X, family, options=None, **model_options):
    res = PenalizedGLM(y, X, family=family, **model_options).fit(50.0)
    return res.inference(columns=SOME, **options or {}).table


@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_cover_and_are_no_wider_than_they_must_be(family):
    truth, errors, lengths = np.array([1, 0, -0.6, 0]), [], []
    for seed in range(50):
        X, y = wide(family, 150, 160, seed)
        table = table_of(y, X, family)
        errors.append((table.estimate - truth) / table.std_err)
        lengths.append(table.std_err)
    assert (np.abs(errors) < 1.96).mean() > 0.88
    assert 0.85 < np.std(errors) < 1.2
    assert np.mean(lengths) < (0.3 if family == "binomial" else 0.16)


def test_sigma_is_sound_with_more_columns_than_rows():
    found = []
    for seed in range(30):
        X, y = wide("gaussian", 100, 1000, seed)
        found.append(SparseLM(3 * y, X).fit(100.0).inference().sigma)
    assert np.mean(found) == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_counts_are_repeated_rows_and_sparse_is_dense(family, cov_type):
    X, y = wide(family)
    X[np.abs(X) < 0.5] = 0
    counts, options = np.arange(70) % 3, {"cov_type": cov_type, "nodewise": True}
    repeated = table_of(y.repeat(counts, axis=0), X.repeat(counts, axis=0), family, options)
    for matrix in (X, sparse.csc_array(X)):
        weighted = table_of(y, matrix, family, options, freq_weights=counts)
        pd.testing.assert_frame_equal(weighted, repeated, rtol=1e-4)


@settings(max_examples=15)
@given(st.sampled_from(FAMILIES), st.integers(0, 99), st.booleans())
def test_units_and_origins_do_not_matter(family, seed, standardize):
    X, y = wide(family, seed=seed)
    rng = np.random.default_rng(seed)
    units, gain = 10.0 ** rng.integers(-6, 6, 90), 1e4 if family == "gaussian" else 1
    moved = table_of(y * gain, (X + 1e4) * units, family, standardize=standardize)
    table = table_of(y, X, family)
    np.testing.assert_allclose(moved.statistic, table.statistic, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(moved.std_err * units[[0, 1, 2, 29]] / gain, table.std_err, 1e-4)


def test_it_does_not_depend_on_the_penalty_lam_or_threads():
    X, y = wide("gaussian")
    first = SparseLM(y, X).fit().inference(n_jobs=1).table
    for penalty, lam in [("ridge", 1), (MCP(), "bic"), ("adaptive_lasso", 0.3)]:
        other = SparseLM(y, X, penalty=penalty).fit(lam).inference(n_jobs=2).table
        pd.testing.assert_frame_equal(other, first)


def test_only_what_is_asked_for_is_solved_and_only_once(monkeypatch):
    X, y = wide("gaussian", 60, 3000)
    res, calls, solve = SparseLM(y, X).fit(0.4), [], nodewise.scaled_lasso
    monkeypatch.setattr(nodewise, "scaled_lasso", lambda *a: calls.append(1) or solve(*a))
    for _ in range(2):
        res.summary()
        res.t_test("x7 = x2999")
    assert len(calls) <= 2 + len(res.selected) + 2


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"groups": np.arange(70) // 2}])
def test_the_covariance_agrees_with_the_errors(family, options):
    X, y = wide(family)
    found = PenalizedGLM(y, X + 1, family=family).fit(0.2).inference(**options)
    covariance = found.cov_params()
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), found.bse, rtol=1e-9)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9 * np.trace(covariance)
    assert found.wald_test("x1 = 0").pvalue == pytest.approx(found.pvalues["x1"])


def test_constant_repeated_and_excluded_columns_have_no_answer():
    X, y = wide("gaussian")
    X[:, 10], X[:, 11], X[:, 12] = 4, X[:, 0], X[:, 50]
    table = SparseLM(y, X, penalty_factor={"x20": np.inf}).fit(0.2).inference().table
    assert table.index[table.pvalue.isna()].to_list() == ["x1", "x11", "x12", "x13", "x20", "x51"]


def test_adjustment_counts_the_columns_that_are_not_shown():
    X, y = wide("gaussian")
    res = SparseLM(y, X).fit(0.15)
    table = res.inference(adjust="BH").table
    expected = multipletests(table.pvalue.iloc[1:], method="fdr_bh")[1]
    np.testing.assert_allclose(table.pvalue_adj, [np.nan, *expected])
    named = res.inference(adjust="bonferroni", columns=["x3", "x1"]).table
    np.testing.assert_allclose(named.pvalue_adj, 2 * table.pvalue[["x3", "x1"]])
    rows = {row[0]: row[1:] for row in res.summary(adjust="bonferroni").tables[1].data}
    for name in res.selected:
        shown = float(rows[name][5].replace("<0.001", "0"))
        assert shown == pytest.approx(min(90 * table.pvalue[name], 1), abs=6e-4)


def test_separation_falls_back_and_says_so():
    X, _ = simulate("gaussian", 100, 3)
    res = PenalizedGLM(X[:, 0] > X[:, 0].mean(), X, family="binomial").fit(0.05)
    assert "separate the classes" in " ".join(res.inference().notes)
    with pytest.raises(NotAvailableError, match="separate"):
        res.inference(nodewise=False)


def test_results_pickle_after_inference():
    X, y = wide("cox")
    res = PenalizedGLM(y, X, family="cox").fit(0.2)
    text = str(res.summary())
    assert str(pickle.loads(pickle.dumps(res)).summary()) == text
