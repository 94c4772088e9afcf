import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import gammaln
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.tools.numdiff import approx_fprime

from penreg import ConvergenceWarning, PenregWarning, QGaussian, QGaussianLMM
from penreg.models.mixed.likelihood import Residuals, Variances
from penreg.models.mixed.tails import Normalizer
from tests.models.mixed.support import FORMULA, blocks, draw, log_density, log_likelihood


def fit(data, formula=FORMULA, **options):
    return QGaussianLMM.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize("random", ["(1 + t | id)", "(t || id)", "(1 | id)", "(0 + t + b | id)"])
@pytest.mark.parametrize("q", [None, 1, 1.001, 2.2])
def test_llf_is_scipys_and_an_optimizer_finds_nothing_better(random, q):
    data = draw(12)
    weights = np.linspace(0.5, 2, len(data))
    res = fit(data, f"y ~ t + a + {random}", q=q, weights=weights)
    assert res.converged
    assert res.llf == pytest.approx(
        log_likelihood(data, res.params, res.cov_re, res.scale, res.nu, weights), abs=1e-8
    )
    parts = [
        (rows[res.params.index].to_numpy(), rows.y.to_numpy(), Z, np.diag(1 / rows._weight))
        for rows, _, Z, _ in blocks(data, res.params, res.cov_re, 1, weights)
    ]
    size = len(res.cov_re)
    free = np.eye(size) if "||" in random else np.ones((size, size))

    def misfit(vector):
        root, nu = vector[5:].reshape(size, size) * free, res.nu if q else np.exp(vector[4])
        return -sum(
            log_density(y, X @ vector[:3], np.exp(vector[3]) * E + Z @ root @ root.T @ Z.T, nu)
            for X, y, Z, E in parts
        )

    root = np.linalg.cholesky(res.cov_re + 1e-10 * np.eye(size))
    start = [*res.params, np.log(res.scale), np.log(min(res.nu, 1e5)), *root.ravel()]
    assert -minimize(misfit, start, options={"maxiter": 3}).fun < res.llf + 1e-6


@settings(max_examples=25)
@given(st.sampled_from([0.0, 1e-5, 0.02, 0.04, 0.5, 4.0]), st.booleans(), st.integers(0, 99))
def test_the_derivatives_are_the_numerical_ones(tau, reml, seed):
    problem = fit(draw(10, seed=seed), q=1)._problem
    problem = type(problem)(problem.single, problem.grouping, problem.blocks, 0.0 if reml else None)
    likelihood, columns = problem.likelihood, problem.parts(np.arange(4))
    residuals = Residuals.of(problem.grouping, problem.response)
    if reml:
        residuals = residuals._replace(design=(columns.within @ columns.within.T, columns.between))

    def level(vector):
        root = np.array([[vector[0], 0], vector[1:3]])
        return likelihood.at(Variances(root, np.exp(vector[3]), vector[4] * (not reml)), residuals)

    at = np.append(np.random.default_rng(seed).normal(size=4) / 2 + 0.5, tau + 2e-6)
    gradient, hessian = likelihood.derivatives(level(at), residuals)
    slopes = approx_fprime(at, lambda x: level(x).value, 1e-6, centered=True)
    bends = approx_fprime(
        at, lambda x: likelihood.derivatives(level(x), residuals)[0], 1e-6, centered=True
    )
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(hessian, bends, rtol=1e-5, atol=1e-5)


@given(st.floats(1e-3, 10), st.lists(st.integers(1, 40), min_size=1, max_size=5))
def test_the_normalizer_is_a_ratio_of_gamma_functions(tau, sizes):
    sizes, half = np.array(sizes, dtype=float), 1 / (2 * tau)
    expected = (gammaln(half + sizes / 2) - gammaln(half) - sizes / 2 * np.log(half)).sum()
    assert Normalizer(sizes, np.ones(len(sizes)))(tau)[0] == pytest.approx(expected, abs=1e-10)


def test_light_tails_end_at_exactly_one():
    data = draw(nu=np.inf)
    data["y"] = data.a + data.id % 3 + np.random.default_rng(0).uniform(-1, 1, len(data))
    free, fixed = (fit(data, "y ~ a + (1 | id)", q=q) for q in (None, 1))
    assert (free.q, free.nu, free.converged, tuple(free.q_test())) == (1, np.inf, True, (0, 1))
    assert free.llf == pytest.approx(fixed.llf) and free.q_interval()[0] == 1
    assert (free.group_weights == 1).all()


def test_the_profile_of_q():
    data = draw(60)
    res = fit(data)
    for end in res.q_interval(0.1):
        assert 2 * (res.llf - fit(data, q=end).llf) == pytest.approx(stats.chi2.ppf(0.9, 1), 1e-3)
    statistic = 2 * (res.llf - fit(data, q=1).llf)
    assert res.q_test() == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 1) / 2), rel=1e-4, abs=0
    )


def test_random_effects_weights_and_errors_by_their_formulas():
    data = draw()
    res, information = fit(data), 0
    for rows, residual, Z, shape in blocks(data, res.params, res.cov_re, res.scale):
        name, pulled, n = rows.id.iloc[0], np.linalg.solve(shape, residual), len(rows)
        np.testing.assert_allclose(res.random_effects.loc[name], res.cov_re @ Z.T @ pulled)
        assert res.group_weights[name] == pytest.approx((res.nu + n) / (res.nu + residual @ pulled))
        X = rows[res.params.index].to_numpy()
        information += (res.nu + n) / (res.nu + n + 2) * X.T @ np.linalg.solve(shape, X)
    np.testing.assert_allclose(res.cov_params(), np.linalg.inv(information))


