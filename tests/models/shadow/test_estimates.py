import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import penreg
from penreg import PenregWarning, ShadowLinear
from penreg.losses.pairwise import Pairwise
from tests.models.shadow.support import FORMULA, draw, pairs, theta
from tests.support import slope


def model(data, **options):
    return ShadowLinear.from_formula(FORMULA, data, shadow="z", **options)


@pytest.mark.parametrize("binary", [False, True])
def test_it_is_statsmodels_logistic_regression_on_the_pairs(binary):
    data = draw(binary=binary, n=200)
    order, columns, offset = pairs(data)
    expected = sm.Logit(order, columns, offset=offset).fit(disp=0, tol=1e-12).params
    res = model(data).fit()
    np.testing.assert_allclose(theta(res), expected, atol=1e-8)
    assert (res.nobs, res.n_pairs) == (200, len(order))


def test_the_shadow_takes_a_formula_of_its_own():
    data = draw().assign(extra=np.arange(150) % 7)
    order, columns, offset = pairs(data, pd.concat([data.a, data.a**2, data.extra], axis=1))
    expected = sm.Logit(order, columns, offset=offset).fit(disp=0, tol=1e-12).params
    res = model(data, shadow_formula="~ a + I(a**2) + extra").fit()
    np.testing.assert_allclose(theta(res), expected, atol=1e-8)


# Clarabel may stop just short of these tolerances, which are far tighter than the comparison.
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("lam", [0, 0.02])
def test_it_is_cvxpys_solution(lam):
    data = draw(n=100)
    order, columns, offset = pairs(data)
    x, signs = cp.Variable(4), np.where(order, -1, 1)
    sizes = data.dropna()[["a", "b", "c"]].std(ddof=0).to_numpy() * data.z.std(ddof=0)
    loss = cp.sum(cp.logistic(cp.multiply(signs, columns @ x + offset)))
    problem = cp.Problem(cp.Minimize(loss + len(order) * lam * sizes @ cp.abs(x[1:])))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-12, tol_feas=1e-10)
    np.testing.assert_allclose(theta(model(data, penalty="lasso").fit(lam)), x.value, atol=1e-6)


@pytest.mark.parametrize(
    "penalty", [penreg.ElasticNet(), penreg.MCP(), penreg.SCAD(), penreg.LogPenalty(2)], ids=repr
)
def test_other_penalties_are_stationary(penalty):
    data, lam = draw(), 0.03
    (order, columns, offset), res = pairs(data), model(data, penalty=penalty).fit(lam)
    sizes = data.dropna()[["y", "a", "b", "c"]].std(ddof=0).to_numpy() * data.z.std(ddof=0)
    score = (order - expit(columns @ theta(res) + offset)) @ columns / len(order) / sizes
    beta, share = (theta(res) * sizes)[1:], penalty.l1_share
    push, held = score[1:] - lam * (1 - share) * beta, slope(penalty, np.abs(beta), lam * share)
    gaps = np.where(beta != 0, np.abs(push - np.sign(beta) * held), np.abs(push) - held)
    assert max(abs(score[0]), gaps.max()) < 1e-5 * lam


def test_bic_is_the_sources():
    data = draw(n=300)
    res, (order, columns, offset) = model(data, penalty="adaptive_lasso").fit(), pairs(data)
    betas, n = res.path.params.to_numpy(), res.n_complete
    thetas = np.column_stack([np.ones(len(betas)), betas]) * res.path.table[["shadow_coef"]].values
    losses = np.logaddexp(0, np.where(order, -1, 1) * (thetas @ columns.T + offset)).mean(axis=1)
    bic = 2 * losses + np.count_nonzero(betas, axis=1) * np.log(n) / n
    assert res.lam == res.path.lams[bic.argmin()] and res.selected == ["a", "b"]
    assert res.bic == pytest.approx(n * bic.min())


