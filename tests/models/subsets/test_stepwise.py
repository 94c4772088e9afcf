import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import penreg
from penreg import StepwiseGLM
from penreg.models.subsets import neighbours
from tests.support import SM_FAMILY, respond, simulate
from validation.brute_force import stepwise


def assert_same_steps(res, steps):
    assert list(zip(res.steps.action, res.steps.term, strict=True)) == [step[:2] for step in steps]
    np.testing.assert_allclose(res.steps.llf, [step[2] for step in steps], rtol=1e-7)


@settings(max_examples=20)
@given(
    st.sampled_from(list(SM_FAMILY)),
    st.integers(0, 999),
    st.sampled_from([0, 0.5]),
    st.sampled_from([1, 4]),
)
def test_the_steps_are_those_of_brute_force(family, seed, eta1, eta2):
    X, y = simulate(family, 120, 8, seed, rho=0.7)
    res = StepwiseGLM(y, X, family=family).fit(eta1, eta2)
    assert_same_steps(res, stepwise(y, X, {f"x{j + 1}": [j] for j in range(8)}, family, eta1, eta2))


def test_a_proxy_enters_first_and_is_dropped(family):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(600, 6))
    X[:, 2] = X[:, 0] + X[:, 1] + 0.6 * X[:, 2]
    y = respond(family, 0.7 * (X[:, 0] + X[:, 1]) * (3 if family == "binomial" else 1), rng)
    res = StepwiseGLM(y, X, family=family).fit(0, 1)
    assert res.steps.term[1] == "x3" and res.steps.action.iloc[-1] == "drop"
    assert res.selected == ["x1", "x2"]
    assert_same_steps(res, stepwise(y, X, {f"x{j + 1}": [j] for j in range(6)}, family, 0, 1))


def test_the_best_candidate_need_not_have_the_best_score_test():
    rng = np.random.default_rng(3)
    X = rng.standard_t(1.5, size=(60, 40))
    y = respond("binomial", 0.4 * X[:, 0], rng)
    llfs = [sm.GLM(y, sm.add_constant(x), SM_FAMILY["binomial"]).fit().llf for x in X.T]
    assert np.argmax(llfs) != np.abs(np.corrcoef(y, X.T)[0, 1:]).argmax()
    res = StepwiseGLM(y, X, family="binomial").fit(0, 0, max_selected=1)
    assert res.selected == [f"x{np.argmax(llfs) + 1}"]


@pytest.mark.parametrize(
    "kind",
    [sm.families.Gamma(sm.families.links.Log()), sm.families.Binomial(sm.families.links.Probit())],
)
def test_other_families_take_the_best_deviance(kind):
    X, y = simulate("binomial", 200)
    if isinstance(kind, sm.families.Gamma):
        y = np.random.default_rng(0).gamma(3, np.exp(X[:, 1] / X[:, 1].std()))
    res = StepwiseGLM(y, X, family=kind).fit(0, 0)
    deviances = [sm.GLM(y, sm.add_constant(x), kind).fit().deviance for x in X.T]
    assert res.steps.deviance[1] == pytest.approx(min(deviances))
    chosen = res.params.to_numpy() != 0
    exact = sm.GLM(y, sm.add_constant(X)[:, chosen], kind).fit(tol=1e-13)
    np.testing.assert_allclose(res.params[chosen], exact.params, rtol=1e-5)


def test_factors_move_whole_and_forced_terms_stay(data, family):
    data = data.assign(
        y=respond(
            family,
            (0.8 * data.a + 3 * (data.g == "v")).to_numpy() - 0.5,
            np.random.default_rng(2),
        )
    )
    model = StepwiseGLM.from_formula("y ~ .", data, family=family, force="c")
    res, X = model.fit(0, 0.5), model.exog.to_numpy()[:, 1:]
    terms = {"g": [0, 1], "a": [2], "b": [3], "c": [4]}
    assert_same_steps(res, stepwise(data.y.to_numpy(), X, terms, family, 0, 0.5, ["c"]))
    assert {"g[T.v]", "g[T.w]", "c"} <= set(res.selected) and "g" in res.selected_terms
    exact = smf.glm("y ~ " + "+".join(res.selected_terms), data, family=SM_FAMILY[family]).fit()
    pd.testing.assert_series_equal(res.params[exact.params.index], exact.params)
    np.testing.assert_allclose(res.inference("refit").bse[exact.params.index], exact.bse, rtol=1e-4)
    assert "Forced into the model: 'c'" in res.summary().as_text()


def test_an_interaction_waits_for_its_parts(frame):
    data = frame.assign(y=2 * frame.a + 2 * frame.a * frame.b + frame.b + frame.c / 2)
    ordered = StepwiseGLM.from_formula("y ~ a * b", data).fit(0, 20)
    assert ordered.steps.term.to_list()[3] == "a:b" and ordered.selected == ["a", "b", "a:b"]
    data = frame.assign(y=3 * frame.a * frame.b + frame.c)
    assert StepwiseGLM.from_formula("y ~ a * b", data, marginality=False).fit(1, 2).selected == [
        "a:b"
    ]


