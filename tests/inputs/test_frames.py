"""The frames and formulas that users bring, against every model."""

import warnings

import numpy as np
import pandas as pd
import polars
import pytest

import penreg
from tests.every_model import table
from tests.inputs.support import SHADOWS_REMINDERS, assert_finite, assert_same, only, scores

pytestmark = SHADOWS_REMINDERS
AWKWARD = {"a": "HLA-A", "b": "größe 1377", "c": "class"}


def test_the_dot_leaves_out_side_columns_and_the_data_is_unchanged(case, data):
    given = data.assign(w=1.0, id=np.arange(len(data)))
    before = given.copy()
    res = case.fit(given, "y ~ . - id", weights="w")
    assert_same(res, case.fit(data, "y ~ g + a + b + c"))
    pd.testing.assert_frame_equal(given, before)
    assert "a" in res.selected and res.nobs == len(data)
    assert res.model.formula == case.formula("y ~ . - id")


def test_awkward_names_and_r_habits(case, data):
    res = case.fit(
        data.rename(columns=AWKWARD), "y ~ factor(g) + `HLA-A` + Q('größe 1377') + class"
    )
    assert res.params.index[-3:].to_list() == list(AWKWARD.values())
    assert_same(res, case.fit(data))
    assert_same(
        case.fit(data.assign(a=np.exp(data.a)), "y ~ g + log(a) + (b + c)^2"),
        case.fit(data, "y ~ g + a + b * c"),
    )


def test_any_storage_gives_the_same_fit(case, data):
    data = data.assign(c=data.c.astype("float32").astype(float))
    kinds = {"a": "Float64", "b": object, "c": "float32", "g": "category"}
    for form in (
        data.astype(kinds),
        data.convert_dtypes(dtype_backend="pyarrow"),
        polars.from_pandas(data),
    ):
        assert_same(case.fit(form), case.fit(data))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: d.assign(a=d.a.round(3).astype(str).str.replace(".", ",")),
            "'a' holds numbers stored as text",
        ),
        (lambda d: d.assign(id=[f"p{k}" for k in range(len(d))]), "'id' is different in every row"),
        (lambda d: d.assign(day=pd.date_range("2020", periods=len(d))), "'day' holds dates"),
        (lambda d: d.assign(b=d.b.where(d.index != 7, np.inf)), "'b' is infinite in row 7"),
        (lambda d: d.assign(c=np.nan), "'c' is missing in every row"),
        (lambda d: d.iloc[:0], "no rows"),
        (lambda d: d.rename(columns={"b": "a"}), "'a' is repeated"),
    ],
)
def test_bad_columns_are_named(case, data, change, message):
    with pytest.raises(ValueError, match=message):
        case.fit(change(data))


@pytest.mark.parametrize("twin", ["U", "u\xa0"])
def test_lookalike_and_unused_levels_are_warned_of(case, data, twin):
    levels = pd.Categorical(data.g.replace("w", twin), ["u", "v", twin, "never"])
    with pytest.warns(penreg.PenregWarning) as caught:
        model = case.model(data.assign(g=levels))
    assert {"unused" in str(one.message) for one in caught} == {True, False}
    assert "g[T.never]" not in model.exog_names


def test_missing_values_and_a_repeated_index_share_one_mask(case, data):
    holes = data.astype({"g": object}).assign(w=1.0).set_axis(np.arange(len(data))[::-1] // 2)
    for row, (name, gap) in enumerate({"a": np.nan, "g": None, "w": np.nan}.items()):
        holes.iloc[5 * row, holes.columns.get_loc(name)] = gap
    res = case.fit(holes, "y ~ g + center(a) + b", weights="w")
    assert_same(res, case.fit(data.drop([0, 5, 10]), "y ~ g + center(a) + b"))
    assert res.fittedvalues.index.equals(holes.index.delete([0, 5, 10]))
    with pytest.raises(ValueError, match="missing in row"):
        case.fit(holes, missing="raise")


def test_the_scale_of_a_column_changes_nothing(case, data):
    data = data.assign(b=data.b.round(5))
    res = case.fit(data.assign(a=1e-12 * data.a, b=data.b + 1e9, k=4.0))
    np.testing.assert_allclose(scores(res), scores(case.fit(data)), atol=1e-4)
    assert res.constant_columns == ["k"] and not np.any(res.params.loc["k"])


@pytest.mark.parametrize("formula", ["y ~ a + twin + b", "y ~ a", "y ~ 1", "y ~ g + rare + a"])
def test_small_and_degenerate_designs_have_a_finite_fit(case, data, formula):
    data = data.assign(twin=data.a, rare=np.where(data.index == 3, "once", "often"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=penreg.PenregWarning)
        assert_finite(case.fit(data, formula))


def test_a_constant_response_is_fitted_or_refused_by_name(case, data):
    data = data.assign(y=1.0)
    if case.family == "cox":
        assert_finite(case.fit(data))  # One time for all is a conditional logistic model.
        return
    if case.response is not None or case.kind is penreg.ShadowLinear:
        with pytest.raises(ValueError, match="The response"):
            case.fit(data)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=penreg.PenregWarning)
        np.testing.assert_allclose(case.fit(data).fittedvalues, 1.0)


def test_many_columns_are_fitted(case, data):
    if case.kind is penreg.ShadowLinear:
        pytest.skip("The model of the shadow variable needs more rows than columns.")
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(len(data), 2000))).add_prefix("v")
    fitting = case.fitting | (
        {"lam": 0.15 if case.response else 0.4} if "lam" in case.fitting else {}
    )
    options = (
        {"n_components": 1, "n_segments": 1} if case.kind is penreg.SegmentedRegression else {}
    )
    res = case.model(pd.concat([data, noise], axis=1), **options).fit(**fitting)
    assert_finite(res)
    assert len(res.params) >= 2005 and res.selected


