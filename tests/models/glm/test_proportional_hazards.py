"""The check of proportional hazards. Its agreement with cox.zph is among the comparisons with R."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import penreg
from penreg import NotAvailableError, PenalizedGLM


def patients(n=300, seed=0, shape=1.0):
    """With a shape other than 1, the hazards of the treated cross those of the others."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 5)) * [1, 30, 1, 1, 1], columns=list("abcde"))
    data["g"], data["treated"] = rng.choice(list("uvw"), n), rng.integers(0, 2, n)
    eta = 0.6 * data.a + 0.01 * data.b + 0.7 * (data.g == "v") + 0.5 * data.treated
    time = rng.exponential(np.exp(-eta)) ** np.where(data.treated, 1 / shape, 1)
    return data.assign(time=time, event=rng.random(n) < 0.8)


def cox(data, formula=".", **options):
    return PenalizedGLM.from_formula(
        f"Surv(time, event) ~ {formula}", data, family="cox", **options
    )


def test_the_term_whose_effect_changes_is_found():
    res = cox(data := patients(600, shape=2.5)).fit(0)
    table = res.test_proportional_hazards()
    assert table.pvalue.drop("GLOBAL").idxmin() == "treated" and table.pvalue["GLOBAL"] < 1e-6
    assert table.df["g"] == 2 and table.df["GLOBAL"] == 8 and table.index[-1] == "GLOBAL"
    assert "g[T.v]" in res.test_proportional_hazards(terms=False).index
    ax = res.plot_schoenfeld(ax=Figure().subplots())
    values = ax.collections[0].get_offsets()[:, 1]
    assert ax.get_ylabel() == "coefficient of treated"
    assert values.mean() == pytest.approx(res.params["treated"]) and len(values) == data.event.sum()


def test_the_level_holds_after_selection():
    fits = (cox(patients(150, seed)).fit(0.08) for seed in range(150))
    pvalues = [res.test_proportional_hazards().pvalue["GLOBAL"] for res in fits]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_selection_is_checked_through_its_unpenalized_fit():
    data = patients().drop(columns="g")
    res = cox(data).fit(0.08)
    assert 1 < len(res.selected) < 6
    refit = cox(data, " + ".join(res.selected)).fit(0)
    assert_allclose(res.test_proportional_hazards(), refit.test_proportional_hazards(), rtol=1e-6)


def test_the_residuals_are_those_of_statsmodels():
    data = patients()
    ours = cox(data, "a + b").fit(0).schoenfeld_residuals
    theirs = sm.PHReg(data.time, data[["a", "b"]], data.event.astype(int)).fit()
    assert_allclose(ours, theirs.schoenfeld_residuals, atol=1e-6)


@pytest.mark.parametrize("transform", ["km", "rank", np.sqrt])
def test_frequency_weights_are_repeated_rows(transform):
    data, counts = patients(100), np.arange(100) % 4
    weighted = cox(data, freq_weights=counts).fit(0)
    repeated = cox(data.loc[data.index.repeat(counts)]).fit(0)
    ours, theirs = (one.test_proportional_hazards(transform) for one in (weighted, repeated))
    assert_allclose(ours, theirs, rtol=1e-7)


def test_a_dependent_column_adds_nothing():
    data = patients()
    ours = cox(data, "a + b + I(a + b)", penalty="ridge").fit(0.1).test_proportional_hazards()
    theirs = cox(data, "a + b").fit(0).test_proportional_hazards()
    assert_allclose(ours.loc["GLOBAL"], theirs.loc["GLOBAL"], rtol=1e-6)


def test_one_event_time_leaves_nothing_to_test():
    table = cox(patients().assign(time=1.0, event=lambda d: d.c > 1), "a + b").fit(0)
    assert table.test_proportional_hazards().pvalue.isna().all()


def test_errors_name_the_way_out():
    data = patients()
    res = cox(data.assign(time=data.time - data.time[data.event].min()).query("time >= 0")).fit(0)
    with pytest.raises(ValueError, match="Use transform='km'"):
        res.test_proportional_hazards("log")
    with pytest.raises(ValueError, match="'g' is not a selected column"):
        res.plot_schoenfeld("g")
    with pytest.raises(NotAvailableError, match="No column is selected"):
        cox(data).fit(10).test_proportional_hazards()
    with pytest.raises(NotAvailableError, match="fewer columns"):
        cox(data[:9], penalty="ridge").fit(1).test_proportional_hazards()


def test_a_file_holds_the_residuals_only_with_the_rows(tmp_path):
    res = cox(patients()).fit(0.05)
    res.save(tmp_path / "plain"), res.save(tmp_path / "rows", rows=True)
    assert penreg.load(tmp_path / "rows").schoenfeld_residuals.equals(res.schoenfeld_residuals)
    with pytest.raises(NotAvailableError, match="rows=True"):
        _ = penreg.load(tmp_path / "plain").schoenfeld_residuals


def test_sampling_weights_far_from_one_are_warned_of():
    res = cox(patients(), var_weights=np.full(300, 40.0)).fit(0)
    with pytest.warns(penreg.PenregWarning, match="Their mean is 40"):
        res.test_proportional_hazards()