def test_the_units_of_the_response_change_nothing():
    X, y = simulate("gaussian", 100, 30)
    fits = [StepwiseGLM(unit * y, X).fit(0.5, 1) for unit in (1e-9, 1, 1e9)]
    assert fits[0].selected == fits[1].selected == fits[2].selected
    assert fits[0].selected[:2] == ["x1", "x2"]


def test_an_exact_fit_ends_the_search():
    X, _ = simulate("gaussian", 50, 20)
    assert StepwiseGLM(X[:, 3] - 2 * X[:, 7], X).fit(0, 0).selected == ["x4", "x8"]


def test_a_factor_that_overlaps_a_forced_column_counts_what_it_adds(frame):
    data = frame.assign(v=(frame.g == "v") * 1.0, y=frame.y + 3 * (frame.g == "w"))
    res = StepwiseGLM.from_formula("y ~ .", data, force="v").fit(0, 1)
    assert res.llf == pytest.approx(smf.ols("y ~ a + b + g", data).fit().llf)
    assert res.steps.df.iloc[-1] == 5 and "left at zero: 'g[T.v]'" in res.summary(None).as_text()


@pytest.mark.parametrize("partly", [False, True])
def test_a_separating_column_is_kept_with_a_finite_coefficient(partly):
    X, y = simulate("binomial", 100, 12)
    X[:, 5] = y * (np.arange(100) % 2) if partly else y + 0.4 * np.random.default_rng(0).random(100)
    with pytest.warns(penreg.PenregWarning, match="no finite estimate"):
        res = StepwiseGLM(y, X, family="binomial").fit(cv=3)
    assert res.separated and res.converged and 0 < res.params["x6"] < 50
    assert "shrunk" in res.summary().as_text()


def test_cross_validation_scores_the_whole_search(family):
    X, y = simulate(family, 90, 10)
    res, folds = (
        StepwiseGLM(y, X, family=family).fit([0, 1], [1, 5], cv=np.arange(90) % 3, measure="mse"),
        np.arange(90) % 3,
    )
    for etas, row in res.cv.table.iterrows():
        fits = [
            StepwiseGLM(y[folds != k], X[folds != k], family=family).fit(*etas) for k in range(3)
        ]
        errors = [(y[folds == k] - fit.predict(X[folds == k])) ** 2 for k, fit in enumerate(fits)]
        assert row["mean"] == pytest.approx(np.mean(errors))
    assert (res.eta1, res.eta2) == res.cv.best == res.cv.table["mean"].round(9).idxmin()


def test_the_one_standard_error_rule_selects_no_more():
    X, y = simulate("gaussian", 60, 15)
    best, strict = (StepwiseGLM(y, X).fit(rule, cv=5) for rule in ("cv", "cv1se"))
    assert (strict.eta1, strict.eta2) == strict.cv.within_1se
    assert set(strict.selected) <= set(best.selected)


def test_splitting_runs_the_search_in_each_half():
    X, y = simulate("gaussian", 200, 40)
    pvalues = StepwiseGLM(y, X).fit(0.5, 1).inference("split", n_splits=10).pvalues
    assert pvalues[["x1", "x2"]].max() < 1e-4 < 0.5 < pvalues.iloc[3:].min()


def test_wide_noise_stops_at_the_cap_with_a_warning():
    rng = np.random.default_rng(0)
    with pytest.warns(penreg.PenregWarning, match="not by EBIC"):
        res = StepwiseGLM(rng.normal(size=40), rng.normal(size=(40, 500))).fit(0, 0)
    assert len(res.selected) == 11


def test_refusals(frame):
    with pytest.raises(ValueError, match=r"force names 'aa'.*Did you mean 'a'"):
        StepwiseGLM.from_formula("y ~ .", frame, force=["aa"])
    with pytest.raises(ValueError, match="no Cox, ordinal or multinomial"):
        StepwiseGLM.from_formula("g ~ a", frame, family="multinomial")
    with pytest.raises(ValueError, match="eta1"):
        StepwiseGLM.from_formula("y ~ .", frame).fit(-1)


def test_a_forced_interaction_brings_its_parts(frame):
    model = penreg.StepwiseGLM.from_formula("y ~ a + b * c", frame, force="b:c")
    assert set(model.fit(1, 3).selected) == {"a", "b", "c", "b:c"}


@pytest.mark.parametrize("seed", range(4))
def test_the_shortlist_changes_no_step(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 80)) + 3 * seed * rng.normal(size=(60, 1))
    X[:, 9], X[:, 8], X[:, 7] = X[:, 0], X[:, 1] + 1e-5 * X[:, 8], X[:, 7] + 1e8
    y, weights = 1e4 + X[:, :5].sum(axis=1) + seed * rng.normal(size=60), rng.uniform(1, 3, 60)
    model = penreg.StepwiseGLM(y, X, weights=weights, intercept=seed != 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penreg.PenregWarning)
        quick = model.fit(0, 1).steps
        monkeypatch.setattr(neighbours, "_WORTH_SHORTLIST", 10**9)
        assert len(quick) > 3 and quick.equals(model.fit(0, 1).steps)
