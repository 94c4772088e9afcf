import numpy as np
import pytest
from scipy.stats import trim_mean
from sklearn.linear_model import lars_path

import penreg
from penreg import PenalizedGLM, SparseLM, SubspaceEnsemble
from penreg.penalties.base import BY_NAME
from tests.support import simulate


@pytest.fixture(scope="module")
def wide():
    return simulate("gaussian", 40, 90)


def test_the_trimmed_rule_trims_each_rows_predictions(family):
    X, y = simulate(family, 60, 25)
    res = SubspaceEnsemble(y, X, family=family, subspace=None).fit()
    path = PenalizedGLM(y, X, family=family).fit_path(lam_min_ratio=np.exp(-6)).params.to_numpy()
    expected = trim_mean(path[:, :1] + path[:, 1:] @ X[::-1].T, 0.1)
    np.testing.assert_allclose(res.predict(X[::-1], "linear"), expected, atol=1e-10)
    np.testing.assert_array_equal(res.fittedvalues, res.predict(X))


@pytest.mark.parametrize("rule", ["cv", "bic", 0.2])
def test_the_ensemble_is_the_mean_of_fits_on_its_subspaces(wide, rule):
    (X, y), folds = wide, np.arange(40) % 4
    res, params = (
        SubspaceEnsemble(y, X, n_subspaces=5).fit(rule, cv=folds, n_lams=20),
        np.zeros((5, 91)),
    )
    offered = np.zeros(90)
    for row, member in zip(params, res._members, strict=True):
        own = SparseLM(y, X[:, member.offered]).fit(rule, cv=folds, n_lams=20)
        row[np.append(0, 1 + member.offered)] = own.params
        offered[member.offered] += 1
    np.testing.assert_allclose(res.params, params.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(res.predict(), res.params.iloc[0] + X @ res.params[1:])
    np.testing.assert_array_equal(res.selection.offered, offered)
    counts = res.selection.frequency.fillna(0) * offered
    np.testing.assert_allclose(counts, (params[:, 1:] != 0).sum(axis=0))


@pytest.mark.parametrize(("subspace", "size"), [("bootstrap", 57), ("n", 40), ("n/2", 20), (7, 7)])
def test_the_sizes_of_the_subspaces(wide, subspace, size):
    res = SubspaceEnsemble(wide[1], wide[0], subspace=subspace, n_subspaces=40).fit(n_lams=3)
    assert res.members["size"].mean() == pytest.approx(size, abs=1.5 * (subspace == "bootstrap"))


@pytest.mark.parametrize("penalty", [*BY_NAME, "lars"])
def test_every_penalty_predicts_and_threads_change_nothing(penalty):
    X, y = simulate("gaussian", 260, 12)
    model = SubspaceEnsemble(y[:60], X[:60], penalty=penalty, n_subspaces=8)
    res, threaded = (model.fit(n_lams=15, n_jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(res.predict(X), threaded.predict(X))
    assert np.mean((y - res.predict(X))[60:] ** 2) < y[60:].var() and res.converged


@pytest.mark.parametrize("shape", [(60, 20), (30, 80)])
def test_lars_is_scikit_learns(shape):
    X, y = simulate("gaussian", *shape, rho=0.2)
    Z = (X - X.mean(0)) / X.std(0)
    knots, _, coefs = lars_path(Z, y - y.mean(), method="lar", max_iter=12)
    model = SubspaceEnsemble(y, Z, penalty="lars", subspace=None)
    for k in (1, 5, 11):
        params = model.fit((knots[k] + knots[k + 1]) / 2).params
        np.testing.assert_allclose(params[1:], coefs[:, k : k + 2].mean(axis=1), atol=1e-9)


def test_lars_keeps_its_scores_tied_where_the_lasso_drops_columns():
    X, y = simulate("gaussian", 30, 60, rho=0.9)
    Z, factors = (X - X.mean(0)) / X.std(0), np.append(0, np.linspace(0.5, 2, 59))
    options = {"penalty_factor": factors, "convention": "plain"}
    res = SubspaceEnsemble(y, Z, penalty="lars", subspace=None, **options).fit(0.002)
    scores, active = np.abs(res.resid @ Z) / 30, res.params.to_numpy()[1:] != 0
    np.testing.assert_allclose(scores[active], 0.002 * factors[active], atol=1e-10)
    assert np.all(scores[~active] < 0.002 * factors[~active])
    assert not np.allclose(res.params, SparseLM(y, Z, **options).fit(0.002).params)


def test_free_columns_are_always_offered_and_groups_are_whole(frame):
    options = {
        "penalty": "group_lasso",
        "penalty_factor": {"c": 0},
        "n_subspaces": 20,
        "subspace": 1,
    }
    res = SubspaceEnsemble.from_formula("y ~ .", frame, **options).fit(n_lams=5)
    offered = res.selection.offered
    assert offered["c"] == 20 and 0 < offered["g[T.v]"] == offered["g[T.w]"] < 20
    assert "frequency" in res.summary().as_text()


def test_refusals_and_warnings(frame):
    with pytest.warns(penreg.PenregWarning, match="one fit"):
        res = SubspaceEnsemble.from_formula("y ~ .", frame, subspace="n").fit()
    for name in ("lam", "aic", "bse"):
        with pytest.raises(penreg.NotAvailableError):
            getattr(res, name)
    with pytest.raises(ValueError, match="linear model"):
        SubspaceEnsemble(frame.y > 0, frame[["a"]], family="binomial", penalty="lars")
    with pytest.raises(ValueError, match="SubspaceEnsemble"):
        SparseLM.from_formula("y ~ .", frame).fit("trimmed")


@pytest.mark.parametrize("penalty", ["ridge", penreg.ElasticNet(0.01)])
def test_a_trimmed_path_with_a_ridge_part_is_not_mostly_empty(penalty):
    X = np.random.default_rng(0).normal(size=(200, 4))
    res = penreg.SubspaceEnsemble(X.sum(axis=1), X, penalty=penalty, subspace=None).fit()
    assert res.params.iloc[1:].between(0.9, 1).all()
