import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

from penreg import NoEstimateError, NotAvailableError, PenregWarning, ShadowLinear
from tests.models.shadow.support import FORMULA, draw


@pytest.fixture(scope="module")
def res():
    return ShadowLinear.from_formula(FORMULA, draw(), shadow="z").fit()


def test_arrays_frames_sparse_columns_and_the_dot_agree(res):
    data = draw()
    U = data[["a", "b", "c"]]
    models = [
        ShadowLinear(data.y, U, shadow=data.z),
        ShadowLinear(data.y.to_numpy(), U.assign(one=1.0).to_numpy(), shadow=data.z.to_numpy()),
        ShadowLinear(data.y.astype("Float64"), sparse.csc_array(U), shadow=data.z),
        ShadowLinear.from_formula("y ~ .", data, shadow="z"),
    ]
    for model in models:
        np.testing.assert_allclose(model.fit().params, res.params)
    pd.testing.assert_frame_equal(data, draw())


def test_rows_without_a_response_are_kept_and_other_gaps_dropped():
    data = draw()
    assert ShadowLinear.from_formula(FORMULA, data, shadow="z", missing="raise").fit().nobs == 150
    data.loc[0, "a"] = data.loc[1, "z"] = np.nan
    found = ShadowLinear.from_formula("log(y + 20) ~ a + b", data, shadow="z").fit()
    assert (found.nobs, found.n_complete) == (148, data.y[2:].count())


def test_a_shadow_of_two_levels_may_be_text():
    data = draw(binary=True)
    text = data.assign(z=data.z.map({0: "no", 2: "yes"}))
    one, two = (ShadowLinear.from_formula(FORMULA, d, shadow="z").fit() for d in (data, text))
    np.testing.assert_allclose(one.params, two.params)
    assert two.shadow_coef == pytest.approx(2 * one.shadow_coef)
    assert "z = 'yes'" in two.summary().as_text()


def test_predictions_are_differences(res):
    data, rows = draw(), draw()[["a", "b", "c"]]
    with pytest.warns(PenregWarning, match="intercept is not identified"):
        np.testing.assert_allclose(res.predict(rows), (rows - rows.mean()) @ res.params)
    np.testing.assert_allclose(res.fittedvalues, res.predict(data, baseline="mean"))
    expected = (rows - rows.iloc[3]) @ res.params
    np.testing.assert_allclose(res.predict(rows, baseline=rows.iloc[[3]]), expected, atol=1e-12)
    with pytest.raises(ValueError, match="one row"):
        res.predict(rows, baseline=rows)
    with pytest.raises(NotAvailableError, match="no residuals"):
        _ = res.resid


def test_the_summary_has_the_gaps_the_strength_and_the_complete_cases(res):
    summary = res.summary()
    for part in (f"{draw().y.isna().mean():.1%}", f"{res.shadow_strength:.2f}", "complete"):
        assert part in summary.as_text() and part.rstrip("%") in summary.as_latex()
    assert "Intercept" not in res.params


