import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.model_selection import KFold

import penreg
from penreg import NotAvailableError, QGaussianLMM, SparseLM
from tests.models.mixed.support import blocks, draw, log_likelihood
from tests.support import slope

WIDE = "y ~ . + (1 + t | id)"
PENALTIES = [
    penreg.Lasso(),
    penreg.Ridge(),
    penreg.ElasticNet(),
    penreg.MCP(),
    penreg.SCAD(),
    penreg.LogPenalty(2),
    penreg.GemanReynolds(2),
]


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("q", [1, None])
def test_the_fit_is_the_stated_fixed_point(penalty, q):
    data, lam = draw(p=12), 0.08
    res = QGaussianLMM.from_formula(WIDE, data, penalty=penalty, q=q).fit(lam)
    names, score, squares = res.params.index, 0, 0
    for rows, residual, _, shape in blocks(data, res.params, res.cov_re, res.scale):
        weight = res.group_weights[rows.id.iloc[0]]
        score += weight * res.scale * rows[names].to_numpy().T @ np.linalg.solve(shape, residual)
        centred = (rows[names[1:]] - data[names[1:]].mean()).to_numpy()
        squares += res.scale * (centred * np.linalg.solve(shape, centred)).sum(axis=0)
    spreads = np.sqrt(squares / len(data))
    beta, share = res.params.to_numpy()[1:] * spreads, penalty.l1_share
    push = score[1:] / spreads / len(data) - lam * (1 - share) * beta
    held = slope(penalty, np.abs(beta), lam * share)
    gaps = np.where(beta != 0, np.abs(push - np.sign(beta) * held), np.abs(push) - held)
    assert res.converged and gaps.max() < 1e-5 * lam

    def llf(scale=1.0, spread=1.0):
        return log_likelihood(data, res.params, spread * res.cov_re, scale * res.scale, res.nu)

    assert llf() == pytest.approx(res.llf)
    assert max(llf(0.999), llf(1.001), llf(1, 0.999), llf(1, 1.001)) < res.llf


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "adaptive_lasso", "elastic_net"])
def test_without_groups_or_tails_it_is_sparse_lm(penalty):
    data = draw(p=8).drop(columns="id")
    options = {"penalty": penalty, "weights": np.linspace(1, 2, len(data)), "offset": data.b}
    options |= {"penalty_factor": {"t": 0}, "bounds": (-0.05, None)}
    ours = QGaussianLMM.from_formula("y ~ .", data, q=1, **options).fit(0.05)
    theirs = SparseLM.from_formula("y ~ .", data, convention="plain", **options).fit(0.05)
    pd.testing.assert_series_equal(ours.params, theirs.params, atol=1e-6)
    assert (ours.llf, ours.df_model) == pytest.approx((theirs.llf, theirs.df_model + 2))


@pytest.mark.parametrize("q", [1, 2.5])
def test_one_draw_is_penalized_least_squares_of_the_whitened_data(q):
    data = draw(12, p=8)
    X, places = data.iloc[:, :8].to_numpy(), np.arange(len(data))
    psi = 0.5 ** np.abs(places[:, None] - places)
    white, options = (
        np.linalg.inv(np.linalg.cholesky(psi)),
        {"standardize": False, "intercept": False},
    )
    ours = QGaussianLMM(data.y, X, psi=psi, q=q, penalty="lasso", **options).fit(0.4)
    np.testing.assert_allclose(
        ours.params, SparseLM(white @ data.y, white @ X, **options).fit(0.4).params, atol=1e-6
    )


def test_sparse_is_dense():
    data = draw(p=6)
    X = data.iloc[:, :6].to_numpy() * (data.iloc[:, :6].abs() > 0.5).to_numpy()
    one, other = (
        QGaussianLMM(data.y, matrix, groups=data.id, penalty="lasso").fit(0.1)
        for matrix in (X, sparse.csr_array(X))
    )
    pd.testing.assert_frame_equal(one.inference().table, other.inference().table, rtol=1e-5)
    np.testing.assert_allclose(one.fittedvalues, other.fittedvalues, atol=1e-6)


@pytest.mark.parametrize("penalty", ["mcp", "adaptive_lasso"])
def test_more_columns_than_rows(penalty):
    model = QGaussianLMM.from_formula(
        WIDE, draw(40, p=300), penalty=penalty, penalty_factor={"t": 0}
    )
    res = model.fit("ebic", n_lams=25)
    assert res.converged and res.selected == ["a", "t"]
    assert res.lam == res.criterion.idxmin() and res.path.at(res.lam).params.equals(res.params)
    table = res.inference(columns=["a", "b", "t", "Intercept"]).table
    assert np.abs((table.estimate - [2, 0, 1, 1]) / table.std_err).max() < 3
    assert table.std_err["a"] == pytest.approx(res.inference("refit").bse["a"], rel=0.25)


