import doctest
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import erfcx

import penreg
from penreg import thresholding as th

RULES = ["soft", "hard", "scad", "mcp"]
SEEDED = settings(max_examples=25, deadline=None, derandomize=True)


def apply(rule, z, lam, gamma=3.7):
    return getattr(th, rule)(z, lam, *[gamma] * (rule in ("scad", "mcp")))


def integral(function, edges):
    return sum(quad(function, *ends, epsabs=1e-12, epsrel=1e-12)[0] for ends in pairwise(edges))


def sparse_means(seed=0, n=200):
    rng = np.random.default_rng(seed)
    theta = rng.normal(4, 1, n) * (rng.random(n) < 0.1)
    return theta, theta + rng.normal(size=n)


@SEEDED
@given(st.floats(-8, 8), st.floats(0.1, 2), st.floats(2.2, 6))
def test_each_rule_minimizes_its_penalized_square(z, lam, gamma):
    penalties = {"soft": penreg.Lasso(), "scad": penreg.SCAD(gamma), "mcp": penreg.MCP(gamma)}
    for rule in RULES:
        thetas = np.append(apply(rule, z, lam, gamma), [0, *np.linspace(-9, 9, 3001)])
        cost = lam**2 / 2 * (thetas != 0)
        if rule != "hard":
            cost = penalties[rule].value(np.abs(thetas), np.full(len(thetas), lam))
        values = (z - thetas) ** 2 / 2 + cost
        assert values[0] <= values.min() + 1e-12


