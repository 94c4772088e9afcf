import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.duration.hazard_regression import PHReg

import penreg
from penreg import PenalizedGLM


@pytest.fixture
def patients(frame):
    rng = np.random.default_rng(0)
    time = np.ceil(6 * rng.exponential(np.exp(frame.b / 2 - frame.a)))
    return frame.drop(columns="y").assign(time=time, dead=rng.random(80) < 0.7)


def cox(formula, data, **options):
    return PenalizedGLM.from_formula(formula, data, family="cox", **options)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_statsmodels_agrees(patients, ties):
    res = cox("Surv(time, dead) ~ .", patients, ties=ties, strata="g").fit(0)
    expected = PHReg(
        patients.time, patients[["a", "b", "c"]], patients.dead, strata=patients.g, ties=ties
    ).fit()
    assert list(res.params.index) == ["a", "b", "c"]
    assert_allclose([*res.params, res.llf], [*expected.params, expected.llf], atol=1e-8)
    assert res.bic == pytest.approx(3 * np.log(patients.dead.sum()) - 2 * res.llf)


def test_the_ways_to_write_it(patients):
    data = patients.assign(status=patients.dead + 1, zero=0)
    expected = cox("Surv(time, dead) ~ a + b", data, strata="g").fit(0.02).params
    for response in (
        "time, status",
        "time, status == 2",
        "zero, time, dead",
        "event=dead, time=time",
    ):
        assert_allclose(
            cox(f"Surv({response}) ~ a + strata(g) + b", data).fit(0.02).params, expected
        )
    arrays = PenalizedGLM(
        data[["time", "dead"]], data[["a", "b"]].to_numpy(), family="cox", strata=data.g
    )
    assert_allclose(arrays.fit(0.02).params, expected)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_splitting_an_interval_changes_nothing(patients, ties):
    halves = pd.concat(
        [
            patients.assign(start=0, time=patients.time / 2, dead=False),
            patients.assign(start=patients.time / 2),
        ]
    )
    whole, split = (
        cox("Surv(time, dead) ~ a + g", patients, ties=ties).fit(0),
        cox("Surv(start, time, dead) ~ a + g", halves, ties=ties).fit(0),
    )
    assert_allclose([*split.params, split.concordance], [*whole.params, whole.concordance])
    assert_frame_equal(split.baseline_hazard(), whole.baseline_hazard())


def test_integer_weights_repeat_rows(patients):
    w = np.arange(80) % 3
    weighted, repeated = (
        cox("Surv(time, dead) ~ .", patients, freq_weights=w).fit("bic"),
        cox("Surv(time, dead) ~ .", patients.loc[patients.index.repeat(w)]).fit("bic"),
    )
    assert_allclose(
        [weighted.lam, weighted.llf, *weighted.params],
        [repeated.lam, repeated.llf, *repeated.params],
        atol=1e-5,
    )
    assert_frame_equal(weighted.baseline_hazard(), repeated.baseline_hazard(), atol=1e-4)


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_a_shifted_covariate_changes_no_curve(patients, penalty):
    moved = patients.assign(a=patients.a + 1e5)
    usual, shifted = (
        cox("Surv(time, dead) ~ .", data, strata="g", penalty=penalty).fit(n_lams=10)
        for data in (patients, moved)
    )
    assert_frame_equal(shifted.cv.table, usual.cv.table, atol=1e-5)
    assert_frame_equal(shifted.baseline_hazard(), usual.baseline_hazard())
    assert_frame_equal(shifted.predict_survival(moved), usual.predict_survival(patients))


def test_the_empty_model_has_the_nelson_aalen_hazard(patients):
    res = cox("Surv(time, dead) ~ 1", patients).fit()
    deaths = patients[patients.dead].time.value_counts().sort_index()
    expected = (deaths / [(patients.time >= time).sum() for time in deaths.index]).cumsum()
    assert_allclose(res.baseline_hazard()["hazard"], expected)
    assert_allclose(
        res.predict_survival(patients[:1], [0, 1.5, 1e9]).iloc[0],
        np.exp([0, -expected[1.0], -expected.iloc[-1]]),
    )


def test_survival_of_new_rows(patients):
    res = cox("Surv(time, dead) ~ a + strata(g)", patients).fit(0.01)
    new = patients.loc[[4, 2, 9], ["g", "a"]]
    assert_frame_equal(res.predict_survival(new), res.predict_survival().loc[[4, 2, 9]])
    assert res.predict_survival(new.assign(a=[0, np.nan, 0], g=["u", "u", "new"]), 3, unseen="nan")[
        3
    ].isna().tolist() == [False, True, True]
    with pytest.raises(ValueError, match="did not see: 'new'"):
        res.predict_survival(new.assign(g="new"))
    with pytest.raises(ValueError, match="strata="):
        cox("Surv(time, dead) ~ a", patients, strata=patients.g).fit(0.01).predict_survival(new)


def test_two_events_in_ten_folds(patients):
    res = cox("Surv(time, dead) ~ a + b", patients.assign(dead=patients.index.isin([3, 8]))).fit(
        lam_min_ratio=0.5
    )
    assert res.cv.folds[3] != res.cv.folds[8]
    assert np.isfinite(res.cv.table).all(axis=None)


def test_a_monotone_likelihood(patients):
    for data in (
        patients.assign(a=-patients.time.rank(method="first"), time=lambda d: -d.a),
        patients.assign(a=~patients.dead),
    ):
        with pytest.raises(penreg.NoEstimateError, match="perfect order"):
            cox("Surv(time, dead) ~ a + b", data).fit(0)
        assert cox("Surv(time, dead) ~ a + b", data).fit(0.01).converged


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time - 3, dead) ~ a", "time cannot be negative"),
        ("Surv(time, time) ~ a", "coded 0/1"),
        ("Surv(time, time, dead) ~ a", "stop after it starts"),
        ("Surv(time, time < 0) ~ a", "no events"),
        ("time ~ a", r"Surv\(time, event\)"),
        ("Surv(time, g) ~ a", "'g' must hold numbers"),
    ],
)
def test_bad_responses(patients, formula, message):
    with pytest.raises(ValueError, match=message):
        cox(formula, patients)


def test_survival_data_in_another_family(patients):
    with pytest.raises(ValueError, match="family='cox'"):
        penreg.SparseLM.from_formula("Surv(time, dead) ~ a", patients)


def test_a_stratum_of_no_weight_is_unseen(patients):
    res = cox("Surv(time, dead) ~ a + strata(g)", patients, weights=1 * (patients.g != "u")).fit(
        0.01
    )
    assert list(res.baseline_hazard()) == ["v", "w"]
    with pytest.raises(ValueError, match="did not see: 'u'"):
        res.predict_survival(patients)


def test_strata_and_offset_terms_together(frame):
    terms = PenalizedGLM.from_formula(
        "Surv(exp(y), b > -1) ~ a + strata(g) + offset(c)", frame, family="cox"
    )
    options = PenalizedGLM.from_formula(
        "Surv(exp(y), b > -1) ~ a", frame, family="cox", strata="g", offset="c"
    )
    assert terms.fit(0).params.equals(options.fit(0).params)