def test_a_path_gives_the_same_fits_and_pickles():
    model = ShadowLinear.from_formula(FORMULA, draw(), shadow="z", penalty="lasso")
    path = model.fit_path(n_lams=8)
    assert not path.params.iloc[0].any() and path.converged.all()
    for lam in (path.lams[3], 0.01):
        np.testing.assert_allclose(path.at(lam).params, model.fit(lam).params, atol=1e-5)
    again = pickle.loads(pickle.dumps(path.at(0.01)))
    assert again.inference("sandwich").table.equals(path.at(0.01).inference("sandwich").table)
    assert model.fit_path(max_selected=1).table.nonzero.max() == 1


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {}, "needs shadow="),
        ("y ~ a + z", {"shadow": "z"}, "among the terms"),
        (FORMULA, {"shadow": "zz"}, "Did you mean 'z'"),
        (FORMULA, {"shadow": "one"}, "must vary"),
        (FORMULA, {"shadow": "site"}, "two levels"),
        (FORMULA, {"shadow": "twice_a"}, "determine the shadow"),
        (FORMULA, {"shadow": "z", "shadow_family": "binomial"}, "have two"),
        (FORMULA, {"shadow": "z", "shadow_formula": "y ~ a"}, "terms that predict"),
        (FORMULA, {"shadow": "z", "penalty": "group_lasso"}, "grouped"),
        (FORMULA, {"shadow": "y"}, "is the response"),
        (FORMULA, {"shadow": ["z", "one"]}, "one shadow variable"),
        ("y ~ 0 + site + a", {"shadow": "z"}, "no constant is identified"),
        ("gone ~ a", {"shadow": "z"}, "missing in every row"),
    ],
)
@pytest.mark.filterwarnings("ignore:Missing values drop")
def test_refusals(formula, options, message):
    data = draw().assign(one=1, site=list("pqr") * 50, twice_a=lambda d: 2 * d.a, gone=np.nan)
    with pytest.raises((ValueError, NoEstimateError), match=message):
        ShadowLinear.from_formula(formula, data, **options).fit()


def test_an_offset_is_among_the_predictors_of_the_shadow():
    data = draw()
    usual, spelled = (
        ShadowLinear.from_formula("y ~ b + offset(2 * a)", data, shadow="z", **options).fit()
        for options in ({}, {"shadow_formula": "~ a + b"})
    )
    np.testing.assert_allclose(usual.params, spelled.params)
    given = ShadowLinear.from_formula("y ~ b", data, shadow="z", offset=2 * data.a).fit()
    with pytest.raises(ValueError, match="baseline's offset"):
        given.predict(baseline=data.head(1))


@pytest.mark.filterwarnings("ignore:Missing values drop")
def test_what_the_data_cannot_support_gets_a_warning():
    data = draw(n=300)
    with pytest.warns(PenregWarning, match="lack the shadow"):
        res = ShadowLinear.from_formula(
            FORMULA, data.assign(z=data.z + 0 * data.y), shadow="z"
        ).fit()
    assert "least squares is right" not in res.summary().as_text()
    with pytest.warns(PenregWarning, match="do not vary in 'd'"):
        ShadowLinear.from_formula(
            "y ~ .", data.assign(d=1.0 * (data.y.isna() & (data.b > 1))), shadow="z"
        ).fit()
    with pytest.warns(PenregWarning, match="strength is unknown"):
        ShadowLinear.from_formula("y ~ a + b + I(a + b)", data, shadow="z", penalty="lasso").fit(
            0.01
        )


def test_a_shadow_in_tiny_units_changes_nothing(res):
    tiny = ShadowLinear.from_formula(FORMULA, draw().assign(z=draw().z * 1e-120), shadow="z").fit()
    np.testing.assert_allclose(tiny.params, res.params)


@pytest.mark.parametrize("binary", [False, True])
def test_the_model_of_the_shadow_variable_is_open_to_inspection(binary):
    data = draw(binary=binary).assign(again=lambda rows: 2 * rows.a)
    terms = "~ a + again + I(c**2)"
    res = ShadowLinear.from_formula(FORMULA, data, shadow="z", shadow_formula=terms).fit()
    X = sm.add_constant(np.column_stack([data.a, data.c**2]))
    expected = sm.Logit(data.z > 0, X).fit(disp=0) if binary else sm.OLS(data.z, X).fit()
    found = res.shadow_model()
    np.testing.assert_allclose(found.fittedvalues, expected.predict(), atol=1e-7)
    assert len(found.params) == 3 and found.resid_response.index.equals(data.index)


def test_a_penalized_summary_needs_no_refits(monkeypatch):
    res = ShadowLinear.from_formula(FORMULA, draw(), shadow="z", penalty="lasso").fit(0.05)
    monkeypatch.setattr("penreg.models.shadow.inference.refit", None)
    assert res.summary_frame().estimate.equals(res.inference("sandwich").params[res.selected])