def test_clear_terms_that_bic_drops_get_a_warning_and_a_rule_that_keeps_them():
    rng, beta = np.random.default_rng(0), np.array([-0.5, 1, -1, 1.5])
    U = rng.normal(0.5, 1, size=(500, 4))
    z = U @ beta + rng.normal(size=500)
    y = U @ beta + 0.5 * z + rng.normal(size=500)
    sparse = ShadowLinear(np.where(y < 3, y, np.nan), U, shadow=z, penalty="adaptive_lasso")
    with pytest.warns(PenregWarning, match="clearly nonzero.*wald_bic"):
        assert "wald_bic" in sparse.fit().summary(None).as_text()
    assert len(sparse.fit("wald_bic").selected) == 4


@pytest.mark.parametrize("rule", ["bic", "wald_bic", "cv"])
@pytest.mark.parametrize("penalty", ["adaptive_lasso", "mcp"])
def test_units_do_not_change_the_choice(rule, penalty):
    data = draw(n=200)
    other = data.assign(y=1e3 * data.y + 1e6, a=data.a / 1e4, b=data.b + 1e5, z=7 - 50 * data.z)
    one, two = (model(d, penalty=penalty).fit(rule, cv=3, n_lams=15) for d in (data, other))
    np.testing.assert_allclose(two.params, one.params * [1e7, 1e3, 1e3], rtol=1e-5)
    assert two.shadow_coef == pytest.approx(one.shadow_coef / -5e4, rel=1e-5)


def test_whole_weights_are_repeated_rows():
    data = draw().assign(w=np.arange(150) % 3)
    one, two = model(data, freq_weights="w").fit(), model(data.loc[data.index.repeat(data.w)]).fit()
    pd.testing.assert_frame_equal(one.inference().table, two.inference().table, rtol=1e-7)
    assert one.bic == pytest.approx(two.bic)


def test_an_offset_comes_off_the_response():
    data = draw()
    res = model(data, offset=2 * data.b).fit()
    np.testing.assert_allclose(res.params, model(data).fit().params - [0, 2, 0], atol=1e-7)


def test_a_subset_of_the_pairs_is_seeded_and_nearly_as_precise():
    large = model(draw(n=1200))
    whole, some = large.fit(), large.fit(max_pairs=20_000)
    assert 15_000 < some.n_pairs <= 20_000 and "a subset" in some.summary().as_text()
    assert (np.abs(some.params - whole.params) < whole.bse).all()
    np.testing.assert_allclose(some.bse, whole.bse, rtol=0.2)
    assert some.params.equals(large.fit(max_pairs=20_000, n_jobs=1).params)
    assert not some.params.equals(large.fit(max_pairs=20_000, seed=1).params)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 200), st.integers(1, 3), st.floats(0.01, 30), st.integers(0, 99))
def test_the_sums_are_those_of_stored_pairs(size, blocks, spread, seed):
    rng, n = np.random.default_rng(seed), size * blocks
    (z, eta), w, rows = rng.normal(size=(2, n)), rng.uniform(0.5, 2, n), rng.normal(size=(2, n))
    loss, eta = Pairwise(z, w, False, np.ones(n), blocks), eta * spread
    i, j = np.array(np.triu_indices(n, 1))
    i, j = i[i // size == j // size], j[i // size == j // size]
    gaps, weights = z[i] - z[j], w[i] * w[j] / (w[i] @ w[j])
    t, steps = gaps * (eta[i] - eta[j]), gaps * (rows[:, i] - rows[:, j])
    close = {"rtol": 1e-10, "atol": 1e-14}
    np.testing.assert_allclose(loss.value(eta), weights @ np.logaddexp(0, -t), **close)
    np.testing.assert_allclose(rows @ loss.residual(eta), steps @ (weights * expit(-t)), **close)
    hessian = (steps * weights * expit(t) * expit(-t)) @ steps.T
    np.testing.assert_allclose(loss.differences(eta, rows), hessian, **close)


def test_threads_do_not_change_the_sums():
    z, eta = np.random.default_rng(0).normal(size=(2, 6500))
    one, two = (Pairwise(z, np.ones(6500), False, np.ones(6500), 1, jobs) for jobs in (1, 2))
    assert np.array_equal(one.residual(eta), two.residual(eta))
    assert one.value(eta) == two.value(eta)
