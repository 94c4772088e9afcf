import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from penreg import NotAvailableError, PenalizedGLM, PenregWarning, SparseLM
from penreg.inference.resampling import Resampling
from penreg.losses import Binomial
from penreg.tuning.units import Units
from tests.support import SM_FAMILY, simulate


@pytest.mark.parametrize("clustered", [False, True])
def test_unpenalized_perturbation_is_the_sandwich(family, clustered):
    X, y = simulate(family, 300, 2)
    X, y, groups = X.repeat(3, axis=0), y.repeat(3), np.arange(900) // 3
    res = PenalizedGLM(y, X, family=family).fit(0)
    found = res.inference("perturbation", n_draws=300, groups=groups if clustered else None)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    expected = sm.GLM(y, sm.add_constant(X), SM_FAMILY[family]).fit(
        **options if clustered else {"cov_type": "HC0"}
    )
    np.testing.assert_allclose(found.bse, expected.bse, rtol=0.15)
    pd.testing.assert_series_equal(found.params, res.params)


def test_perturbation_counts_each_copy_of_a_row():
    X, y = simulate("gaussian", 100, 2)
    res = SparseLM(y, X, freq_weights=np.full(100, 9)).fit(0)
    found = res.inference("perturbation", n_draws=300).bse
    np.testing.assert_allclose(found, res.inference(cov_type="HC0").bse, rtol=0.15)


def test_perturbation_serves_several_classes():
    X, y = simulate("gaussian", 90, 3)
    res = PenalizedGLM(pd.qcut(y, 3, labels=list("lmh")), X, family="multinomial").fit(0.02)
    found = res.inference("perturbation", n_draws=60)
    assert found.params["h", "x1"] == res.params.loc["x1", "h"]
    assert found.table.lower["h", "x1"] > 0 > found.table.upper["l", "x1"]
    assert found.t_test("h:x1 = l:x1").pvalue < 0.01
    with pytest.warns(PenregWarning, match="Raise n_draws to 360"):
        assert "pvalue_adj" in res.inference("perturbation", n_draws=20, adjust="holm").table
    assert "h:x1" in str(res.summary(found))


@pytest.mark.parametrize("options", [{"n_draws": 20}, {"n_splits": 4}])
def test_the_seed_decides_and_the_threads_do_not(options):
    X, y = simulate("gaussian", 60, 8)
    res, method = SparseLM(y, X).fit(), "split" if "n_splits" in options else "perturbation"
    one, same, other = (
        res.inference(method, seed=seed, n_jobs=n_jobs, **options).table
        for seed, n_jobs in [(1, 1), (1, 2), (2, 1)]
    )
    assert one.equals(same) and not one.equals(other)


def halves(y, groups, rng):
    ones = np.ones(len(y))
    return [part.rows for part in Units(Binomial(y, ones, False, ones), groups).halves(rng)]


def test_splitting_aggregates_as_published():
    X, y = simulate("gaussian", 120, 30)
    count, pvalues = 20, np.ones((20, 30))
    streams = Resampling(count, seed=3).run(lambda rng: rng, 0)
    for row, rng in zip(pvalues, streams, strict=True):
        first, second = halves(np.zeros(120), None, rng)
        chosen = np.flatnonzero(SparseLM(y[first], X[first]).fit(0.1).params.iloc[1:])
        held_out = sm.OLS(y[second], sm.add_constant(X[np.ix_(second, chosen)])).fit()
        row[chosen] = np.minimum(held_out.pvalues[1:] * len(chosen), 1)
    quantiles = np.sort(pvalues, axis=0) * count / np.arange(1, count + 1)[:, None]
    expected = np.minimum((1 - np.log(0.05)) * quantiles.min(axis=0), 1)
    found = SparseLM(y, X).fit(0.1).inference("split", n_splits=count, seed=3)
    np.testing.assert_allclose(found.pvalues, expected, rtol=1e-7)

    # An interval just reaches zero at the level of the p-value.
    assert found.conf_int(found.pvalues["x1"]).loc["x1", 0] == pytest.approx(0, abs=1e-7)
    table = found.table
    assert ((table.lower > 0) | (table.upper < 0)).equals(table.pvalue < 0.05)
    assert not ((table.estimate < table.lower) | (table.estimate > table.upper)).any()
    assert np.isinf(table.upper[table.estimate.isna()]).all()
    with pytest.raises(NotAvailableError, match="no covariance"):
        found.cov_params()


def test_splitting_holds_the_family_wise_error():
    errors = 0
    for seed in range(60):
        X, y = simulate("gaussian", 80, 100, seed)
        pvalues = SparseLM(y, X).fit(0.15).inference("split", n_splits=5).pvalues
        errors += (pvalues.iloc[3:] < 0.05).any()
    assert errors <= 3


def test_halves_keep_groups_whole_and_classes_balanced():
    rng, groups = np.random.default_rng(0), np.arange(60) // 5
    first, second = halves(np.zeros(60), groups, rng)
    assert len(first) == 30 and not set(groups[first]) & set(groups[second])
    rare = np.arange(60) < 4
    assert [rare[half].sum() for half in halves(rare, None, rng)] == [2, 2]


def test_stability_selection_finds_the_signals(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 100))
    y = X[:, 3] - X[:, 7] + rng.normal(size=300) > 0
    model = PenalizedGLM(y, X, family=family, penalty_factor={"x1": 0})
    found = model.fit(0.1).stability_selection(n_splits=10)
    assert sorted(found.selected) == ["x4", "x8"]
    assert "x1" not in found.frequency and found.frequency.sum() <= found.n_selected == 7
    assert found.expected_false == pytest.approx(49 / (0.5 * 99))


def test_what_cannot_be_resampled():
    X, y = simulate("gaussian", 30, 4)
    with pytest.raises(NotAvailableError, match="selects"):
        SparseLM(y, X, penalty="ridge").fit(1).stability_selection()
    with pytest.raises(NotAvailableError, match="at least 10 groups"):
        SparseLM(y, X).fit(0.1).inference("split", groups=np.arange(30) % 3)
    with pytest.raises(NotAvailableError, match="one class only"):
        PenalizedGLM(np.arange(30) == 0, X, family="binomial").fit(1).inference("split")


def test_splitting_does_not_take_proxies_of_missed_signals_for_discoveries():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 6))
    # The first column is nearly the sum of the two signals, so every half selects it.
    X[:, 0] = X[:, 1] + X[:, 2] + 0.1 * X[:, 0]
    y = X[:, 1] + X[:, 2] + X[:, 3] + rng.normal(size=200)
    found = SparseLM(y, X).fit(0.4).inference("split", n_splits=10)
    assert found.pvalues["x1"] > 0.05 > found.pvalues["x4"]
    assert "adjusts for all the other columns" in found.notes[0]
