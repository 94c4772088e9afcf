"""Generalized mixed models, against quadrature and their optimality conditions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import penreg
from penreg import PenalizedGLMM

FAMILIES = ["binomial", "poisson", "negative_binomial"]


def visits(family, seed=0, groups=40, spread=0.8):
    rng, ids = np.random.default_rng(seed), np.arange(groups).repeat(8)
    data = pd.DataFrame(rng.normal(size=(len(ids), 4)), columns=list("abcd"))
    eta = (data.a - data.b) * 0.7 + spread * rng.normal(size=groups)[ids]
    mean = np.exp(eta) * (rng.gamma(2, 0.5, len(ids)) if family == "negative_binomial" else 1)
    y = rng.random(len(ids)) < expit(1.5 * eta) if family == "binomial" else rng.poisson(mean)
    return data.assign(y=1.0 * y, id=ids, item=np.tile(np.arange(8), groups))


def model(family, data, terms="a + b + (1 | id)", **options):
    return PenalizedGLMM.from_formula(f"y ~ {terms}", data, family=family, **options)


def integrated(family, data, columns, theta):
    """Return the log-likelihood by the trapezoid rule. `theta` ends in the SD, and any θ."""
    grid, count = np.linspace(-7, 7, 141), len(columns) + 1
    fixed = theta[0] + data[columns].to_numpy() @ theta[1:count]
    eta, y = fixed[:, None] + theta[count] * grid, data.y.to_numpy()[:, None]
    if family == "binomial":
        logs = y * eta - np.logaddexp(0, eta)
    elif family == "poisson":
        logs = stats.poisson.logpmf(y, np.exp(eta))
    else:
        logs = stats.nbinom.logpmf(y, theta[-1], theta[-1] / (theta[-1] + np.exp(eta)))
    by_group = logs.reshape(-1, 8, len(grid)).sum(axis=1) + stats.norm.logpdf(grid)
    return (logsumexp(by_group, axis=1) + np.log(0.1)).sum()


def estimates(res, family):
    spread = np.sqrt(res.variance_components.value)
    return np.r_[res.params, spread, [res.theta] if family == "negative_binomial" else []]


@pytest.mark.parametrize("family", FAMILIES)
def test_quadrature_maximizes_the_integrated_likelihood(family):
    data = visits(family)
    res = model(family, data, quadrature_points=25).fit()
    theta, llf = estimates(res, family), lambda one: integrated(family, data, ["a", "b"], one)
    assert res.llf == pytest.approx(llf(theta), abs=1e-6)
    assert_allclose(approx_fprime(theta, llf, centered=True), 0, atol=1e-4)
    assert_allclose(res.bse**2, np.linalg.inv(-approx_hess(theta, llf)).diagonal()[:3], rtol=1e-3)
    assert np.all(np.abs(model(family, data).fit().params - res.params) < res.bse / 3)


@settings(max_examples=10)
@given(st.sampled_from(FAMILIES), st.sampled_from([0.01, 0.05]), st.integers(0, 99))
def test_the_lasso_meets_its_optimality_conditions(family, lam, seed):
    data, options = visits(family, seed), {"penalty": "lasso", "standardize": False}
    res = model(family, data, ". - item + (1 | id)", quadrature_points=25, **options).fit(lam)
    theta = estimates(res, family)
    slopes = approx_fprime(theta, lambda one: integrated(family, data, list("abcd"), one)) / 320
    assert_allclose(slopes[[0, 5]], 0, atol=1e-5)
    selected = theta[1:5] != 0
    assert_allclose(slopes[1:5][selected], lam * np.sign(theta[1:5][selected]), atol=1e-5)
    assert np.all(np.abs(slopes[1:5]) < lam + 1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["lasso", "mcp", "elastic_net", "adaptive_lasso"])
def test_tuned_fits_find_the_signals(family, penalty):
    res = model(family, visits(family), ". + (1 | id) + (1 | item)", penalty=penalty).fit(n_lams=12)
    assert {"a", "b"} <= {*res.selected} and res.converged
    assert res.summary_frame().pvalue["a"] < 1e-3 and len(res.path.table) >= 12


def test_whole_groups_are_cross_validated():
    data = visits("poisson")
    options, folds = {"penalty": "lasso", "quadrature_points": 25}, data.id % 4
    res = model("poisson", data, **options).fit("cv", cv=folds, lams=[0.05])
    total = 0
    for fold in range(4):
        own = model("poisson", data[folds != fold], **options).fit(0.05)
        total += integrated("poisson", data[folds == fold], ["a", "b"], estimates(own, "poisson"))
    assert res.cv.table["mean"].iloc[0] == pytest.approx(-2 * total / 320, rel=1e-5)


def test_no_variance_is_a_singular_fit_that_equals_the_glm():
    data = visits("poisson", groups=1).loc[np.tile(np.arange(8), 10)].reset_index()
    res = model("poisson", data.assign(id=np.arange(80) // 8)).fit()
    plain = penreg.PenalizedGLM.from_formula("y ~ a + b", data, family="poisson").fit(0)
    assert res.singular and res.converged and res.variance_components.group.to_list() == ["id"]
    assert_allclose(np.r_[res.params, res.bse], np.r_[plain.params, plain.bse], atol=1e-5)
    assert res.compare_lr_test(plain) == pytest.approx((0, 1, 1), abs=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("terms", ["a + b + (1 | id)", "a + b + (a | id) + (1 | item)"])
def test_predictions_survive_saving(family, terms, tmp_path):
    data = visits(family)
    res, inverse = model(family, data, terms).fit(), expit if family == "binomial" else np.exp
    fixed = res.model.exog @ res.params
    res.save(tmp_path / "fit.penreg")
    for one in (res, penreg.load(tmp_path / "fit.penreg"), pickle.loads(pickle.dumps(res))):
        assert_allclose(one.predict(data.assign(id=-1, item=-1)), inverse(fixed))
        assert_allclose(one.predict(data), res.fittedvalues)
        assert_allclose(one.get_prediction(data).predicted_mean, inverse(fixed))
        assert one.score(data)["deviance"] < one.score(data, random_effects=False)["deviance"]
        assert str(one.summary()) == str(res.summary())
    assert res.plot_effect("a", Figure().subplots()).lines


def test_weights_offsets_and_counts_of_trials():
    data = visits("binomial").assign(k=np.tile([1, 3], 160))
    res = model("binomial", data.loc[data.index.repeat(data.k)].reset_index()).fit()
    table = "cbind(y * k, k - y * k) ~ a + b + (1 | id)"
    counted = PenalizedGLMM.from_formula(table, data, family="binomial").fit()
    for one in (model("binomial", data, freq_weights="k").fit(), counted):
        assert_allclose(one.params, res.params, atol=1e-6)
    shifted = model("binomial", data, "a + b + offset(2 * a) + (1 | id)", freq_weights="k").fit()
    assert_allclose(shifted.params, res.params - [0, 2, 0], atol=1e-6)


def test_overdispersion_is_warned_of():
    data = visits("negative_binomial")
    with pytest.warns(penreg.PenregWarning, match="family='negative_binomial'"):
        model("poisson", data.assign(y=4 * data.y)).fit().summary()


@pytest.mark.parametrize(
    ("family", "terms", "options", "message"),
    [
        ("gaussian", "a + (1 | id)", {}, "use QGaussianLMM"),
        ("binomial", "a", {}, "no random effects"),
        ("binomial", "a + (a | id)", {"quadrature_points": 5}, "one random effect"),
        ("binomial", "a + (1 | id:item)", {}, "too few rows"),
        ("binomial", "I(y + a / 99) + (1 | id)", {}, "separat"),
    ],
)
def test_refusals(family, terms, options, message):
    with pytest.raises(ValueError, match=message):
        model(family, visits("binomial"), terms, **options).fit()


@pytest.mark.parametrize("points", [1, 7])
@pytest.mark.parametrize("size", [1e4, 1e7])
def test_huge_counts_have_the_errors_of_their_groups_logs(size, points):
    rng, ids = np.random.default_rng(0), np.arange(40).repeat(4)
    effects, treated = rng.normal(size=40), np.arange(40) % 2
    data = pd.DataFrame(
        {"id": ids, "a": treated[ids], "y": rng.poisson(size * np.exp(effects[ids]))}
    )
    res = model("poisson", data, "a + (1 | id)", quadrature_points=points).fit()
    logs = np.log(data.groupby("id").y.mean().to_numpy())
    variance = np.mean([logs[treated == k].var() for k in (0, 1)])
    assert_allclose(res.bse**2, [variance / 20, variance / 10], rtol=5e-3)


def test_likelihoods_that_do_not_compare_are_refused():
    data = visits("binomial")
    larger = model("binomial", data).fit()
    with pytest.raises(ValueError, match="one quadrature_points"):
        larger.compare_lr_test(model("binomial", data, "a + (1 | id)", quadrature_points=5).fit())
    for terms in ["c + (1 | id)", "a + (1 | item)", "a + offset(c / 9) + (1 | id)"]:
        with pytest.raises(ValueError, match="no special case"):
            larger.compare_lr_test(model("binomial", data, terms).fit())
    assert larger.compare_lr_test(model("binomial", data, "I(a - b) + (1 | id)").fit()).df == 1


def test_a_response_that_is_constant_within_groups_is_refused():
    data = visits("binomial")
    with pytest.raises(penreg.NoEstimateError, match="never varies within a group"):
        model("binomial", data.assign(y=data.id % 2)).fit()


def test_the_number_of_trials_is_no_copy_of_the_response():
    data = visits("binomial").assign(size=np.tile([2, 3, 4, 5], 80))
    formula = "cbind(y, size - y) ~ size + (1 | id)"
    assert PenalizedGLMM.from_formula(formula, data, family="binomial").fit().params["size"] < 0


def test_millions_of_trials_give_the_variance_of_the_logits():
    logits = np.random.default_rng(0).normal(size=15)
    events = np.round(1e8 * expit(logits))
    data = pd.DataFrame({"id": np.arange(15), "y": events, "rest": 1e8 - events})
    res = PenalizedGLMM.from_formula("cbind(y, rest) ~ 1 + (1 | id)", data, family="binomial").fit()
    assert res.variance_components.value[0] == pytest.approx(logits.var(), rel=1e-3)