@pytest.mark.parametrize("q", [1, None])
def test_a_variance_of_zero_is_singular_and_converged(q):
    data = draw()
    data["y"] = np.random.default_rng(0).normal(size=len(data))
    data["y"] -= data.groupby("id").y.transform("mean")
    res = fit(data, "y ~ 1 + (1 | id)", q=q)
    assert res.singular and res.converged and res.cov_re.iloc[0, 0] == 0
    assert (
        "singular" in str(res.summary()) and not fit(draw(60), "y ~ t + a + (1 | id)", q=q).singular
    )


@pytest.mark.parametrize("ratio", [1e3, 1e6])
def test_groups_that_differ_far_more_than_their_rows(ratio):
    rng, ids = np.random.default_rng(0), np.arange(100) // 5
    y = ratio * rng.normal(size=20)[ids] + rng.normal(size=100)
    res = QGaussianLMM(y, np.zeros((100, 0)), groups=ids, q=1).fit(reml=True)
    within, between = (
        y.reshape(20, 5).var(axis=1, ddof=1).mean(),
        y.reshape(20, 5).mean(1).var(ddof=1),
    )
    assert res.converged
    assert (res.scale, res.cov_re.iloc[0, 0]) == pytest.approx((within, between - within / 5))


def test_the_units_and_origins_do_not_matter():
    data = draw()
    one = fit(data)
    other = fit(data.assign(y=1e8 * data.y + 1e11, t=(data.t + 2000) * 1e-5, a=data.a + 1e7))
    assert other.converged and other.q == pytest.approx(one.q, 1e-6)
    assert other.llf == pytest.approx(one.llf - len(data) * np.log(1e8))
    np.testing.assert_allclose(other.tvalues[1:], one.tvalues[1:], rtol=1e-5)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ a + t"])
def test_counts_are_repeated_rows(formula):
    data = draw()
    counts = np.arange(len(data)) % 3
    weighted, repeated = (
        fit(data, formula, freq_weights=counts),
        fit(data.loc[data.index.repeat(counts)], formula),
    )
    assert (weighted.llf, weighted.q, weighted.bic) == pytest.approx(
        (repeated.llf, repeated.q, repeated.bic)
    )
    pd.testing.assert_frame_equal(weighted.inference().table, repeated.inference().table, rtol=1e-5)
    assert np.isfinite(weighted.fittedvalues).all()


def test_without_groups_it_is_t_regression():
    data = draw()
    X, res = sm.add_constant(data[["a", "t"]]), fit(data, "y ~ a + t")
    theirs = TLinearModel(data.y, X)
    found = np.array([*res.params, res.nu, np.sqrt(res.scale)])
    assert res.llf == pytest.approx(theirs.loglike(found))
    assert np.abs(theirs.score(found)).max() < 1e-4
    assert res.group_weights.index.equals(data.index)
    np.testing.assert_allclose(fit(data, "y ~ a + t", q=1).params, sm.OLS(data.y, X).fit().params)


@pytest.mark.parametrize("q", [1, 1.5, 2.8])
def test_one_draw_is_generalized_least_squares_for_every_q(q):
    data = draw(10)
    psi = 0.6 ** np.abs(np.subtract.outer(data.index.to_numpy(), data.index.to_numpy()))
    data.loc[3, "a"] = np.nan
    res, kept = fit(data, "y ~ a + t", psi=psi, q=q), data.dropna()
    psi, X = psi[np.ix_(kept.index, kept.index)], sm.add_constant(kept[["a", "t"]])
    theirs = sm.GLS(kept.y, X, psi).fit()
    np.testing.assert_allclose(res.conf_int(), theirs.conf_int(), rtol=1e-7)
    law = QGaussian(q, X.to_numpy() @ res.params, shape=res.scale * psi)
    assert res.llf == pytest.approx(law.logpdf(kept.y))
    assert "resists no outliers" in " ".join(str(res.summary()).split())


def test_no_convergence_is_not_singularity():
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        res = QGaussianLMM.from_formula(FORMULA, draw(60)).fit(max_iter=1)
    assert len(caught) == 1 and not res.converged and not res.singular


@pytest.mark.parametrize("response", ["0 * a + 3", "2 * a", "where(b > 1, y, 0)"])
def test_a_likelihood_without_a_maximum_is_flagged(response):
    with pytest.warns(PenregWarning) as caught:
        res = fit(draw(), f"I({response.replace('where', 'np.where')}) ~ a")
    assert "no maximum" in str(caught[-1].message) and np.isfinite(res.params).all()
    assert "no maximum" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("q", [1, 1.3, 2, 2.5])
def test_the_distribution(q):
    law = QGaussian(q, 1, 2)
    assert quad(law.pdf, -np.inf, 1)[0] == pytest.approx(0.5) == law.cdf(1)
    x = np.array([1.0, 2.0, 7.0])
    z = (x - 1) ** 2 / 4 / (3 - q)
    expected = np.exp(-z) if q == 1 else (1 + (q - 1) * z) ** (1 / (1 - q))
    np.testing.assert_allclose(law.pdf(x) / law.pdf(1), expected)
    draws = QGaussian(q, [1, 0], shape=[[4, 1], [1, 1]]).rvs(2000, random_state=0)
    assert stats.kstest(draws[:, 0], law.cdf).pvalue > 0.01
    with pytest.raises(ValueError, match=r"\[1, 3\)"):
        QGaussian(3)
