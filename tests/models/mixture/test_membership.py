"""Mixtures of groups, and shares that depend on concomitants. flexmix is among R's comparisons."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, log_softmax, logsumexp
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import penreg
from penreg import MixtureRegression


def panel(groups=80, size=4, seed=0):
    rng, ids = np.random.default_rng(seed), np.arange(groups).repeat(size)
    data = pd.DataFrame(rng.normal(size=(len(ids), 2)), columns=["a", "b"])
    w, v = rng.normal(40, 10, groups), rng.normal(size=groups)
    second = (rng.random(groups) < expit((w - 45) / 8))[ids]
    y = np.where(second, -data.a, 1 + data.a) + rng.normal(size=len(ids)) * 0.8
    return data.assign(y=y, id=[f"s{k}" for k in ids], w=w[ids], v=v[ids], second=second)


def model(data, formula="y ~ a + b | id", **options):
    usual = {"n_components": 2, "penalty": None, "concomitant": "~ w + v"}
    return MixtureRegression.from_formula(formula, data, **usual | options)


def flat(res):
    return np.r_[res.params.T.to_numpy().ravel(), res.sigma.iloc[0], res.concomitant_params[1]]


def log_joints(data, theta, grouped):
    eta = theta[:6].reshape(2, 3) @ np.array([1 + 0 * data.a, data.a, data.b])
    densities = pd.DataFrame(stats.norm.logpdf(data.y.to_numpy(), eta, theta[6]).T, data.index)
    odds = theta[7] + theta[8] * data.w + theta[9] * data.v
    if grouped:
        densities, odds = densities.groupby(data.id).sum(), odds.groupby(data.id).first()
    return densities + log_softmax(np.outer(odds, [0, 1]), axis=1)


@pytest.mark.parametrize("grouped", [True, False])
def test_the_fit_maximizes_the_likelihood_whose_hessian_gives_its_errors(grouped):
    data = panel()
    res = model(data, "y ~ a + b" + " | id" * grouped).fit()

    def llf(theta):
        return logsumexp(log_joints(data, theta, grouped), axis=1).sum()

    assert res.llf == pytest.approx(llf(flat(res))) and res.df_model == 10
    errors = np.sqrt(np.linalg.inv(-approx_hess(flat(res), llf)).diagonal())
    assert_allclose(approx_fprime(flat(res), llf, centered=True) * errors, 0, atol=1e-4)
    ours = np.r_[res.bse.T.to_numpy().ravel(), res.sigma_bse.iloc[0], res.concomitant_bse[1]]
    assert_allclose(ours, errors, rtol=2e-3)
    joints = log_joints(data, flat(res), grouped)
    posterior = np.exp(joints.sub(logsumexp(joints, axis=1), axis=0))
    assert_allclose(res.posterior, posterior.loc[data.id] if grouped else posterior, atol=1e-10)
    assert "log odds of component 1 against 0" in str(res.summary())


def test_predictions_use_each_rows_own_shares(tmp_path):
    data, new = panel(), panel(10, seed=1)
    new.loc[:3, "w"] = np.nan
    res = model(data).fit()
    odds = res.concomitant_params[1]
    second = expit(odds.Intercept + odds.w * new.w + odds.v * new.v)
    means = res.predict(new, "components")
    res.save(tmp_path / "fit.penreg")
    for one in (res, penreg.load(tmp_path / "fit.penreg")):
        assert_allclose(one.predict(new, "shares")[1], second)
        assert_allclose(one.predict(new), means[0] * (1 - second) + means[1] * second)
        assert_allclose(one.get_prediction(new).predicted_mean, one.predict(new))
        assert_allclose(one.predict_posterior(data), res.posterior)
        assert one.score(data)["mse"] == pytest.approx((res.resid**2).mean())
    assert_allclose(res.predict(which="shares").mean(), res.mixing)
    assert res.predict_posterior(new).iloc[:4].isna().all(axis=None)


def test_the_ways_to_give_groups_agree_and_weights_count_rows():
    data = panel().assign(count=np.tile([1, 2, 3, 1], 80))
    options = {"n_components": 2, "penalty": None}
    res = MixtureRegression.from_formula("y ~ a + b | id", data, **options).fit()
    arrays = MixtureRegression(data.y, data[["a", "b"]], groups=data.id, **options).fit()
    assert_allclose(arrays.params, res.params, atol=1e-7)
    assert (res.labels == data.second).mean() > 0.95
    assert_allclose(
        arrays.predict_posterior(data[["a", "b"]], data.y, groups=data.id), res.posterior, atol=1e-6
    )
    counted = model(data, freq_weights="count").fit()
    repeated = model(data.loc[data.index.repeat(data["count"])].reset_index()).fit()
    assert_allclose(flat(counted), flat(repeated), atol=1e-5)
    assert_allclose(counted.bse, repeated.bse, rtol=1e-4)
    assert_allclose(counted.predict_posterior(data), counted.posterior)


@settings(max_examples=15)
@given(
    st.sampled_from(["lasso", "mcp", "elastic_net"]),
    st.integers(0, 1),
    st.booleans(),
    st.integers(0, 99),
)
def test_penalized_steps_never_raise_the_objective(penalty, power, grouped, seed):
    data = panel(60, seed=seed)
    options = {"penalty": penalty, "mixing_power": power, "concomitant_penalty_factor": 1}
    one = model(data, "y ~ a + b" + " | id" * grouped, **options)
    res = one.fit(0.02, start=data.second)
    assert res.converged and np.all(np.diff(res.history) < 1e-12)


def test_a_penalty_selects_among_the_concomitants():
    data = panel(200)
    res = model(data, penalty="mcp", n_components=[1, 2, 3], concomitant_penalty_factor=1).fit()
    assert res.n_components == 2 and res.selected == ["a"]
    assert res.concomitant_params[1].v == 0 < res.concomitant_params[1].w
    assert res.df_model == 7 and "penalized" in str(res.summary()).split("Shares")[1]


def test_folds_and_resamples_keep_the_groups_whole():
    data = panel()
    res = model(data, penalty="lasso").fit("cv", cv=np.arange(320) // 80, lams=[0.03], n_starts=2)
    total = 0
    for fold in range(4):
        test = data.index // 80 == fold
        own = model(data[~test], penalty="lasso").fit(0.03, n_starts=2)
        total += logsumexp(log_joints(data[test], flat(own), True), axis=1).sum()
    assert res.cv.table["mean"].iloc[0] == pytest.approx(-2 * total / 320, rel=1e-3)
    plain = model(data).fit()
    drawn = plain.inference("perturbation", n_draws=100)
    assert_allclose(drawn.bse, plain.bse.T.to_numpy().ravel(), rtol=0.35)
    with pytest.raises(ValueError, match="splits a group"):
        plain.inference("perturbation", groups=np.arange(320) % 20)


def test_concomitants_that_separate_the_components_are_warned_of():
    data = panel().assign(w=lambda frame: frame.v + 9 * frame.second)
    with pytest.warns(penreg.PenregWarning, match="concomitant variables separate"):
        model(data, concomitant="~ w").fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concomitant": "~ a"}, "varies within a group"),
        ({"concomitant": "~ w + I(2 * w)"}, "combination of the others"),
        ({"concomitant": "~ 0 + w"}, "needs its intercept"),
        ({"concomitant": ["w"]}, "must be text"),
        ({"groups": "id"}, "groups once"),
        ({"concomitant_penalty_factor": 1}, "needs a penalty"),
        ({"concomitant_penalty_factor": [1, 2, 3]}, "each of the 2 columns"),
        ({"n_components": 50}, "80 groups are too few"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        model(panel(), **options).fit()


def test_a_mixture_of_groups_is_assessed_on_new_groups():
    data = panel()
    found = model(data).assess(4, n_starts=2).loc["mse", "mean"]
    assert 1 < found / (model(data).fit().resid ** 2).mean() < 1.3