def test_a_column_that_is_constant_in_each_group_competes_fairly():
    rng, ids = np.random.default_rng(0), np.arange(360) // 6
    X = np.column_stack([rng.normal(size=60)[ids], rng.normal(size=(360, 100))])
    y = 2 * X[:, 0] + 0.5 * X[:, 1] + 2 * rng.normal(size=60)[ids] + rng.normal(size=360)
    res = QGaussianLMM(y, X, groups=ids, penalty="mcp", q=1).fit(
        "ebic", n_lams=30, lam_min_ratio=0.1
    )
    assert res.selected == ["x1", "x2"]


def test_the_path_starts_empty_and_any_lam_is_solved():
    model = QGaussianLMM.from_formula(WIDE, draw(p=6), penalty="lasso")
    path = model.fit_path(n_lams=6)
    assert path.table.nonzero.iloc[0] == 0 < len(model.fit(0.99 * path.lams[0]).selected)
    assert path.converged.all() and path.kkt.max() <= 1e-6 and path.stop_reason is None
    np.testing.assert_allclose(path.at(0.0123).params, model.fit(0.0123).params)
    assert "may have absorbed" in " ".join(str(path.at(path.lams[0]).summary(None)).split())
    assert "capped" in model.fit_path(n_lams=6, max_selected=2).stop_reason


def test_cross_validation_scores_whole_groups():
    data = draw(p=4)
    model, lams = QGaussianLMM.from_formula(WIDE, data, penalty="lasso"), [0.3, 0.05]
    res, total = model.fit("cv", cv=3, lams=lams), 0
    assert res.cv.folds.groupby(data.id).nunique().max() == 1
    for fold in range(3):
        held = res.cv.folds == fold
        part = QGaussianLMM.from_formula(WIDE, data[~held], penalty="lasso").fit(0.05)
        total += log_likelihood(data[held], part.params, part.cov_re, part.scale, part.nu)
    assert res.cv.table["mean"][0.05] == pytest.approx(-2 * total / len(data), rel=1e-5)
    for cv in (np.arange(len(data)) % 3, KFold(3)):
        with pytest.raises(ValueError, match="splits a group"):
            model.fit("cv", cv=cv)


def test_the_named_methods():
    data = draw(80)
    res = QGaussianLMM.from_formula(WIDE, data, penalty="lasso", q=1.4).fit(0.15)
    full = QGaussianLMM.from_formula(WIDE, data, q=1.4).fit()
    assert res.selected == ["a", "t"]
    pd.testing.assert_frame_equal(res.inference().table, full.inference().table, rtol=1e-6)
    small = QGaussianLMM.from_formula("y ~ a + t + (t | id)", data, q=1.4).fit()
    pd.testing.assert_frame_equal(res.inference("refit").table, small.inference().table, rtol=1e-6)
    np.testing.assert_allclose(full.inference("perturbation", n_draws=100).bse, full.bse, rtol=0.3)
    pvalues = res.inference("split", n_splits=4).pvalues
    assert pvalues["a"] < 1e-6 and pvalues["b"] == 1
    with pytest.raises(NotAvailableError, match="known variances"):
        res.inference("selective")


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
@pytest.mark.parametrize("q", [1, None])
def test_bic_does_not_reproduce_the_rows_that_the_random_effects_leave(penalty, q):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(80, 50))).add_prefix("x")
    data = data.assign(t=np.arange(80) % 4, id=np.arange(80) // 4)
    effects = rng.normal(size=(20, 2))[data.id]
    data["y"] = 2 * data.x0 + effects[:, 0] + 0.3 * effects[:, 1] * data.t + rng.normal(size=80)
    model = QGaussianLMM.from_formula(WIDE, data, penalty=penalty, q=q, penalty_factor={"t": 0})
    res = model.fit(n_lams=30)
    assert "x0" in res.selected and len(res.selected) < 8 and 0.4 < res.scale < 2


def test_the_path_goes_on_below_a_dominant_column():
    data = draw(p=8)
    model = QGaussianLMM.from_formula(WIDE, data.assign(y=data.y + 1e5 * data.x0), penalty="lasso")
    assert model.fit(n_lams=20).params["a"] == pytest.approx(2, abs=0.4)
    assert len(model.fit_path(n_lams=20, lam_min_ratio=1e-3).lams) == 20


def test_perturbation_with_estimated_tails_varies_as_the_information_says():
    res = QGaussianLMM.from_formula(WIDE, draw(p=10)).fit()
    errors = res.inference("perturbation", n_draws=60).table.std_err
    assert 0.6 < (errors / res.bse).median() < 1.6