@pytest.mark.parametrize("z", [0.5, -2.0, 5.0])
def test_the_hierarchical_estimate_is_the_joint_minimum(z):
    found = minimize(
        lambda x: (abs(z) - x[0]) ** 2 / 2 + x[1] * x[0] + 1.5 * (x[1] - 1) ** 2,
        [1, 1],
        bounds=[(0, None)] * 2,
        tol=1e-14,
    )
    np.testing.assert_allclose(th.hierarchical(z, 1, 3), found.x * [np.sign(z), 1], atol=1e-6)


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-10, 10), st.floats(0, 3), st.floats(2.05, 8), st.floats(0.3, 3))
def test_the_risk_is_the_integral_of_the_squared_error(rule, theta, lam, gamma, sigma):
    bends = np.outer([-lam, lam], [1, 2, gamma]).ravel()
    edges = np.unique(np.clip([-99, 99, theta, *bends], theta - 12 * sigma, theta + 12 * sigma))

    def error(z):
        density = np.exp(-(((z - theta) / sigma) ** 2) / 2) / np.sqrt(2 * np.pi) / sigma
        return (apply(rule, z, lam, gamma) - theta) ** 2 * density

    found = th.risk(theta, lam, rule, gamma=gamma, sigma=sigma)
    assert found == pytest.approx(integral(error, edges), abs=1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_bayes_risks_match_quadrature(rule):
    lam, sigma, rate = 2.5, 1.3, 2.5 / 1.3**2
    rates = stats.truncnorm(-rate * 3.7**0.5 * sigma, np.inf, rate, 1 / (3.7**0.5 * sigma))
    # Gauss's rule for θ = tan(u), and for the hierarchical prior's rate.
    u, w = np.polynomial.legendre.leggauss(600)
    theta, weights = np.tan((u + 1) * np.pi / 4), w * np.pi / 2 / np.cos((u + 1) * np.pi / 4) ** 2
    r = np.exp(-20 + (u + 1) * 11.5)
    densities = {
        "laplace": stats.laplace.pdf(theta, scale=1 / rate),
        "hierarchical": np.exp(-np.outer(theta, r)) @ (r**2 / 2 * rates.pdf(r) * w * 11.5),
        stats.norm(0, 2): stats.norm.pdf(theta, 0, 2),
    }
    risks = th.risk(theta, lam, rule, sigma=sigma)
    for prior, density in densities.items():
        found = th.bayes_risk(lam, rule, sigma=sigma, prior=prior)
        assert found == pytest.approx(weights @ (density * risks), abs=1e-8)


@pytest.mark.parametrize("rule", ["soft", "scad", "mcp"])
def test_sure_is_unbiased(rule):
    theta, rng = np.tile([0, 0, 1, -2, 5, 9], 50), np.random.default_rng(0)
    draws = [th.sure(rng.normal(theta, 1.5), 2, rule, sigma=1.5) for _ in range(2000)]
    truth = th.risk(theta, 2, rule, sigma=1.5).sum()
    assert abs(np.mean(draws) - truth) < 3 * np.std(draws) / np.sqrt(2000) < 0.01 * truth


def test_gcv_is_the_sources_formula():
    z = sparse_means()[1]
    leverage = np.clip(3.7 / 2.7 * (1 - 1.5 / np.abs(z)), 0, 1)
    assert th.gcv(z, 1.5) == pytest.approx(
        np.mean((z - leverage * z) ** 2) / (1 - leverage.mean()) ** 2
    )
    assert th.gcv(z, 0) == 0


def test_the_empirical_bayes_threshold_is_where_the_posterior_median_leaves_zero():
    z = sparse_means(n=60, seed=2)[1]

    def joint(u, x):
        slab = (1 - abs(u) * np.sqrt(np.pi / 2) * erfcx(abs(u) / np.sqrt(2))) / np.sqrt(2 * np.pi)
        return slab * np.exp(-((x - u) ** 2) / 2) / np.sqrt(2 * np.pi)

    def sides(x):
        return [quad(joint, *ends, (x,))[0] for ends in ((-20, 0), (0, 20))]

    threshold, marginals = th.empirical_bayes_threshold(z), np.array([sum(sides(x)) for x in z])
    below, above = sides(threshold)
    share = 1 / (1 + (above - below) / stats.norm.pdf(threshold))
    score = (marginals - stats.norm.pdf(z)) / (share * marginals + (1 - share) * stats.norm.pdf(z))
    assert abs(score.sum()) < 1e-5
    assert th.empirical_bayes_threshold(3 * z, sigma=3) == pytest.approx(3 * threshold)
    assert th.empirical_bayes_threshold(np.zeros(50)) == pytest.approx(np.sqrt(2 * np.log(50)))
    assert th.empirical_bayes_threshold(np.full(50, 1e3)) == 0


@pytest.mark.parametrize("rule", ["soft", "scad", "mcp"])
@pytest.mark.parametrize("strategy", ["eb", "sure", "sure_both", "eb_sure", "eb_gcv"])
def test_each_strategy_minimizes_what_it_says(rule, strategy):
    theta, z = sparse_means()
    found = th.denoise(z, rule, strategy, sigma=1)
    gamma = 3.7 if rule == "soft" else found.gamma
    assert ((found.estimate - theta) ** 2).mean() < ((z - theta) ** 2).mean()
    np.testing.assert_array_equal(found.estimate, apply(rule, z, found.lam, gamma))
    eb = strategy.startswith("eb")
    lams = (
        [th.empirical_bayes_threshold(z)] if eb else np.linspace(0, np.sqrt(2 * np.log(200)), 200)
    )
    score = th.gcv if strategy == "eb_gcv" else th.sure
    gammas = [{"scad": 3}.get(rule, 2), 10] if "_" in strategy else [3.7]
    others = min(score(z, lam, rule, gamma=one) for lam in lams for one in gammas)
    assert score(z, found.lam, rule, gamma=gamma) <= others + 1e-9


def test_labels_gaps_and_units_are_kept():
    z = pd.Series(sparse_means()[1], index=np.arange(200)[::-1], dtype="Float64").mask(
        lambda s: s < -2
    )
    one, two = th.denoise(z), th.denoise(1e6 * z)
    assert one.estimate.isna().equals(z.isna()) and one.sigma == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(two.estimate, 1e6 * one.estimate, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: th.scad(1, 1, 2), "gamma must be"),
        (lambda: th.soft(["a"], 1), "must hold numbers"),
        (lambda: th.soft([np.inf], 1), "infinite"),
        (lambda: th.denoise([1, 2], "hard", "sure"), "no SURE"),
        (lambda: th.denoise([0, 0, 1]), "Give sigma"),
        (lambda: th.denoise([]), "no values"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_names_are_documented():
    reference = (Path(__file__).parents[2] / "docs" / "thresholding.md").read_text()
    assert all(f"`{name}" in reference for name in th.__all__)
    assert doctest.testmod(th.rules).failed == doctest.testmod(th.tuning).failed == 0


def test_choosing_gamma_too_does_not_chase_a_gap_in_the_data():
    theta = 5.0 * (np.arange(500) < 20)
    draws = theta + np.random.default_rng(0).normal(size=(10, 500))
    both, one = (
        sum(((th.denoise(z, "mcp", strategy, sigma=1).estimate - theta) ** 2).sum() for z in draws)
        for strategy in ("sure_both", "sure")
    )
    assert both < 1.5 * one
