"""statsmodels' families are known by what they are, and have a likelihood at any power."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from tests.support import fit

families, links = sm.families, sm.families.links


@pytest.fixture
def costs():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 2)), columns=["a", "b"])
    data["cost"] = rng.gamma(10, np.exp(1 + data.a / 2) / 10)
    return data.assign(visits=rng.poisson(data.cost), high=1 * (data.cost > 3))


@pytest.mark.parametrize(
    ("parent", "link", "response"),
    [
        (families.Gamma, links.Log, "cost"),
        (families.InverseGaussian, links.Log, "cost"),
        (families.Gaussian, links.Identity, "cost"),
        (families.Poisson, links.Log, "visits"),
        (families.Binomial, links.Probit, "high"),
    ],
)
@pytest.mark.parametrize("name", ["Mine", "Poisson"])
def test_a_subclass_is_its_parent_whatever_its_name(costs, parent, link, response, name):
    family = type(name, (parent,), {})(type("Logit", (link,), {})())
    res = fit(f"{response} ~ a", costs, 0, family=family)
    expected = sm.GLM.from_formula(f"{response} ~ a", costs, family=parent(link())).fit(tol=1e-13)
    assert_allclose(
        [*res.params, *res.bse, res.deviance],
        [*expected.params, *expected.bse, expected.deviance],
        rtol=1e-6,
    )


def test_a_family_whose_methods_disagree_is_refused(costs):
    family = families.Gamma(links.Log())
    family.variance = families.varfuncs.mu
    with pytest.raises(ValueError, match="deviance is not that of its variance"):
        fit("cost ~ a", costs, 0, family=family)


@pytest.mark.parametrize("rule", ["aic", "bic"])
@pytest.mark.parametrize("power", [0, 1, 1.5, 2, 2.5, 3])
def test_tweedie_criteria_find_a_strong_effect(costs, power, rule):
    res = fit("cost ~ a + b", costs, rule, family=families.Tweedie(var_power=power))
    assert "a" in res.selected and np.isfinite([res.aic, res.bic]).all()


@pytest.mark.parametrize("power", [1, 2, 2.5, 3])
def test_tweedie_likelihoods(costs, power):
    res = fit("cost ~ a", costs, 0, family=families.Tweedie(var_power=power))
    y, mean, scale = costs.cost, res.fittedvalues, res.deviance / 100
    if power == 2:
        expected = stats.gamma.logpdf(y, 1 / scale, scale=mean * scale).sum()
    elif power == 3:
        expected = stats.invgauss.logpdf(y, mean * scale, scale=1 / scale).sum()
    else:
        deviance = families.Tweedie(var_power=power).deviance(y, mean)
        expected = -(np.log(2 * np.pi * scale * y**power).sum() + deviance / scale) / 2
    assert res.llf == pytest.approx(expected, rel=1e-8)
