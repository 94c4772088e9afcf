from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from penreg.design.response import Response
from penreg.losses import build_loss, read_family

N = 14
RNG = np.random.default_rng(0)
POSITIVE, COUNTS, BINARY = RNG.gamma(2, size=N), RNG.poisson(2, N), np.arange(N) % 2
SURVIVAL = np.column_stack([RNG.integers(0, 2, N), RNG.integers(2, 6, N), np.arange(N) % 4 > 0])
CASES = {
    "gaussian": (families.Gaussian(), POSITIVE),
    "gaussian log": (families.Gaussian(links.Log()), POSITIVE),
    "logit": (families.Binomial(), BINARY),
    "probit": (families.Binomial(links.Probit()), BINARY),
    "cloglog": (families.Binomial(links.CLogLog()), BINARY),
    "loglog": (families.Binomial(links.LogLog()), BINARY),
    "cauchit": (families.Binomial(links.Cauchy()), BINARY),
    "poisson": (families.Poisson(), COUNTS),
    "poisson sqrt": (families.Poisson(links.Sqrt()), COUNTS),
    "gamma": (families.Gamma(check_link=False), POSITIVE),
    "gamma log": (families.Gamma(links.Log()), POSITIVE),
    "inverse gaussian": (families.InverseGaussian(), POSITIVE),
    "negative binomial": (families.NegativeBinomial(alpha=0.7), COUNTS),
    "tweedie": (families.Tweedie(var_power=1.4), POSITIVE * BINARY),
    "multinomial": ("multinomial", np.arange(N) % 3),
    "two responses": ("gaussian", np.column_stack([POSITIVE, COUNTS])),
    "breslow": ("cox", SURVIVAL),
    "efron": ("cox", SURVIVAL),
}
STRATA = np.arange(N) % 3 // 2


def build(name, weights):
    family, y = CASES[name]
    kind, family = read_family(family)
    response = Response("y", y.astype(float), pd.RangeIndex(N), list("abc"[: y.size // N]))
    cox = (
        {"ties": name, "strata": STRATA}
        if CASES[name][0] == "cox"
        else {"ties": None, "strata": None}
    )
    loss = build_loss(kind, response, weights, True, family=family, **cox)
    return loss, np.random.default_rng(1).uniform(0.3, 1.2, loss.y.shape)


def differences(function, eta):
    steps = 1e-5 * np.eye(eta.size).reshape(-1, *eta.shape)
    return (
        np.array([np.ravel(function(eta + step) - function(eta - step)) for step in steps]) / 2e-5
    )


@pytest.mark.parametrize("name", CASES)
def test_derivatives(name):
    loss, eta = build(name, np.linspace(1, 3, N))
    assert_allclose(-loss.residual(eta).ravel(), differences(loss.value, eta).ravel(), atol=1e-8)
    hessian = np.diag(loss.curvature(eta).ravel())
    if loss.coupled:
        shared = loss.coupling(eta)(
            np.tile(np.eye(N), (loss.outputs, 1)), np.arange(loss.outputs).repeat(N)
        )
        hessian -= shared @ shared.T
    else:
        # The expected curvature is the observed one where the response is at its mean.
        loss = replace(loss, y=loss.mean(eta))
    assert_allclose(hessian, -differences(loss.residual, eta), atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_log_likelihood(name):
    (family, y), weights = (
        CASES[name],
        np.ones(N) if name in ("breslow", "efron") else np.arange(N) % 3 + 1.0,
    )
    loss, eta = build(name, weights)
    deviance = loss.deviance(loss.value(eta))
    if family == "cox":
        model = PHReg(y[:, 1], eta[:, None], y[:, 2], entry=y[:, 0] + 0.5, strata=STRATA, ties=name)
        expected = model.loglike(np.ones(1))
    elif family == "multinomial":
        expected = weights @ np.log(softmax(eta, axis=0)[y, np.arange(N)])
    elif family == "gaussian":
        expected = weights @ stats.norm.logpdf(y, eta.T, np.sqrt(deviance / weights.sum() / 2)).sum(
            axis=1
        )
    else:
        mean = family.link.inverse(eta)
        assert deviance == pytest.approx(family.deviance(y, mean, freq_weights=weights))
        scale = deviance / weights.sum() if loss.estimates_scale else 1
        expected = weights @ family.loglike_obs(y, mean, scale=scale)
    assert loss.log_likelihood(deviance) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "multinomial"])
def test_probabilities_far_out_give_finite_losses(name):
    loss, eta = build(name, np.ones(N))
    eta = (eta - 0.75) * 500
    assert np.isfinite(loss.value(eta)) and np.isfinite(loss.residual(eta)).all()
