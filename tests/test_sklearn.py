import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import ElasticNet, Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import penreg
from penreg.sklearn import PenalizedClassifier, PenalizedRegressor


@pytest.mark.filterwarnings("ignore::penreg.PenregWarning")
@parametrize_with_checks([PenalizedRegressor(), PenalizedClassifier(cv=3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("intercept", [True, False])
def test_the_lasso_is_scikit_learns(intercept):
    X, y = load_diabetes(return_X_y=True)
    ours = PenalizedRegressor(lam=0.2, standardize=False, fit_intercept=intercept).fit(X, y)
    theirs = Lasso(0.2, fit_intercept=intercept, tol=1e-14, max_iter=10**5).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6)


def test_logistic_ridge_is_scikit_learns():
    X, y = load_breast_cancer(return_X_y=True)
    X, y = StandardScaler().fit_transform(X), np.array(["ill", "well"])[y]
    ours = PenalizedClassifier("ridge", lam=1 / len(y)).fit(X, y)
    theirs = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)


def test_a_search_over_a_pipeline_with_a_column_of_ones():
    X, y = load_diabetes(return_X_y=True)
    pipeline = make_pipeline(PolynomialFeatures(2), PenalizedRegressor())
    grid = {
        "penalizedregressor__penalty": ["lasso", penreg.MCP(3)],
        "penalizedregressor__lam": [3.0, 50.0],
    }
    search = GridSearchCV(pipeline, grid, cv=3).fit(X, y)
    best = search.best_estimator_[-1]
    assert best.lam_ == 3 and search.best_score_ > 0.45 and best.coef_.shape == (66,)
    np.testing.assert_allclose(search.predict(X), best.results_.fittedvalues)


def test_a_poisson_family_and_factors_by_name():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    fit = PenalizedRegressor(family="poisson", lam=1e3, penalty_factor={"age": 0}).fit(X, y)
    assert pd.Series(fit.coef_, X.columns).to_numpy().nonzero()[0].tolist() == [0]
    assert fit.predict(X).mean() == pytest.approx(y.mean())


def test_the_results_have_the_names_and_the_labels():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    X = X.set_axis([f"x{j}" for j in range(10)], axis=1)
    fit = PenalizedRegressor(lam=99, penalty_factor=pd.Series({"x1": 0})).fit(X, y)
    assert fit.results_.selected == ["x1"] and fit.coef_.nonzero()[0].tolist() == [1]
    np.testing.assert_allclose(fit.results_.predict(X.iloc[:, ::-1]), fit.predict(X))
    for labels in (1 + (y > 140), np.array(["c", "a", "b"])[np.digitize(y, [100, 200])]):
        fit = PenalizedClassifier(lam=0.02).fit(X, labels)
        assert fit.results_.predict(X, "class").tolist() == fit.predict(X).tolist()


def test_a_penalty_takes_options_and_the_plain_elastic_net_is_scikit_learns():
    X, y = load_diabetes(return_X_y=True)
    ours = PenalizedRegressor("elastic_net", lam=0.01, standardize=False, convention="plain")
    ours.set_params(penalty__l1_ratio=0.3).fit(X, y)
    theirs = ElasticNet(0.01, l1_ratio=0.3, tol=1e-14).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize("kind", [PenalizedRegressor, PenalizedClassifier])
def test_one_number_as_sample_weight_weighs_all_rows_alike(frame, kind):
    X, y = frame[["a", "b", "c"]], (frame.y > 1).astype(int)
    weighted = kind(lam=0.05).fit(X, y, sample_weight=2.0)
    np.testing.assert_allclose(weighted.coef_, kind(lam=0.05).fit(X, y).coef_)


@pytest.mark.parametrize("kind", [PenalizedRegressor, PenalizedClassifier])
def test_groups_reach_the_splitter_with_routing_and_without(frame, kind):
    X, y, groups = frame[["a", "b", "c"]], (frame.y + frame.c.cumsum() > 1) * 1, frame.index // 8
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(kind(cv=GroupKFold(5))).fit(X, y, groups=groups)[-1]
    for fit in (routed, *(kind(cv=cv).fit(X, y, groups=groups) for cv in (GroupKFold(5), 5))):
        assert fit.results_.cv.folds.groupby(groups).nunique().max() == 1


def test_sample_weight_is_routed_when_it_is_requested(frame):
    X, y, weights = frame[["a", "b", "c"]], frame.y, np.linspace(0.1, 3, 80)
    with sklearn.config_context(enable_metadata_routing=True):
        estimator = PenalizedRegressor(lam=0.1).set_fit_request(sample_weight=True)
        routed = make_pipeline(estimator).fit(X, y, sample_weight=weights)[-1]
    np.testing.assert_allclose(routed.coef_, PenalizedRegressor(lam=0.1).fit(X, y, weights).coef_)


def test_groups_are_kept_for_resampling_and_can_be_requested_for_the_default_folds(frame):
    X, y, groups = frame[["a", "b", "c"]], frame.y, frame.index // 4
    res = PenalizedRegressor(cv=GroupKFold(5)).fit(X, y, groups=groups).results_
    assert "half of the groups" in res.inference("split", n_splits=2).notes[0]
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(PenalizedRegressor().set_fit_request(groups=True))
        folds = pipeline.fit(X, y, groups=groups)[-1].results_.cv.folds
    assert folds.groupby(groups).nunique().max() == 1
