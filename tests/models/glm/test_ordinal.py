import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

import penreg
from tests.models.glm.other_families import model, table


def chances(cuts, etas):
    """The classes' probabilities, given a linear predictor at each threshold."""
    return np.diff(expit(np.asarray(cuts) - etas), prepend=0, append=1, axis=1)


def test_statsmodels_agrees():
    data = table()
    res = model("ordinal", data).fit(0)
    X = res.model.exog - res.model.exog.mean()
    theirs = OrderedModel(data.grade, X / X.std(), distr="logit").fit(method="newton", disp=False)
    np.testing.assert_allclose(res.params * X.std(), theirs.params[:6], atol=1e-6)
    np.testing.assert_allclose(res.predict(), theirs.predict(), atol=1e-6)
    assert list(res.thresholds.index) == ["none|mild", "mild|bad", "bad|worst"]
    assert list(res.predict(which="class")) == list(res.predict().idxmax(axis=1))


def test_two_classes_are_a_logistic_model():
    data = table().assign(grade=lambda rows: rows.grade > "mild")
    ours, theirs = (model("ordinal", data, family=one).fit(0.02) for one in ("ordinal", "binomial"))
    np.testing.assert_allclose([-ours.thresholds.item(), *ours.params], theirs.params, atol=1e-7)
    for options in ({}, {"cov_type": "HC0"}):
        errors = [*ours.threshold_inference(**options).std_err, *ours.inference(**options).bse]
        np.testing.assert_allclose(errors, theirs.inference(**options).bse, rtol=1e-6)


def test_the_sandwich_and_the_score_test_follow_from_the_likelihood():
    data = table(300)
    res, X = model("ordinal", data, "a + d").fit(0), data[["a", "d"]].to_numpy()
    own = data.grade.cat.codes.to_numpy()[:, None] == np.arange(4)

    def logs(values):
        changes = np.outer(X[:, 0], np.append(0, values[5:])) if len(values) > 5 else 0
        return np.log(chances(values[2:5], (X @ values[:2])[:, None] + changes))

    def derivative(function, at):
        return approx_fprime(at, lambda values: function(values).ravel(), 1e-4, centered=True)

    estimate = np.append(res.params, res.thresholds)
    scores = derivative(lambda at: logs(at)[own], estimate)
    hessian = derivative(lambda at: derivative(lambda b: logs(b)[own], at).sum(axis=0), estimate)
    errors = np.linalg.norm(np.linalg.solve(hessian, scores.T), axis=1)
    ours = [*res.inference(cov_type="HC0").bse, *res.threshold_inference(cov_type="HC0").std_err]
    np.testing.assert_allclose(ours, errors, rtol=1e-5)

    slopes = derivative(logs, np.append(estimate, [0, 0]))
    score, information = own.ravel() @ slopes, slopes.T * np.exp(logs(estimate)).ravel() @ slopes
    statistic, tests = score @ np.linalg.solve(information, score), res.test_proportional_odds()
    np.testing.assert_allclose(tests.loc["a"], [statistic, 2, stats.chi2.sf(statistic, 2)], 1e-5)
    assert tests.df.to_dict() == {"a": 2, "d": 2, "GLOBAL": 4}


def test_the_test_finds_an_effect_on_the_spread():
    data = table(600)
    latent = data.a + np.random.default_rng(1).logistic(size=600) * np.exp(data.d / 4 + 0.75)
    tests = model("ordinal", data.assign(grade=np.digitize(latent, [-1, 0, 1]))).fit(0)
    pvalues = tests.test_proportional_odds().pvalue
    assert pvalues["d"] < 1e-6 and pvalues["GLOBAL"] < 1e-4 and pvalues["c"] > 0.01


@pytest.mark.parametrize("kind", [str, "category"])
def test_labels_need_an_order(kind):
    data = table().assign(grade=lambda rows: rows.grade.astype(str).astype(kind))
    with pytest.raises(ValueError, match=r"labels without an order.*ordered=True"):
        model("ordinal", data)
    formula = "factor(grade, levels=c('none', 'mild', 'bad', 'worst')) ~ a"
    res = penreg.PenalizedGLM.from_formula(formula, data, family="ordinal").fit(0)
    pd.testing.assert_series_equal(res.thresholds, model("ordinal", terms="a").fit(0).thresholds)


@pytest.mark.parametrize("code", [-5, 1.5, 9])
def test_a_class_seen_once(code):
    data = table().assign(grade=lambda rows: rows.grade.cat.codes.astype(float))
    data.loc[0, "grade"] = code
    res = model("ordinal", data).fit(n_lams=10)
    assert res.thresholds.is_monotonic_increasing and np.isfinite(res.cv.table).all().all()
    np.testing.assert_allclose(res.cv.predictions.sum(axis=1), 1)
    assert res.model.assess(3, lam=0.01).notna().all().all()


def test_separation_has_no_unpenalized_fit():
    data = table().assign(grade=lambda rows: np.digitize(rows.a, [-1, 0, 1]))
    with pytest.raises(penreg.NoEstimateError, match="put the classes in order"):
        model("ordinal", data).fit(0)
    # Only the top class has this level.
    data = table().assign(g=lambda rows: rows.g.mask((rows.grade == "worst") & (rows.a > 1), "z"))
    with pytest.raises(penreg.NoEstimateError, match="put the classes in order"):
        model("ordinal", data).fit(0)
    assert model("ordinal", data).fit(0.01).params["g[T.z]"] > 0


def test_a_polars_enum_is_ordered_and_the_regressor_refuses_classes():
    import polars as pl

    from penreg.sklearn import PenalizedRegressor

    rng, levels = np.random.default_rng(0), ["low", "mid", "high"]
    x = rng.normal(size=90)
    codes = np.digitize(x + rng.logistic(size=90), [-1, 1])
    data = pl.DataFrame({"x": x, "y": pl.Series([levels[k] for k in codes], dtype=pl.Enum(levels))})
    res = penreg.PenalizedGLM.from_formula("y ~ x", data, family="ordinal").fit(0)
    theirs = penreg.PenalizedGLM(codes, x[:, None], family="ordinal").fit(0)
    np.testing.assert_allclose(res.params, theirs.params)
    with pytest.raises(ValueError, match="is for classes"):
        PenalizedRegressor(family="ordinal", lam=0.1).fit(x[:, None], codes)
