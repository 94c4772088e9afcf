import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import softmax

import penreg
from penreg import MixtureRegression, PenalizedGLM
from penreg.models.mixture.em import first_parameters
from penreg.models.mixture.em_step import EMStep, LostComponent, best_shares
from penreg.models.mixture.problem import Mixture
from tests.models.mixture.support import draw, log_likelihood, objective

FAMILIES = ["gaussian", "binomial", "poisson"]
PENALTIES = [
    penreg.Lasso(),
    penreg.Ridge(),
    penreg.ElasticNet(),
    penreg.MCP(),
    penreg.SCAD(l1_ratio=0.7),
    penreg.LogPenalty(2),
    penreg.GemanReynolds(2),
]
pytestmark = pytest.mark.filterwarnings("error")


def variance_of(family, separate=True):
    return {"variance": "separate"} if family == "gaussian" and separate else {}


@settings(max_examples=120)
@given(
    st.sampled_from(FAMILIES),
    st.sampled_from(PENALTIES),
    st.sampled_from([0, 0.003, 0.03, 0.3]),
    st.tuples(st.booleans(), st.booleans(), st.booleans(), st.booleans()),
    st.integers(1, 4),
    st.integers(0, 999),
)
def test_no_step_raises_the_objective(family, penalty, lam, flags, count, seed):
    mist, common, power, wide = flags
    X, y, _ = draw(family, 40, 60 if wide and lam else 5, seed)
    model = PenalizedGLM(y, X, family=family, penalty=penalty, convention="plain")
    mixture = Mixture.of(model.fit(1e3)._context.regression.base, common, int(power))
    weights = np.random.default_rng(seed).dirichlet(np.ones(count), 40).T
    em = EMStep(mixture, lam, np.arange(X.shape[1] + 1), mist)
    point = em.at(first_parameters(mixture, lam, weights).on(em.members))
    for _ in range(25):
        try:
            before, point = point.objective, em.step(point)
        except LostComponent:
            break
        assert point.objective <= before + 1e-9 * max(abs(before), 1)


@settings(max_examples=20)
@given(st.sampled_from(FAMILIES), st.sampled_from(PENALTIES), st.integers(0, 1), st.integers(0, 99))
def test_accelerated_cycles_fall_to_a_local_minimum(family, penalty, power, seed):
    X, y, labels = draw(family, 150, 4, seed)
    options = {"family": family, "penalty": penalty, "mixing_power": power, **variance_of(family)}
    res = MixtureRegression(y, X, **options).fit(0.01, start=labels)
    assert res.converged and np.diff(res.history).max() <= 1e-12

    def value(vector):
        params, logits, logs = np.split(vector, [10, 12])
        sigma = np.exp(logs) if family == "gaussian" else np.ones(2)
        parts = params.reshape(5, 2), softmax(logits), sigma
        return objective(family, X, y, *parts, penalty, 0.01, power)

    found = np.concatenate([res.params.to_numpy().ravel(), np.log(res.mixing), np.log(res.sigma)])
    assert value(found) == pytest.approx(res.history[-1], abs=1e-10)
    for step in 1e-4 * np.vstack([np.eye(14), -np.eye(14)]):
        assert value(found + step) >= value(found) - 1e-11


@given(st.lists(st.tuples(st.floats(1e-4, 1), st.floats(0, 5)), min_size=1, max_size=5))
def test_the_shares_are_the_minimum(pairs):
    sizes, costs = np.transpose(pairs)

    def value(shares):
        return costs @ shares - sizes @ np.log(shares)

    other = softmax(minimize(lambda logits: value(softmax(logits)), np.log(sizes)).x)
    found = best_shares(sizes, costs)
    assert found.sum() == pytest.approx(1) and value(found) <= value(other) + 1e-12


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "mcp", "scad", None])
def test_one_component_is_the_single_regression(family, penalty):
    X, y, _ = draw(family, p=6)
    options = {"family": family, "penalty": penalty, "offset": X[:, 0] / 10}
    options |= {"weights": np.linspace(0.5, 2, 200), "penalty_factor": [1, 0, 2, 1, 1, 1]}
    lam = 0.02 if penalty else 0
    res = MixtureRegression(y, X, n_components=1, **options).fit(lam)
    # In the scale-free form the threshold is lam·σ, while a ridge part is as it was.
    lam *= 1 if penalty == "ridge" else res.sigma[0]
    single = PenalizedGLM(y, X, convention="plain", **options).fit(lam)
    np.testing.assert_allclose(res.params[0], single.params, atol=1e-6)
    assert res.df_model == pytest.approx(single.df_model + 1 + (family == "gaussian"))
    if family != "gaussian" or penalty is None:
        assert res.llf == pytest.approx(single.llf)


def test_the_log_likelihood_is_scipys(family):
    X, y, _ = draw(family)
    res = MixtureRegression(y, X, family=family, n_components=2, **variance_of(family)).fit(0.01)
    assert res.llf == pytest.approx(log_likelihood(family, X, y, res.params, res.mixing, res.sigma))
    df = np.count_nonzero(res.params) + 1 + 2 * (family == "gaussian")
    assert res.bic == pytest.approx(df * np.log(200) - 2 * res.llf)
    entropy = -(res.posterior * np.log(res.posterior)).sum().sum()
    assert res.icl == pytest.approx(res.bic + 2 * entropy)


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_thresholding_steps_reach_the_same_fit(family, penalty):
    X, y, labels = draw(family, p=5)
    model = MixtureRegression(y, X, family=family, penalty=penalty, variance="common")
    exact, mist = (model.fit(0.02, start=labels, solver=solver) for solver in ("auto", "mist"))
    assert mist.converged and len(mist.history) > len(exact.history)
    np.testing.assert_allclose(mist.params, exact.params, atol=1e-5)


def test_counts_are_repeated_rows_and_sparse_is_dense(family):
    X, y, labels = draw(family)
    X[np.abs(X) < 0.3], counts = 0, np.arange(200) % 3
    repeated = MixtureRegression(y.repeat(counts, 0), X.repeat(counts, 0), family=family)
    expected = repeated.fit(0.02, start=labels.repeat(counts))
    weighted = MixtureRegression(y, sparse.csr_array(X), family=family, freq_weights=counts)
    res = weighted.fit(0.02, start=labels)
    pd.testing.assert_frame_equal(res.params, expected.params, atol=1e-6)
    assert (res.llf, res.icl) == pytest.approx((expected.llf, expected.icl))


def test_the_units_do_not_matter():
    X, y, _ = draw(p=5)
    units = np.array([1e-9, 1, 1e6, 1, 1])
    one, other = (
        MixtureRegression(*data, penalty="mcp", n_components=[1, 2]).fit()
        for data in [(y, X), (1e7 * y + 1e9, X * units + [0, 1e6, 0, 0, 0])]
    )
    assert other.lam == pytest.approx(one.lam)
    np.testing.assert_allclose(other.params[1:] * units[:, None] / 1e7, one.params[1:], atol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "mist"])
def test_bounds_hold_in_the_units_of_the_data(family, solver):
    X, y, labels = draw(family)
    model = MixtureRegression(y, 2 * X, family=family, bounds=(-0.4, 0.5))
    res = model.fit(0.005, start=labels, solver=solver)
    assert res.converged
    assert (res.params[1:].min().min(), res.params[1:].max().max()) == (-0.4, 0.5)
