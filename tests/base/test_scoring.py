"""Scores of new rows, along a path, out of fold, and by nested cross-validation."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn import metrics

import penreg
from penreg import NotAvailableError, PenalizedGLM, PenregWarning, SparseLM
from penreg.errors import warnings_muted
from tests.design.test_imputation import with_gaps
from tests.every_model import CASES, table

matplotlib.use("agg")
SCORED = [name for name in CASES if name != "shadow"]
WITH_PATH = ["linear", "logistic", "multinomial", "cox", "mixture", "mixed", "dwd"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def split(name, **options):
    case = CASES[name]
    data = case.data(240)
    test = data[1::2]
    return case.fit(data[::2], **options), test, np.random.default_rng(0).uniform(1, 3, len(test))


def test_a_linear_model_has_scikit_learns_metrics():
    res, test, w = split("linear")
    given = test.y, res.predict(test)
    mse = metrics.mean_squared_error(*given, sample_weight=w)
    expected = {
        "deviance": mse,
        "mse": mse,
        "mae": metrics.mean_absolute_error(*given, sample_weight=w),
        "r2": metrics.r2_score(*given, sample_weight=w),
        "calibration_slope": np.polyfit(*given[::-1], 1, w=np.sqrt(w))[0],
    }
    assert res.score(test, weights=w).to_dict() == pytest.approx(expected)


def test_a_logistic_model_has_scikit_learns_metrics():
    res, test, w = split("logistic")
    given = test.y, res.predict(test)
    eta = sm.add_constant(res.predict(test, "linear"))
    brier = metrics.brier_score_loss(*given, sample_weight=w)
    expected = {
        "deviance": 2 * metrics.log_loss(*given, sample_weight=w),
        "mse": 2 * brier,
        "mae": 2 * metrics.mean_absolute_error(*given, sample_weight=w),
        "class": metrics.zero_one_loss(test.y, given[1] > 0.5, sample_weight=w),
        "auc": metrics.roc_auc_score(*given, sample_weight=w),
        "brier": brier,
        "calibration_slope": sm.GLM(test.y, eta, sm.families.Binomial(), var_weights=w)
        .fit()
        .params[0],
    }
    assert res.score(test, weights=w).to_dict() == pytest.approx(expected)
    assert_allclose(
        res.confusion_table(test, threshold=0.3), metrics.confusion_matrix(test.y, given[1] > 0.3)
    )
    curve = res.plot_roc(test).lines[0].get_xydata()
    assert_allclose(curve.T, metrics.roc_curve(*given, drop_intermediate=False)[:2])
    points = res.plot_calibration(test, bins=4).lines[0].get_xydata()
    assert_allclose(
        points, pd.concat(given[::-1], axis=1).groupby(pd.qcut(given[1], 4), observed=True).mean()
    )


def test_a_confusion_table_has_the_classes_names():
    data = table().assign(y=lambda rows: np.where(rows.y > 0, "yes", "no"))
    res = PenalizedGLM.from_formula("y ~ a", data, family="binomial").fit()
    for given, predicted in [(data, res.predict(data)), (None, res.cv.predictions)]:
        expected = pd.crosstab(data.y, np.where(predicted > 0.5, "yes", "no"))
        assert res.confusion_table(given).to_dict() == expected.to_dict()


def test_classes_that_the_new_rows_lack_keep_their_places():
    res, test, _ = split("multinomial")
    test = test[test.y != "low"]
    chances, score = res.predict(test), res.score(test)
    assert score["deviance"] == pytest.approx(
        2 * metrics.log_loss(test.y, chances, labels=chances.columns)
    )
    truth = test.y.to_numpy()[:, None] == chances.columns.to_numpy()
    assert score["brier"] == pytest.approx(((chances - truth) ** 2).sum(axis=1).mean())
    assert len(res.plot_roc(test).get_legend().texts) == 2
    assert res.plot_confusion(test).texts[0].get_text() == "0"
    binary, rows, _ = split("logistic")
    assert binary.score(rows[rows.y == 1]).isna().to_list() == [False] * 4 + [True, False, True]


def test_a_cox_model_has_the_slope_of_phreg():
    res, test, _ = split("cox")
    score, eta = res.score(test), res.predict(test, "linear").to_frame()
    assert score["calibration_slope"] == pytest.approx(
        sm.PHReg(test.y, eta, test.dead).fit().params[0]
    )
    assert res.score(CASES["cox"].data(240)[::2])[:2].to_list() == pytest.approx(
        [res.deviance, res.concordance]
    )


def test_counts_of_trials_score_as_the_trials_do():
    cells = table(40).assign(dead=np.arange(40) % 4, alive=np.arange(40) % 3 + 1)
    res = PenalizedGLM.from_formula("cbind(dead, alive) ~ a + b", cells, family="binomial").fit(0)
    trials = pd.concat(
        cells.loc[cells.index.repeat(cells[name])].assign(
            dead=int(name == "dead"), alive=int(name != "dead")
        )
        for name in ("dead", "alive")
    )
    names = ["class", "auc", "brier", "calibration_slope"]
    assert_allclose(res.score(cells)[names], res.score(trials)[names])


def test_an_offset_arrays_and_several_responses():
    data = table().assign(k=np.random.default_rng(0).poisson(3, 120))
    X = data[["a", "b"]].to_numpy()
    res = PenalizedGLM(data.k, X, family="poisson", offset=data.c / 4).fit(0)
    score = res.score(X, data.k, offset=data.c / 4)
    assert score["deviance"] == pytest.approx(
        metrics.mean_poisson_deviance(data.k, res.fittedvalues)
    )
    assert score["calibration_slope"] == pytest.approx(1)
    with pytest.raises(ValueError, match="pass the response too"):
        res.score(X, offset=data.c)
    both = SparseLM.from_formula("cbind(y, z) ~ a + b", data).fit(0.1)
    assert both.score(data)["r2"] == pytest.approx(
        metrics.r2_score(data[["y", "z"]], both.fittedvalues)
    )


def test_rows_without_a_prediction_are_counted_and_a_recoded_response_is_refused():
    res, test, _ = split("logistic")
    with pytest.warns(PenregWarning, match="39 of the 120 rows have no prediction"):
        score = res.score(with_gaps(test))
    assert_allclose(score, res.score(with_gaps(test).dropna()))
    with pytest.raises(ValueError, match="coded 0 and 1"):
        res.score(test.assign(y=test.y + 1))


@pytest.mark.parametrize("name", SCORED)
def test_every_model_scores_its_predictions_and_so_does_its_file(name, tmp_path):
    res, test, _ = split(name)
    score = res.score(test)
    if "r2" in score:
        assert score["mse"] == pytest.approx(((test.y - res.predict(test)) ** 2).mean())
    if "class" in score:
        assert score["class"] == pytest.approx((test.y != res.predict(test, "class")).mean())
    res.save(tmp_path / "fit.penreg", inference=None)
    assert score.notna().all() and penreg.load(tmp_path / "fit.penreg").score(test).equals(score)


def test_a_shadow_model_says_why_it_has_no_score():
    res, _, _ = split("shadow")
    for owner, name in [(res, "score"), (res.model, "assess")]:
        with pytest.raises(NotAvailableError, match="level"):
            getattr(owner, name)


@pytest.mark.parametrize("name", WITH_PATH)
def test_a_path_predicts_and_scores_as_its_fits_do(name):
    res, test, _ = split(name)
    path = res.model.fit_path(n_lams=5, lam_min_ratio=0.05)
    predictions, scores, long = path.predict(test), path.score(test), path.to_frame()
    for lam in path.lams:
        fit = path.at(lam)
        assert np.array_equal(predictions[lam].to_numpy(), fit.predict(test).to_numpy())
        assert_allclose(scores.loc[lam], fit.score(test))
        assert_allclose(long.estimate[long.lam == lam], fit.params.to_numpy().T.ravel())
    assert long.columns[-2:].to_list() == ["term", "estimate"]
    assert len(path.to_frame(zeros=False)) == (long.estimate != 0).sum()


def test_a_saved_path_predicts_and_a_graphs_is_long(tmp_path):
    data = table()
    res = SparseLM.from_formula("y ~ .", data).fit(n_lams=5)
    res.save(tmp_path / "fit.penreg", rows=True)
    loaded = penreg.load(tmp_path / "fit.penreg")
    assert_allclose(loaded.path.score(data), res.path.score(data), rtol=1e-12)
    assert loaded.path.to_frame().equals(res.path.to_frame())
    assert loaded.cv.predictions.equals(res.cv.predictions)
    path = penreg.GraphicalLasso(data[["a", "b", "y", "z"]]).fit_path(n_lams=4)
    assert len(path.to_frame()) == path.table["edges"].sum() > 0


@pytest.mark.parametrize(
    ("name", "penalty", "options"),
    [
        ("linear", "lasso", {}),
        ("linear", "lasso", {"relax": True}),
        ("linear", "mcp", {"lam": "cv1se"}),
        ("linear", "adaptive_lasso", {}),
        ("logistic", "scad", {"measure": "brier"}),
    ],
)
def test_out_of_fold_predictions_give_the_cross_validated_score(name, penalty, options):
    data = CASES[name].data().set_axis(range(240, 0, -2))
    data.loc[8, "a"] = np.nan
    res = CASES[name].model(data, penalty=penalty).fit(n_lams=20, **options)
    errors = data.y.drop(8) - res.cv.predictions
    assert len(errors) == 119 and errors.notna().all()
    assert (errors**2).mean() == pytest.approx(res.cv.table["mean"][res.lam], rel=1e-5)


@pytest.mark.parametrize("name", ["multinomial", "cox", "mixture", "mixed", "dwd"])
def test_out_of_fold_predictions_are_those_of_the_fit_without_the_fold(name):
    case, data = CASES[name], CASES[name].data()
    res = case.model(data).fit("cv", cv=3, lams=[0.1, 0.03])
    held = res.cv.folds == 1
    without = case.model(data[~held]).fit(res.lam)
    found, expected = res.cv.predictions[held], without.predict(data[held])
    if name == "cox":
        expected /= np.exp(res.model.exog.mean() @ without.params)
    assert found.equals(expected) if name == "dwd" else np.allclose(found, expected, atol=1e-3)


def test_a_stepwise_search_has_out_of_fold_predictions():
    data = table()
    res = penreg.StepwiseGLM.from_formula("y ~ .", data).fit(cv=3)
    error = ((data.y - res.cv.predictions) ** 2).mean()
    assert error == pytest.approx(res.cv.table["mean"][res.cv.best])
    assert "out of fold" in res.plot_calibration().get_legend().texts[0].get_text()


@pytest.mark.parametrize("name", SCORED)
def test_assess_is_the_loop_that_a_user_would_write(name):
    case = CASES[name]
    data = with_gaps(case.data()).assign(fold=np.arange(120) // 4 % 3)
    data.loc[0, "g"] = "rare"
    found = case.model(data, missing="impute").assess("fold", **case.fitting)
    with warnings_muted():
        scores = pd.DataFrame(
            case.fit(data[data.fold != k].drop(columns="fold"), missing="impute").score(
                data[data.fold == k], unseen="average"
            )
            for k in range(3)
        )
    if "r2" in scores:
        scores["r2"] = 1 - scores.mse / data.y.var(ddof=0)
    expected = pd.concat([scores.mean(), scores.sem()], axis=1)
    plain = found.index != "calibration_slope"
    assert_allclose(found[plain], expected[plain], rtol=1e-6)
    assert found["mean"].between(scores.min() - 1e-9, scores.max() + 1e-9).all()
    assert found.columns.to_list() == ["mean", "se"] and found.index.equals(scores.columns)


def test_small_folds_do_not_bias_r_squared_or_the_slope():
    model = SparseLM.from_formula("y ~ a + b", table())
    few, many = (model.assess(cv, lam=0.1)[-2:] for cv in (5, 40))
    assert (abs(many["mean"] - few["mean"]) < 2 * many.se).all() and (many.se < 0.1).all()
    by_r2, by_mse = (model.fit(cv=60, measure=name).cv.table["mean"] for name in ("r2", "mse"))
    assert_allclose(by_r2, 1 - by_mse / table().y.var(ddof=0))


def test_new_rows_keep_the_fits_coding_of_events(tmp_path):
    data = CASES["cox"].data().eval("dead = dead + 1")
    (res := CASES["cox"].fit(data)).save(tmp_path / "fit.penreg")
    for one in (res, loaded := penreg.load(tmp_path / "fit.penreg")):
        assert one.score(data[data.dead == 1]).isna().all()
    for call in (lambda: loaded.get_prediction, lambda: loaded.plot_survival(data, alpha=0.05)):
        with pytest.raises(NotAvailableError, match="Use predict_survival"):
            call()


def test_assess_follows_options_by_row_and_by_column():
    data = table()
    data.loc[0, "g"], folds = "aaa", np.arange(120) % 3
    weights, factors = np.arange(120) % 4 + 0.5, [1, 1, 1, 0, np.inf]
    model = SparseLM.from_formula(
        "y ~ g + a + b", data, var_weights=weights, offset=data.c.to_numpy(), penalty_factor=factors
    )
    named = data.assign(w=weights)
    options = {"var_weights": "w", "offset": "c", "penalty_factor": {"a": 0, "b": np.inf}}
    expected = SparseLM.from_formula("y ~ g + a + b", named, **options).assess(folds, inner_cv=3)
    assert_allclose(model.assess(folds, inner_cv=3), expected)


def test_assess_divides_frequency_weights_and_keeps_groups_whole():
    data = table(60).assign(n=np.arange(60) % 3 + 1)
    repeated = data.loc[data.index.repeat(data.n)].reset_index()
    weighted = SparseLM.from_formula("y ~ a + b", data, freq_weights="n").assess(lam=0.1)
    assert_allclose(weighted, SparseLM.from_formula("y ~ a + b", repeated).assess(lam=0.1))
    # Only a row's own copies can predict this response.
    repeated["y"] = np.random.default_rng(0).normal(size=60)[repeated["index"]]
    model = SparseLM.from_formula("y ~ C(index)", repeated)
    assert (
        model.assess(lam=0.01)["mean"]["r2"]
        > 0.5
        > 0
        > model.assess(lam=0.01, cv_groups="index")["mean"]["r2"]
    )


def test_assess_finds_no_skill_in_screened_noise():
    rng, y, found = np.random.default_rng(0), np.arange(100) % 2, []
    for _ in range(20):
        model = PenalizedGLM(y, X := rng.normal(size=(100, 2000)), family="binomial", screen="sis")
        found.append([model.fit(0.02).score(X, y)["auc"], model.assess(lam=0.02)["mean"]["auc"]])
    training, held_out = np.mean(found, axis=0)
    assert training > 0.8 and held_out == pytest.approx(0.5, abs=0.05)
