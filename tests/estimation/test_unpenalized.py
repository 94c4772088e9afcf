import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from scipy.optimize import linprog

from penreg import NoEstimateError, PenalizedGLM, SparseLM
from tests.support import SM_FAMILY, fit, respond, simulate


@pytest.mark.parametrize("penalty", [None, "lasso", "mcp", "adaptive_lasso"])
@pytest.mark.parametrize("formula", ["y ~ a*g + b", "y ~ 0 + a + b", "y ~ 0 + I(0*a + 2) + b"])
def test_statsmodels_agrees(data, family, penalty, formula):
    w, offset = np.arange(80) % 3 + 1, data.c / 5
    res = fit(formula, data, 0, family=family, penalty=penalty, freq_weights=w, offset=offset)
    expected = smf.glm(formula, data, family=SM_FAMILY[family], freq_weights=w, offset=offset).fit(
        tol=1e-13
    )
    assert_series_equal(res.params, expected.params, atol=1e-9, rtol=0, check_index_type=False)
    assert_allclose(
        [res.llf, res.aic, res.deviance], [expected.llf, expected.aic, expected.deviance]
    )
    assert_allclose(res.resid, expected.resid_response, atol=1e-8)
    if "0" not in formula:
        assert_allclose([res.bic, res.null_deviance], [expected.bic_llf, expected.null_deviance])


@pytest.mark.parametrize(
    "options",
    [{"weights": np.linspace(1, 2, 80)}, {"weights": np.arange(1, 81), "weight_type": "precision"}],
)
def test_precision_weights_are_wls(frame, options):
    res, expected = (
        fit("y ~ a + g", frame, 0, **options),
        smf.wls("y ~ a + g", frame, weights=options["weights"]).fit(),
    )
    for name in ("params", "llf", "aic", "bic", "nobs", "df_model"):
        assert_allclose(getattr(res, name), getattr(expected, name))
    assert res.deviance_explained == pytest.approx(expected.rsquared)


def test_binomial_counts(frame):
    rng = np.random.default_rng(0)
    n = rng.integers(1, 9, 80)
    dead = rng.binomial(n, 1 / (1 + np.exp(-frame.a)))
    data = frame.assign(dead=dead, alive=n - dead, n=n)
    expected = smf.glm("dead + alive ~ a + g", data, family=sm.families.Binomial()).fit(tol=1e-13)
    for response, weights in [
        ("cbind(dead, n - dead)", None),
        ("dead + alive", None),
        ("dead/n", "n"),
    ]:
        res = fit(f"{response} ~ a + g", data, 0, family="binomial", weights=weights)
        assert_allclose(res.params, expected.params, atol=1e-9)
        assert_allclose([res.llf, res.bic], [expected.llf, expected.bic_llf])


def test_longley_has_the_certified_digits():
    data = sm.datasets.longley.load_pandas().data
    # NIST's Statistical Reference Datasets.
    certified = [-3482258.63459582, 15.0618722713733, -0.0358191792925910, -2.02022980381683]
    assert_allclose(fit("TOTEMP ~ .", data, 0).params[:4], certified, rtol=1e-10)


@pytest.mark.parametrize("intercept", [True, False])
def test_an_ill_conditioned_polynomial(intercept):
    X = np.linspace(1, 3, 60)[:, None] ** np.arange(1, 10)
    res = SparseLM(X.sum(axis=1) + intercept, X, intercept=intercept).fit(0)
    assert_allclose(res.params, 1, atol=1e-3)


def test_no_unique_estimate(data, family):
    assert fit("y ~ .", data.assign(d=data.a + data.b + 1e6), 0, family=family).aliased == ["d"]
    X, y = simulate(family, 20, 30)
    with pytest.raises(NoEstimateError, match="31 coefficients and only 20 rows"):
        PenalizedGLM(y, X, family=family, penalty=None).fit()


def is_separated(A, y, family):
    inside = (y > 0) & (family == "poisson")
    S = (A * np.where(y > 0, 1, -1)[:, None])[~inside]
    limits = {"A_ub": np.vstack([-S, S]), "b_ub": np.repeat([0, 1], len(S))}
    level = {"A_eq": A[inside], "b_eq": np.zeros(inside.sum())}
    return linprog(-S.sum(axis=0), **limits, **level, bounds=(None, None)).fun < -1e-3


@settings(max_examples=150)
@given(st.sampled_from(["binomial", "poisson"]), st.sampled_from([12, 30]), st.integers(0, 10_000))
def test_separation_is_found_as_a_linear_program_finds_it(family, n, seed):
    rng = np.random.default_rng(seed)
    A = np.column_stack([np.ones(n), rng.normal(size=(n, 2)), rng.random(n) < 0.2])
    y = respond(family, A @ rng.normal(size=4), rng)
    assume(y.min() == 0 < y.max() and np.linalg.matrix_rank(A) == 4)
    model = PenalizedGLM(y, A, family=family)
    if is_separated(A, y, family):
        with pytest.raises(NoEstimateError, match="separate"):
            model.fit(0)
    else:
        assert model.fit(0).converged


def test_unpenalized_columns_that_separate(frame):
    with pytest.raises(NoEstimateError, match="penalty_factor"):
        fit("y ~ a + b", frame.assign(y=frame.a > 0), family="binomial", penalty_factor={"a": 0})


@pytest.mark.parametrize("count", [2, 9])
def test_every_aliased_column_is_named(frame, count):
    sums = {f"sum{k}": frame.a + (k + 1) * frame.b for k in range(count)}
    arguments = f"y ~ a + b + {' + '.join(sums)} + c", frame.assign(**sums), 0
    assert fit(*arguments).aliased == list(sums)
    with pytest.raises(NoEstimateError, match=".*".join(sums)) as caught:
        fit(*arguments, bounds=(-9, 9))
    assert "'c'" not in str(caught.value)
