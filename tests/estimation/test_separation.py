"""Separation is reported where the estimate is infinite, and nowhere else."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

from penreg import ConvergenceWarning, NoEstimateError, PenalizedGLM

glm = PenalizedGLM.from_formula
FAMILIES = {
    "logistic": ("early", sm.families.Binomial()),
    "probit": ("early", sm.families.Binomial(sm.families.links.Probit())),
    "poisson": ("visits", sm.families.Poisson()),
}


def with_huge_value(value, n=150):
    """Row 0 is the first death. For any slope near the true one, a huge `a` fits it exactly."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    data["t"], data["e"] = rng.exponential(np.exp(-data.a - data.b / 2)), rng.random(n) < 0.8
    data["early"], data["visits"] = 1 * (data.t < data.t.median()), rng.poisson(np.exp(-data.a))
    data = data.sort_values("t", ignore_index=True)
    data.loc[0, ["a", "e", "visits"]] = value, True, 0
    return data


def intervals():
    rng, rows = np.random.default_rng(1), []
    for _ in range(100):
        x = rng.normal()
        for k in range(12):
            rows.append((k, k + 1, rng.random() < 1 - np.exp(-0.1 * np.exp(x)), x))
            if rows[-1][2]:
                break
    return pd.DataFrame(rows, columns=["start", "stop", "event", "v"])


def assert_same(res, expected):
    assert res.converged
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=2e-6)


@pytest.mark.parametrize("value", [999, 99_999, 1e6, 1e9])
@pytest.mark.parametrize("columns", ["a", "ab"])
def test_a_huge_value_on_the_first_death(value, columns):
    data = with_huge_value(value)
    data.loc[0, list(columns)] = value
    expected = sm.PHReg(data.t[1:], data[list("abc")][1:], data.e[1:]).fit()
    assert_same(glm("Surv(t, e) ~ a + b + c", data, family="cox").fit(0), expected)


@pytest.mark.parametrize(("row", "value"), [(0, 1e9), (70, -1e9)])
def test_a_huge_value_on_a_censored_row(row, value):
    data = with_huge_value(1.0)
    data.loc[row, ["a", "e"]] = value, False
    rest = data.drop(row)
    expected = sm.PHReg(rest.t, rest[list("abc")], rest.e).fit()
    assert_same(glm("Surv(t, e) ~ a + b + c", data, family="cox").fit(0), expected)


@pytest.mark.parametrize("value", [99_999, 1e9])
@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_huge_value_in_a_glm(name, form, value):
    data, (response, family) = with_huge_value(value), FAMILIES[name]
    X, y = data[list("abc")].to_numpy(), data[response]
    expected = sm.GLM(y[1:], sm.add_constant(X[1:]), family).fit(tol=1e-13)
    assert_same(PenalizedGLM(y, form(X), family=family).fit(0), expected)


def test_a_huge_value_under_a_bound():
    data = with_huge_value(1e9)
    res = glm("early ~ a + b", data, family="binomial", bounds=(None, {"b": 0.1})).fit(0)
    rest, family = data[1:], sm.families.Binomial()
    expected = sm.GLM(rest.early, sm.add_constant(rest.a), family, offset=0.1 * rest.b).fit()
    assert_allclose(res.params, [*expected.params, 0.1], rtol=1e-6)


def test_a_huge_value_does_not_end_a_nonconvex_path():
    data, options = with_huge_value(1e6), {"penalty": "mcp", "convention": "plain"}
    res = glm("Surv(t, e) ~ a + b + c", data, family="cox", **options).fit(0.01)
    assert_allclose(res.params, [1.076705, 0.512630, 0.110174], rtol=1e-4)  # coxph, without row 0


def test_a_huge_value_in_a_dask_frame():
    data = with_huge_value(99_999)
    res = glm("early ~ a + b", dd.from_pandas(data, 2), family="binomial").fit(0)
    expected = sm.Logit(data.early[1:], sm.add_constant(data[["a", "b"]][1:])).fit(disp=False)
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-5)


@pytest.mark.parametrize("value", [1e14, 1e30])
def test_a_value_beyond_the_digits_is_neither_separation_nor_convergence(value):
    with pytest.warns(ConvergenceWarning, match="dwarfs"):
        assert not glm("early ~ a + b", with_huge_value(value), family="binomial").fit(0).converged


@pytest.mark.parametrize("drift", [8, -1e4, 1e8])
def test_a_covariate_that_drifts_with_time(drift):
    data = intervals().eval(f"v = v + {drift} * start")
    res = glm("Surv(start, stop, event) ~ v", data, family="cox").fit(0)
    assert_allclose([res.params["v"], res.bse["v"]], [1.038208, 0.142784], rtol=1e-5)  # coxph's


def test_a_column_aliased_within_the_risk_sets_is_named():
    model = glm("Surv(start, stop, event) ~ .", intervals().eval("age = v + start"), family="cox")
    assert model.fit(0).aliased == ["age"]


@pytest.mark.parametrize("n", [150, 20_000])
@pytest.mark.parametrize(
    ("response", "family", "level"),
    [
        ("Surv(t, e)", "cox", "~e & (b > 1)"),
        ("early", "binomial", "(early == 1) & (b > 1)"),
        ("visits", "poisson", "(visits == 0) & (b > 1)"),
    ],
)
def test_true_separation_is_reported_beside_a_huge_value(response, family, level, n):
    data = with_huge_value(1e6, n).eval(f"level = {level}")
    with pytest.raises(NoEstimateError, match=r"separate|perfect order"):
        glm(f"{response} ~ a + b + level", data, family=family).fit(0)


@pytest.mark.parametrize("seed", range(40))
def test_monotone_likelihood_is_that_of_a_program_over_all_pairs(seed):
    rng, n = np.random.default_rng(seed), 14
    X, start, strata = rng.normal(size=(n, 3)), rng.integers(3, size=n), rng.integers(2, size=n)
    X[:, 0] = np.arange(n) % 3 == 0
    stop, event = start + rng.integers(1, 6, n), rng.random(n) < 0.5
    at_risk = (start < stop[:, None]) & (stop[:, None] <= stop) & (strata[:, None] == strata)
    dying, other = np.nonzero(at_risk & event[:, None])
    gaps = X[dying] - X[other]
    monotone = linprog(-gaps.sum(axis=0), -gaps, np.zeros(len(gaps)), bounds=(-1, 1)).fun < -1e-6
    model = PenalizedGLM(np.c_[start, stop, event], X, family="cox", strata=strata)
    if monotone:
        with pytest.raises(NoEstimateError, match=r"perfect order|linear combination"):
            model.fit(0)
    else:
        assert model.fit(0).converged
