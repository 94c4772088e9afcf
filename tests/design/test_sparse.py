import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from penreg import PenalizedGLM, SparseLM
from penreg.design import coding
from tests.support import fit


@pytest.mark.parametrize("terms", ["a + g*b", "0 + g:h + poly(a, 2):g", "g:h:a + C(h, Sum)"])
def test_the_sparse_coding_is_the_dense_one(frame, terms, monkeypatch):
    frame["h"] = np.arange(80) % 4
    frame["h"] = frame.h.astype("category")
    dense = fit(f"y ~ {terms}", frame, penalty="ridge")
    monkeypatch.setattr(coding.sparse, "MANY_LEVELS", 3)
    res = fit(f"y ~ {terms}", frame, penalty="ridge")
    assert_allclose(res.model.exog.sparse.to_dense(), dense.model.exog)
    assert list(res.params.index) == list(dense.params.index)
    new = frame.head(3).assign(g=["u", "new", None])
    assert_allclose(res.predict(new, unseen="nan"), dense.predict(new, unseen="nan"))


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("penalty", ["lasso", "ridge"])
def test_a_factor_with_thousands_of_levels(penalty):
    rng = np.random.default_rng(0)
    site = np.arange(30_000) % 3000
    data = pd.DataFrame(
        {"site": site.astype(str).astype(object) + "s", "x": rng.normal(size=30_000)}
    )
    data["y"] = data.x + rng.normal(size=3000)[site] + rng.normal(size=30_000)
    SparseLM.from_formula("y ~ .", data[:9000]).fit(0.01)  # Compiles.
    res, peak = peak_bytes(lambda: SparseLM.from_formula("y ~ .", data, penalty=penalty).fit(0.003))
    assert peak < 30_000 * 3000 * 8 / 10
    if penalty == "lasso":
        scores = (
            res.resid.groupby(data.site).sum()[1:] / 30_000 / np.sqrt(1 / 3000 * (1 - 1 / 3000))
        )
        signs = np.sign(res.params[1:-1].to_numpy())
        assert_allclose(scores[signs != 0], 0.003 * signs[signs != 0], rtol=1e-6)
        assert np.abs(scores).max() < 0.003 * (1 + 1e-6)
    assert res.converged and "of 3,000" in str(res.summary())


@pytest.fixture
def X():
    return np.maximum(np.random.default_rng(0).random((80, 6)) - 0.6, 0)


@pytest.mark.parametrize(
    "form",
    [
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.lil_array,
        sparse.dok_matrix,
        lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    ],
)
@pytest.mark.parametrize("lam", [0, 0.01])
def test_awkward_sparse_columns(data, family, X, form, lam):
    X = np.column_stack([np.ones(80), X * [1e-12, 1, 1, 0, 1, 1], data.a + 1e9, np.full(80, 0.1)])
    X[3, 2] = np.nan
    given = form(X)
    res, expected = (PenalizedGLM(data.y, one, family=family).fit(lam) for one in (given, X))
    assert_allclose(res.params, expected.params, rtol=1e-6)
    assert res.nobs == 79 and len(res.constant_columns) == 2
    assert_allclose(res.predict(given), expected.predict(X), atol=1e-5)
    assert_allclose(given.toarray() if sparse.issparse(given) else given, X)


def test_bad_sparse_columns(frame, X):
    dependent = sparse.csr_array(np.column_stack([X, X[:, 0] + X[:, 1]]))
    assert SparseLM(frame.y, dependent).fit(0).aliased == ["x7"]
    X[5, 1] = np.inf
    with pytest.raises(ValueError, match="'x2' is infinite in row 5"):
        SparseLM(frame.y, sparse.csr_array(X))
