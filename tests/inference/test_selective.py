import math

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

from penreg import NotAvailableError, PenalizedGLM, SparseLM
from penreg.inference.truncated_normal import lowest_mean, tails
from tests.support import simulate

SIZES = st.floats(-9, 2).map(lambda power: 10.0**power)


@given(st.floats(-3, 7), st.booleans(), SIZES, SIZES)
def test_tails_against_quadrature(power, negative, below, above):
    z = (-1) ** negative * 10.0**power
    # The density is counted from z, relative to its highest value in the interval.
    peak = min(max(-z, -below), above)

    def mass(low, high):
        reach = 45 / max(abs(z + peak), 1)
        nearest = min(max(peak, low), high)
        low, high = max(low, nearest - reach), min(high, nearest + reach)
        return quad(lambda t: math.exp(-(t - peak) * (z + (t + peak) / 2)), low, high, epsabs=0)[0]

    under, over = mass(-below, 0), mass(0, above)
    expected = under / (under + over), over / (under + over)
    assert tails(z, below, above) == pytest.approx(expected, rel=1e-5, abs=1e-300)


def test_limits_far_in_the_tails():
    assert lowest_mean(np.inf, np.inf, 0.025) == pytest.approx(stats.norm.ppf(0.025))
    # So near to its bound, the variable is exponential with the distance to the mean as its rate.
    assert lowest_mean(1e-9, np.inf, 0.025) == pytest.approx(math.log(0.025) * 1e9)
    assert tails(30, np.inf, np.inf)[1] == pytest.approx(stats.norm.sf(30), rel=1e-10)


def test_the_truncation_is_where_the_selection_changes():
    X, y = simulate("gaussian", 40, 60)
    weights, factors = np.linspace(0.5, 2, 40), np.linspace(0, 2, 60)

    def fit(response):
        return SparseLM(response, X, weights=weights, penalty_factor=factors).fit(0.12)

    res = fit(y)
    table, signs = res.inference("selective", sigma=1.0).table, np.sign(res.params.iloc[2:])
    design = sm.add_constant(X[:, np.flatnonzero(res.params.iloc[1:])])
    inverse = np.linalg.inv(design.T * weights @ design)
    np.testing.assert_allclose(table.estimate, inverse @ design.T @ (weights * y))
    for k, (_, row) in enumerate(table.iloc[:5].iterrows()):
        direction, ends = design @ inverse[k] / math.sqrt(inverse[k, k]), []
        for side in (-1, 1):
            inside, outside = 0.0, 40.0
            for _ in range(36):
                middle = (inside + outside) / 2
                same = np.sign(fit(y + side * middle * direction).params.iloc[2:]).equals(signs)
                inside, outside = (middle, outside) if same else (inside, middle)
            ends.append(row.statistic + side * inside)

        def below(mean, ends=ends, row=row):
            z = mean / row.std_err
            return stats.truncnorm.cdf(row.statistic - z, ends[0] - z, ends[1] - z)

        assert row.pvalue == pytest.approx(2 * min(below(0), 1 - below(0)), rel=1e-4, abs=1e-12)
        assert (below(row.lower), below(row.upper)) == pytest.approx((0.975, 0.025), abs=1e-5)


def test_null_pvalues_are_uniform_and_those_of_a_refit_are_not():
    rng, selective, naive = np.random.default_rng(0), [], []
    X, _ = simulate("gaussian", 40, 60)
    for _ in range(300):
        res = SparseLM(rng.normal(size=40), X).fit(0.2)
        if res.selected:
            name = rng.choice(res.selected)
            selective.append(res.inference("selective", sigma=1).pvalues[name])
            naive.append(res.inference("refit", sigma=1).pvalues[name])
    assert stats.kstest(selective, "uniform").pvalue > 0.01
    assert stats.kstest(naive, "uniform").pvalue < 1e-10


def test_a_strong_effect_in_a_glm_is_the_refit_less_its_bias():
    data = sm.datasets.anes96.load_pandas().data
    res = PenalizedGLM.from_formula("vote ~ PID + age", data, family="binomial").fit(0.2)
    X = sm.add_constant(data.PID)
    refit = sm.GLM(data.vote, X, sm.families.Binomial()).fit(tol=1e-12)
    # One step of Firth's (1993) correction.
    step = refit.cov_params() @ X.T @ (refit.get_hat_matrix_diag() * (0.5 - refit.fittedvalues))
    table = res.inference("selective").table
    np.testing.assert_allclose(table.estimate, refit.params + step, rtol=1e-6)
    np.testing.assert_allclose(table.upper - table.estimate, 1.959964 * refit.bse, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The counts vary")  # The model leaves out real effects.
def test_it_says_what_it_assumes(family):
    X, y = simulate(family)
    model = PenalizedGLM(y, X, family=family)
    assert "fixed in advance." in model.fit(0.05).inference("selective").notes[0]
    assert "chosen from the data" in model.fit("bic").inference("selective").notes[0]
    plain, relaxed = (model.fit(0.05, relax=r).inference("selective").table for r in (1, 0.5))
    assert plain.equals(relaxed)
    assert model.fit(50.0).inference("selective").table.index.to_list() == ["Intercept"]


@pytest.mark.parametrize(
    "options", [{"penalty": "mcp"}, {"penalty": "adaptive_lasso"}, {"bounds": (0, None)}]
)
def test_it_is_for_the_lasso(options):
    X, y = simulate("gaussian")
    with pytest.raises(NotAvailableError, match="plain lasso"):
        SparseLM(y, X, **options).fit(0.1).inference("selective")
