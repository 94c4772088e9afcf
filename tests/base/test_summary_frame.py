"""The rows that a summary prints: their false coverage rate, and the notes below them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.outliers_influence import variance_inflation_factor

import penreg
from penreg import PenalizedGLM, SparseLM
from tests.base.test_every_model import BUILDERS, QUICK
from tests.every_model import CASES

COLUMNS = ["penalized", "estimate", "std_err", "pvalue", "lower", "upper"]
NAMES = [f"v{j}" for j in range(24)]


def table(seed=0, n=200):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 24)), columns=NAMES)
    return data.assign(y=data.v0 - 0.5 * data.v1 + 0.2 * data.v2 + rng.normal(size=n))


def text_of(summary):
    return " ".join(summary.as_text().split())


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_selected_rows_get_the_level_of_benjamini_and_yekutieli(alpha):
    data = table().assign(constant=1.5)
    res = SparseLM.from_formula("y ~ .", data, penalty_factor={"v5": 0}).fit(0.12)
    ols, frame = smf.ols(f"y ~ {' + '.join(NAMES)}", data).fit(), res.summary_frame(alpha=alpha)
    chosen, fixed = [name for name in res.selected if name != "v5"], ["Intercept", "v5"]
    share = len(chosen) / 23
    assert frame.columns.to_list() == COLUMNS and frame.index.to_list() == [
        "Intercept",
        *res.selected,
    ]
    np.testing.assert_allclose(
        frame.loc[chosen, COLUMNS[4:]], ols.conf_int(alpha * share).loc[chosen]
    )
    np.testing.assert_allclose(frame.pvalue[chosen], np.minimum(ols.pvalues[chosen] / share, 1))
    np.testing.assert_allclose(frame.loc[fixed, COLUMNS[4:]], ols.conf_int(alpha).loc[fixed])
    assert ((frame.pvalue < alpha) == (frame.lower * frame.upper > 0)).all()
    assert "FCR p FCR lower FCR upper" in text_of(res.summary(alpha=alpha))
    # The attributes are still for a coefficient named in advance.
    np.testing.assert_allclose(res.conf_int().loc[ols.params.index], ols.conf_int())


def test_the_unadjusted_table_is_an_option_and_named_columns_need_no_adjustment():
    res = SparseLM.from_formula("y ~ .", table()).fit(0.12)
    for options in ({"fcr": False}, {"columns": ["v0", "v9"]}):
        frame = res.summary_frame(**options)
        np.testing.assert_allclose(frame[COLUMNS[4:]], res.conf_int().loc[frame.index])
        assert "FCR" not in text_of(res.summary(**options))
    assert "FCR" not in text_of(SparseLM.from_formula("y ~ .", table()).fit(0).summary())


def test_rows_cut_by_max_rows_count_as_not_selected():
    res = SparseLM.from_formula("y ~ .", table(), penalty="ridge").fit(0.1)
    frame = res.summary_frame(max_rows=3).iloc[1:]
    np.testing.assert_allclose(frame[COLUMNS[4:]], res.conf_int(0.05 / 8).loc[frame.index])


def test_ratios_are_in_the_frame_too():
    res = PenalizedGLM.from_formula("y > 0 ~ v0 + v1 + v7 + v8", table(), family="binomial").fit(
        0.06
    )
    plain, ratios = res.summary_frame(), res.summary_frame(exponentiate=True)
    scaled = ["penalized", "estimate", "lower", "upper"]
    np.testing.assert_allclose(ratios[scaled], np.exp(plain[scaled]))
    assert ratios[["std_err", "pvalue"]].equals(plain[["std_err", "pvalue"]])


@pytest.mark.parametrize("name", BUILDERS)
def test_every_model_has_the_frame_and_saves_it(name, tmp_path):
    res = BUILDERS[name]().fit(**QUICK[name])
    frame = res.summary_frame()
    assert frame.columns.to_list()[:6] == COLUMNS and len(frame)
    assert set(frame.penalized) <= set(res.params.to_numpy().ravel())
    res.save(tmp_path / "fit.penreg", **{"inference": "sandwich"} if name == "shadow" else {})
    assert penreg.load(tmp_path / "fit.penreg").summary_frame().equals(frame)


@pytest.mark.parametrize("name", ["logistic", "mixed", "shadow", "mixture", "stepwise"])
def test_every_model_that_selects_adjusts_its_default_table(name):
    case = CASES[name]
    res = case.model(case.data()).fit(**case.fitting | ({} if name == "stepwise" else {"lam": 0.1}))
    frame = res.summary_frame()
    rows = frame.index[frame.index.get_level_values(-1) != "Intercept"]
    method = "sandwich" if name == "shadow" else "debiased"
    expected = res.inference(method).conf_int(0.05 * len(rows) / 5).loc[rows]
    assert 0 < len(rows) < 5 and "FCR" in text_of(res.summary())
    np.testing.assert_allclose(frame.loc[rows, COLUMNS[4:]], expected)


@pytest.mark.parametrize("n", [120, 400])
def test_a_cox_model_with_few_events_gets_a_small_sample_correction(n):
    res = CASES["cox"].model(CASES["cox"].data(n)).fit(0.1)
    frame, events = res.summary_frame(), 0.75 * n
    tail = 0.025 * len(frame) / 5
    few = stats.t.isf(tail, events - 5) * np.sqrt(events / (events - 5))
    margins = (few if n == 120 else stats.norm.isf(tail)) * res.bse[frame.index]
    np.testing.assert_allclose(frame.upper - frame.estimate, margins)
    assert len(frame) < 5 and ("events are few" in text_of(res.summary())) == (n == 120)


def test_the_cross_validated_r_squared_is_beside_the_training_one():
    data = table()
    res = SparseLM.from_formula("y ~ .", data).fit()
    expected = 1 - res.cv.table["mean"][res.lam] / data.y.var(ddof=0)
    assert f"CV R-squared: {expected:.3f}" in text_of(res.summary())
    assert "CV R-squared" not in text_of(SparseLM.from_formula("y ~ .", data).fit("bic").summary())


@pytest.mark.parametrize("spread", [np.abs, lambda x: np.exp(x / 2)])
def test_unequal_variances_come_first_with_the_remedy(spread):
    data = table(n=300)
    data["y"] = data.v0 + spread(data.v0) * np.random.default_rng(1).normal(size=300)
    res = SparseLM.from_formula("y ~ .", data).fit(0.1)
    assert "[1] The errors' variance is not constant" in text_of(res.summary())
    assert "not constant" not in text_of(res.summary(cov_type="HC3"))


def test_sound_data_seldom_gets_a_note_on_its_assumptions():
    texts = [
        text_of(SparseLM.from_formula("y ~ .", table(seed, 80)).fit(0.1).summary())
        for seed in range(60)
    ]
    assert sum("HC3" in text for text in texts) <= 2
    assert not any("collinearity" in text or "[5]" in text for text in texts)


def test_severe_collinearity_is_named_with_its_variance_inflation():
    data = table()[["y", "v0", "v1", "v2"]].assign(
        twin=lambda rows: 100 + 3 * rows.v0 + table().v9 / 5
    )
    res = SparseLM.from_formula("y ~ .", data).fit(0)
    largest = max(variance_inflation_factor(res.model.exog.to_numpy(), j) for j in (1, 4))
    assert f"(VIF up to {largest:,.0f}) widens the intervals of 'v0', 'twin'." in text_of(
        res.summary()
    )
