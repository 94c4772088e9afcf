"""The routes that only large matrices take must give what the plain ones give."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import penreg
from benchmarks.workloads import simulate
from penreg import PenalizedGLM, SparseLM
from penreg.kernels import links
from penreg.solvers import batched
from penreg.solvers.matrix import dense as dense_columns
from penreg.solvers.matrix import thin


def forms(X, folder):
    np.save(folder / "X.npy", X)
    padded = np.zeros((len(X), X.shape[1] + 3))
    padded[:, 3:] = X
    return {
        "by rows": np.ascontiguousarray(X),
        "float32 by rows": np.ascontiguousarray(X, np.float32),
        "float32 by columns": np.asfortranarray(X, np.float32),
        "some columns of another": padded[:, 3:],
        "mapped": np.load(folder / "X.npy", mmap_mode="r"),
    }


@pytest.mark.parametrize("shape", [(400, 40_000), (50_000, 400)])
def test_no_form_of_a_matrix_is_copied_and_all_give_one_path(shape, tmp_path):
    X = np.asfortranarray(np.random.default_rng(0).normal(3, 1, shape).astype(np.float32), float)
    y, options = X[:, :3].sum(axis=1), {"n_lams": 12, "lam_min_ratio": 0.3}
    expected = SparseLM(y, X).fit_path(**options).params
    for name, form in forms(X, tmp_path).items():
        np.testing.assert_allclose(
            SparseLM(y, form).fit_path(**options).params, expected, atol=1e-9
        )
        tracemalloc.start()
        SparseLM(y, form).fit_path(**options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 0.7 * form.nbytes, name


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "group_lasso"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_bounds_on_the_scores_miss_no_column(family, penalty):
    work = simulate(family, 100, 4500, "ar", 0.6, penalty)
    groups = penreg.GroupLasso(np.arange(4500) // 5)
    X = work.X.copy()
    X[:, :2] += 1e6
    model = PenalizedGLM(
        work.y, X, family=family, penalty=groups if "group" in penalty else penalty
    )
    params = model.fit_path(work.lams[:45]).params.to_numpy(copy=True)
    params[:, 0] += 1e6 * params[:, 1:3].sum(axis=1)
    assert work.violation(params) < 1.01e-6


def test_a_working_set_too_large_to_copy_is_streamed(family, monkeypatch):
    work = simulate(family, 300, 40, "ar", 0.6)
    model = PenalizedGLM(work.y, work.X, family=family, penalty="mcp", weights=np.arange(300) % 3)
    expected = model.fit_path(work.lams[:30]).params
    monkeypatch.setattr(dense_columns, "MOST_COPIED", 1000)
    np.testing.assert_allclose(model.fit_path(work.lams[:30]).params, expected, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "elastic_net", "weights": np.linspace(0.2, 3, 1500)},
        {"bounds": (-0.02, 0.05), "intercept": False, "standardize": False},
    ],
)
def test_sparse_lams_abreast_are_the_dense_solutions(options, monkeypatch):
    work, calls = simulate("gaussian", 1500, 800, "sparse", 0.02), []
    starts = batched.BatchedSolver._starts
    monkeypatch.setattr(
        batched.BatchedSolver, "_starts", lambda *given: calls.append(0) or starts(*given)
    )
    X = abs(work.X)
    found, dense = (
        SparseLM(work.y, one, **options).fit_path(n_lams=43) for one in (X, X.toarray())
    )
    assert calls and found.converged.all()
    np.testing.assert_allclose(found.params, dense.params, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"standardize": False}])
@pytest.mark.parametrize("outlier", [1, 1e8])
def test_folds_by_subtraction_are_folds_fitted_alone(options, outlier):
    work, weights, folds = (
        simulate("gaussian", 200, 12, "equal", 0.5),
        np.linspace(1, 2, 200),
        np.arange(200) % 5,
    )
    X, y, lams = work.X + np.linspace(0, 5, 12), work.y, work.lams[::10]
    X[0, 3], X[:, 4], X[:, 5] = outlier, folds == 1, X[:, 5] + 1e7 * options.get("intercept", True)
    errors = np.empty((len(lams), 200))
    for test in folds == np.arange(5)[:, None]:
        path = SparseLM(y[~test], X[~test], weights=weights[~test], **options).fit_path(lams)
        errors[:, test] = [(path.at(lam).predict(X[test]) - y[test]) ** 2 for lam in lams]
    with penreg.errors.warnings_muted():
        table = SparseLM(y, X, weights=weights, **options).fit(cv=folds, lams=lams).cv.table
    np.testing.assert_allclose(table["mean"], errors @ weights / weights.sum(), rtol=1e-7)


@given(st.integers(0, 19), st.integers(1, 70), st.integers(1, 11), st.sampled_from("CF"))
def test_thin_products_are_matrix_products(count, n, p, order):
    rng = np.random.default_rng([count, n, p])
    X, vectors = np.array(rng.normal(size=(n, p)), order=order), rng.normal(size=(count, n))
    columns, stored = rng.permutation(p)[: rng.integers(p + 1)], sparse.csr_array(X * (X > 0))
    close = {"atol": 1e-12}
    np.testing.assert_allclose(
        thin.dense_products(vectors, X, columns), vectors @ X[:, columns], **close
    )
    np.testing.assert_allclose(thin.sparse_combinations(vectors, stored), vectors @ stored, **close)
    np.testing.assert_allclose(
        thin.sparse_products(vectors, stored.T.tocsr()), vectors @ stored, **close
    )


def test_the_vector_exponentials_are_numpys():
    x = np.append(np.linspace(-700, 700, 20_001), [np.nan, np.inf, -np.inf, 800, -800])
    with np.errstate(over="ignore", invalid="ignore"):
        np.testing.assert_allclose(links.exp(x), np.exp(x), rtol=1e-15)
        np.testing.assert_allclose(links.softplus(x), np.logaddexp(0, x), rtol=2e-15, atol=1e-307)


@pytest.mark.parametrize(
    "build",
    [
        lambda y, X: penreg.QGaussianLMM(y, X, groups=np.arange(100) // 5, penalty="lasso", q=1),
        lambda y, X: penreg.MixtureRegression(y, X, n_components=2),
    ],
)
def test_wide_mixed_models_and_mixtures_form_no_gram_matrix_of_all_columns(build):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 3000))
    model = build(3 * X[:, 0] + 9 * (np.arange(100) % 2) + rng.normal(size=100), X)
    lam = 0.4 if isinstance(model, penreg.MixtureRegression) else 1.5
    model.fit(lam)
    tracemalloc.start()
    res = model.fit(lam)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.converged and res.model.exog_names[1] in res.selected and peak < 8 * 3000**2 / 2


def test_a_tall_multinomial_path_is_optimal():
    work = simulate("multinomial", 4000, 61, "ar", 0.6)
    path = PenalizedGLM(work.y, work.X, family="multinomial").fit_path(work.lams[:60])
    assert work.violation(path.params.to_numpy()) < 1.01e-6