def test_the_dot_is_frozen_at_the_fit_and_takes_interactions(case, data):
    res = case.fit(data.assign(known=0.0), "y ~ . - known + a:b")
    assert_same(res, case.fit(data, "y ~ g + a + b + c + a:b"))
    np.testing.assert_allclose(scores(res, data.assign(later=1.0)), scores(res), atol=1e-12)
    pairs = case.model(data.drop(columns="g"), "y ~ .**2").exog_names
    assert pairs[-6:] == ["a", "b", "c", "a:b", "a:c", "b:c"]


def test_columns_named_by_integers_or_like_functions(case, data):
    res = case.fit(data.rename(columns={"a": 1377, "b": "C", "c": "F.Undergrad"}))
    assert [str(name) for name in res.params.index[-3:]] == ["1377", "C", "F.Undergrad"]
    assert_same(res, case.fit(data))


@only("logistic")
@pytest.mark.parametrize(("no", "yes"), [(False, True), ("no", "yes"), ("alive", "dead")])
def test_the_second_label_is_the_event_and_the_summary_names_it(case, data, no, yes):
    res = case.fit(data.assign(y=np.where(data.y == 1, yes, no)))
    assert_same(res, case.fit(data))
    assert str(yes) in str(res.summary(None))
    assert_same(res, case.fit(data.assign(other=1 - data.y), "cbind(y, other) ~ g + a + b + c"))


def test_a_term_of_r_has_rs_value_or_is_refused(case, data):
    data = data.assign(k=np.arange(len(data)) % 5)
    model = case.model(data, "y ~ I(a * k %in% 1:2) + scale(b, 5, 2) + I(-c^2)")
    expected = np.c_[data.a * data.k.isin([1, 2]), (data.b - 5) / 2, -(data.c**2)]
    np.testing.assert_allclose(model.exog.iloc[:, -3:], expected)
    with pytest.raises(ValueError, match="pspline"):
        case.model(data, "y ~ pspline(a)")


def test_a_row_of_totals_and_a_copy_of_the_response_are_named(case, data):
    sheet = data.assign(a=data.a + 5, b=data.b + 5, c=data.c + 5)
    sheet.loc[119, ["a", "b", "c"]] = sheet.loc[:118, ["a", "b", "c"]].sum()
    with pytest.warns(penreg.PenregWarning, match="Row 119 looks like the totals"):
        case.model(sheet)
    with pytest.warns(penreg.PenregWarning, match="'twin.* is a copy of the response"):
        case.model(data.assign(twin=data.y))


def test_heavy_loss_of_rows_names_the_column(case, data):
    with pytest.warns(penreg.PenregWarning, match="drop 40 of the 120 rows.*'b' lacks 40.*Fill"):
        case.model(data.assign(b=data.b.where(data.index % 3 > 0)))


@pytest.mark.parametrize(
    ("family", "formula", "message"),
    [
        ("poisson", "I(-unit) ~ a", "unit.*negative"),
        ("cox", "Surv(y, unit > 9) ~ a", "y.*negative"),
        ("cox", "Surv(unit + 1, unit < 0) ~ a", "no events"),
        ("binomial", "I(unit < 0) ~ a", "one class"),
    ],
)
def test_an_impossible_response_gets_its_rule(family, formula, message):
    with pytest.raises(ValueError, match=message):
        penreg.PenalizedGLM.from_formula(formula, table(), family=family).fit(0.1)
