import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn import metrics
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import penreg
from penreg import PenalizedGLM, SparseLM
from tests.support import simulate

SCORES = {
    "mse": metrics.mean_squared_error,
    "mae": metrics.mean_absolute_error,
    "auc": metrics.roc_auc_score,
    "class": lambda y, mu, **w: metrics.zero_one_loss(y, mu > 0.5, **w),
    "deviance": lambda y, mu, **w: 2 * metrics.log_loss(y, mu, **w),
}


@pytest.mark.parametrize("measure", SCORES)
@pytest.mark.parametrize("penalty", ["adaptive_lasso", "lasso"])
def test_the_curve_is_that_of_separate_fits(measure, penalty):
    X, y = simulate("binomial", 121)
    w, folds = np.random.default_rng(0).uniform(1, 2, 121), np.arange(121) % 4
    options = {"family": "binomial", "penalty": penalty, "convention": "plain"}
    model = PenalizedGLM(y, X, weights=w, offset=X[:, 7] / 9, **options)
    res = model.fit("cv1se", cv=folds, measure=measure, n_lams=6, lam_min_ratio=0.02)

    def score(test, lam):
        train = PenalizedGLM(
            y[~test], X[~test], weights=w[~test], offset=X[~test, 7] / 9, **options
        )
        mean = train.fit(lam).predict(X[test], offset=X[test, 7] / 9)
        return SCORES[measure](y[test], mean, sample_weight=w[test])

    scores = np.array([[score(folds == k, lam) for lam in res.path.lams] for k in range(4)])
    mean = np.average(scores, axis=0, weights=np.bincount(folds, w))
    se = np.sqrt(np.average((scores - mean) ** 2, axis=0, weights=np.bincount(folds, w)) / 3)
    assert_allclose(res.cv.table[["mean", "se"]].T, [mean, se], atol=1e-6)
    error = -mean if measure == "auc" else mean
    assert res.cv.lam_min == res.path.lams[error.argmin()]
    assert (
        res.lam == res.cv.lam_1se == res.path.lams[error <= error.min() + se[error.argmin()]].max()
    )
    assert res.cv.table.nonzero.tolist() == (res.path.params.iloc[:, 1:] != 0).sum(axis=1).tolist()


def test_the_forms_of_cv_agree(frame):
    labels = np.arange(80) // 20
    model = SparseLM.from_formula(
        "y ~ a + b + g", frame.assign(fold=np.array(list("pqrs"))[labels])
    )
    res = model.fit(cv=labels)
    for cv in ("fold", KFold(4), list(KFold(4).split(frame)), labels.tolist(), res.cv.folds):
        assert_frame_equal(model.fit(cv=cv).cv.table, res.cv.table)
    assert model.fit(cv=TimeSeriesSplit(3)).cv.folds.isna().sum() == 20


def test_folds_can_be_used_again_when_rows_were_dropped(frame):
    frame.loc[[3, 9], "a"] = np.nan
    model = SparseLM.from_formula("y ~ .", frame)
    res = model.fit(seed=4)
    assert_frame_equal(model.fit(cv=res.cv.folds).cv.table, res.cv.table)


def test_results_do_not_depend_on_threads_or_global_state(family):
    X, y = simulate(family, 400, 60)
    model = PenalizedGLM(y, X, family=family)
    state, pools = np.random.get_state()[1].copy(), threadpoolctl.threadpool_info()  # noqa: NPY002
    one, two = (model.fit(n_jobs=n_jobs, n_lams=15, cv=4) for n_jobs in (1, 2))
    assert_frame_equal(one.cv.table, two.cv.table, check_exact=True)
    assert_series_equal(one.params, two.params, check_exact=True)
    assert not one.cv.folds.equals(model.fit(seed=1, n_lams=2, cv=4).cv.folds)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert threadpoolctl.threadpool_info()[: len(pools)] == pools


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("seed", range(5))
def test_two_events_and_a_level_seen_once(family, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": rng.normal(size=66), "g": ["once", *rng.choice(["p", "q"], 65)], "y": 0}
    )
    data.loc[[5, 6], "y"] = 1
    res = PenalizedGLM.from_formula("y ~ .", data, family=family).fit(seed=seed)
    assert res.cv.folds[5] != res.cv.folds[6]
    assert set(res.cv.folds.value_counts()) == {6, 7}
    assert np.isfinite(res.cv.table).all(axis=None) and res.converged


def test_folds_that_lack_a_class(frame):
    def model(events):
        return PenalizedGLM.from_formula(
            "y ~ a", frame.assign(y=frame.index < events), family="binomial"
        )

    with pytest.raises(ValueError, match=r"Without fold \d the response has one class"):
        model(1).fit()
    with pytest.warns(penreg.PenregWarning, match="7 of the 10 folds hold one class"):
        model(3).fit(measure="auc")


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (1, "at least 2"),
        (81, "80 rows are too few"),
        (2.5, "number of folds"),
        (np.zeros(80), "two folds"),
        (np.arange(5), "5 rows"),
        ("fold", "no column 'fold'"),
        (GroupKFold(2), "fold label"),
    ],
)
def test_bad_folds(frame, cv, message):
    with pytest.raises(ValueError, match=message):
        SparseLM.from_formula("y ~ .", frame).fit(cv=cv)
