from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import penreg
from penreg import PenalizedGLM, SparseLM
from tests.support import fit


@pytest.fixture
def mixed(data):
    return data.assign(a=data.a.astype("float32").astype(float), k=np.arange(80) % 4, t=data.c > 0)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"a": "float32", "g": "category", "k": "uint8", "t": "boolean"}),
        lambda d: d.astype({"g": "string"}),
        lambda d: d.assign(b=d.b.map(Decimal)),
        lambda d: d.to_dict("list"),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: pl.DataFrame(d.to_dict("list")).cast({"g": pl.Enum(["u", "v", "w"])}),
    ],
)
def test_storage_does_not_matter(mixed, family, convert):
    formula = "y ~ . + C(k) + np.exp(b) - k"
    res, plain = fit(formula, convert(mixed), family=family), fit(formula, mixed, family=family)
    assert_series_equal(res.params, plain.params, atol=1e-9)
    assert_allclose(plain.predict(convert(mixed)), plain.fittedvalues)


@pytest.mark.parametrize(
    ("write", "example"),
    [
        (lambda x: f"{x:.2f}".replace(".", ","), "','|,"),
        (lambda x: f"1 {abs(x) * 100:03.0f}", "'1 "),
        (lambda x: f"{x:.0%}", "%'"),
        (lambda x: f"{x:.1f} kg", "kg'"),
        (lambda x: "n/a" if x > 1.9 else str(x), "'n/a' in row"),
        (lambda x: "n/a" if x > 1.9 else x, "'n/a' in row"),
        (lambda x: "?" if x > 1.9 else str(round(x)), r"'\?' in row"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ dose", "y ~ exp(dose)", "dose ~ a"])
def test_numbers_as_text(frame, write, example, formula):
    with pytest.raises(ValueError, match=f"'dose' holds numbers stored as text.*({example})"):
        fit(formula, frame.assign(dose=frame.c.map(write)))


def test_text_that_is_a_factor(frame):
    data = frame.assign(kids=np.tile(["0", "1", "2", "3+"], 20), code=np.tile(["1", "2"], 40))
    assert len(fit("y ~ kids + C(code)", data).params) == 5


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"P{i}" for i in range(80)], "different in every row"),
        (pd.date_range("2020-01-01", periods=80), "dates"),
        (pd.date_range("2020-01-01", periods=40).repeat(2).date, "dates"),
        (pd.date_range("2020-01-01", periods=40).repeat(2).astype(str), "dates"),
        (pd.date_range("2020-01-01", periods=40).repeat(2).strftime("%d %b %Y"), "dates"),
    ],
)
def test_ids_and_dates_under_the_dot(frame, column, message):
    with pytest.raises(ValueError, match=f"'when'.*{message}.*- when"):
        fit("y ~ .", frame.assign(when=column))
    assert_allclose(
        fit("y ~ . - when", frame.assign(when=column)).params, fit("y ~ .", frame).params
    )


def test_levels_alike(frame):
    with pytest.warns(penreg.PenregWarning, match="'U ', 'u'"):
        fit("y ~ .", frame.assign(g=frame.g.replace("w", "U ")))


def test_unused_levels(frame):
    data = frame.assign(g=pd.Categorical(frame.g, ["never", "w", "v", "u"]), fold=np.arange(80) % 3)
    with pytest.warns(penreg.PenregWarning, match="unused.*'never'") as caught:
        res = SparseLM.from_formula("y ~ g", data).fit(cv="fold")
    assert list(res.params.index) == ["Intercept", "g[T.v]", "g[T.u]"]
    assert len(caught) == 1
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("convert", "event"),
    [
        (lambda yes: yes, True),
        (lambda yes: yes.astype(int), 1),
        (lambda yes: yes + 1, 2),
        (lambda yes: 2 * yes - 1, 1),
        (lambda yes: yes.map({True: "sick", False: "healthy"}), "sick"),
        (lambda yes: pd.Categorical(yes.map({True: "a", False: "b"}), ["b", "a"]), "a"),
    ],
)
def test_the_event(frame, convert, event):
    yes = frame.y > 1
    expected = fit("y ~ a + b", frame.assign(y=1.0 * yes), family="binomial")
    from_arrays = PenalizedGLM(convert(yes), frame[["a", "b"]], family="binomial").fit(0.02)
    for res in (fit("y ~ a + b", frame.assign(y=convert(yes)), family="binomial"), from_arrays):
        assert_allclose(res.params, expected.params)
        assert ["Event:", str(event)] in [
            line.split()[:2] for line in str(res.summary()).splitlines()
        ]
        assert (res.predict(frame, "class") == event).equals(expected.fittedvalues > 0.5)


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
@pytest.mark.parametrize("index", [np.arange(80)[::-1], np.arange(80) // 2])
@pytest.mark.filterwarnings("ignore:The counts vary")  # The model leaves out real effects.
def test_one_row_mask(data, family, gap, index):
    rng = np.random.default_rng(2)
    data = data.set_axis(index).assign(w=rng.uniform(1, 2, 80), unused=np.nan)
    sides = {"offset": rng.normal(size=80) / 9, "cv": np.arange(80) % 4}
    holed, holed_sides = (
        data.astype(object),
        {name: values.astype(object) for name, values in sides.items()},
    )
    for row, column in enumerate(["y", "a", "g", "w"]):
        holed.iloc[row, holed.columns.get_loc(column)] = gap
    holed_sides["offset"][4] = holed_sides["cv"][5] = gap

    def run(rows, offset, cv):
        formula = "y ~ center(a) + bs(b, df=4) + g"
        model = PenalizedGLM.from_formula(formula, rows, family=family, weights="w", offset=offset)
        return model.fit(cv=cv, n_lams=8, lam_min_ratio=0.05)

    res, expected = (
        run(holed, **holed_sides),
        run(data.iloc[6:], sides["offset"][6:], sides["cv"][6:]),
    )
    assert_series_equal(res.fittedvalues, expected.fittedvalues)
    assert_frame_equal(res.cv.table, expected.cv.table)
    assert res.nobs == 74
    assert "Dropped (missing): 6" in " ".join(str(res.summary()).split())


def test_missing_values_in_arrays(frame):
    X, y = frame[["a", "b"]].to_numpy(copy=True), frame.y.to_numpy(copy=True)
    expected = SparseLM(y[2:], X[2:]).fit(0.1).params
    X[0, 1] = y[1] = np.nan
    assert_allclose(SparseLM(y, X).fit(0.1).params, expected)
    masked = np.ma.array(np.nan_to_num(X), mask=np.isnan(X))
    assert_allclose(SparseLM(y, masked).fit(0.1).params, expected)
    with pytest.raises(ValueError, match="'y' is missing in row 1"):
        SparseLM(y, X, missing="raise")


def test_series_are_matched_by_label(frame):
    frame = frame.set_axis([f"r{i}" for i in range(80)]).assign(w=np.linspace(1, 3, 80))
    expected = fit("y ~ a", frame, weights="w").params
    assert_allclose(fit("y ~ a", frame, weights=frame.w[::-1]).params, expected)
    assert_allclose(
        SparseLM(frame.y[::-1], frame[["a", "w"]], weights="w").fit(0.02).params, expected
    )
    with pytest.raises(ValueError, match="different index"):
        fit("y ~ a", frame, weights=frame.w.reset_index(drop=True))


def test_labels_are_not_matched_to_an_index_that_was_reset(frame):
    X = frame[["a"]]
    with pytest.raises(ValueError, match="80 rows, but the data has 70"):
        SparseLM(frame.y, X[10:].reset_index(drop=True))
    with pytest.raises(ValueError, match="different index"):
        SparseLM(frame.y[::-1], X[::-1].reset_index(drop=True))
    assert_allclose(SparseLM(frame.y, X[10:]).fit(0).params, fit("y ~ a", frame[10:], 0).params)


def spoil(data, column, value):
    return data.assign(**{column: data[column].where(data.index != 17, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: spoil(d, "a", np.inf), {}, "'a' is infinite in row 17"),
        (lambda d: spoil(d, "y", -np.inf), {}, "'y' is infinite in row 17"),
        (lambda d: spoil(d, "c", np.inf), {"offset": "c"}, "'c'.*infinite in row 17"),
        (lambda d: spoil(d.assign(c=1), "c", -1), {"weights": "c"}, "'c'.*row 17.*negative"),
        (lambda d: d.assign(c=0), {"weights": "c"}, "all zero"),
        (lambda d: d, {"weights": np.ones(3)}, "weights has 3 rows"),
        (lambda d: d.assign(b=None), {}, "'b' is missing in every row"),
        (lambda d: spoil(d, "b", np.nan), {"missing": "raise"}, "'b' is missing in row 17"),
        (lambda d: spoil(d.assign(y=1), "y", -2), {"family": "poisson"}, "'y' is -2.*negative"),
        (lambda d: d.assign(y=0), {"family": "poisson"}, "'y' has no events"),
        (lambda d: d.assign(y=1), {"family": "binomial"}, "'y' has one class only"),
        (lambda d: d.assign(y="no"), {"family": "binomial"}, "'y' has one class only"),
        (lambda d: d, {"family": "binomial"}, "'y' has 80 values"),
        (lambda d: d.assign(y=["p", "q"] * 40), {}, "'y' holds labels"),
        (lambda d: d.assign(b=[[1]] * 80), {}, "'b' holds a list"),
        (lambda d: d.assign(b=d.b * 1j), {}, "'b' (holds complex|must hold numbers)"),
        (lambda d: d.iloc[:0], {}, "no rows"),
        (lambda d: d.rename(columns={"b": "a"}), {}, "'a' is repeated"),
        (lambda d: d.rename(columns={"b": "Intercept"}), {}, "named 'Intercept'"),
        (lambda d: d.assign(a=d.a * 1e200), {}, "'a' has values too large"),
    ],
)
def test_impossible_data(frame, change, options, message):
    data = change(frame.drop(columns="g"))
    with pytest.raises(ValueError, match=message):
        fit("y ~ .", data, **options)
    with pytest.raises(ValueError, match=message):
        PenalizedGLM(data.y, data.drop(columns="y"), **options).fit(0.02)


def test_negative_counts_of_trials(frame):
    with pytest.raises(ValueError, match="'alive' is -1 in row 17"):
        fit(
            "cbind(dead, alive) ~ a",
            spoil(frame.assign(dead=1, alive=2), "alive", -1),
            family="binomial",
        )


def test_constant_columns_are_zero_and_listed(data, family):
    res = fit(
        "y ~ .",
        data.assign(k=(data.a + 0.1) - data.a, site="here"),
        family=family,
        convention="plain",
    )
    assert res.constant_columns == ["k", "site"]
    assert res.params["k"] == 0
    assert_allclose(res.params.drop("k"), fit("y ~ .", data, family=family).params)
    assert "left at zero: 'k', 'site'" in str(res.summary())


@pytest.mark.parametrize("lam", [0, 0.02])
@pytest.mark.parametrize("penalty", ["lasso", "ridge", "mcp"])
def test_extreme_scales(data, family, lam, penalty):
    data = data.assign(b=(data.b + 1e9) - 1e9)
    options = {"family": family, "penalty": penalty}
    expected = fit("y ~ .", data, lam, **options)
    res = fit("y ~ .", data.assign(a=data.a * 1e-12, b=data.b + 1e9), lam, **options)
    assert res.converged
    assert_allclose(res.params[1:] * [1, 1, 1e-12, 1, 1], expected.params[1:], atol=1e-8)
    assert_allclose(res.fittedvalues, expected.fittedvalues, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_extreme_responses(frame, scale, shift):
    frame = frame.assign(y=(frame.y + 1e9) - 1e9)
    res = fit("y ~ .", frame.assign(y=frame.y * scale + shift), 0.02 * scale, penalty="elastic_net")
    assert_allclose(
        res.params[1:] / scale, fit("y ~ .", frame, penalty="elastic_net").params[1:], atol=1e-9
    )


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_column_of_ones_is_the_intercept(frame, place, intercept):
    X = frame[["a", "b"]].to_numpy()
    with_ones = np.insert(X, place, 1, axis=1)
    res = SparseLM(
        frame.y, with_ones, intercept=intercept, penalty_factor=np.insert([1, 2], place, 0)
    ).fit(0.1)
    assert_series_equal(res.params, SparseLM(frame.y, X, penalty_factor=[1, 2]).fit(0.1).params)
    assert_allclose(res.predict(with_ones), res.fittedvalues)
    assert_allclose(res.predict(X), res.fittedvalues)


def test_the_data_is_not_changed(frame):
    frame.loc[3, "a"] = np.nan
    X, weights = frame[["b", "c"]].to_numpy(copy=True), np.arange(80.0)
    before = frame.copy(), X.copy(), weights.copy()
    SparseLM.from_formula("y ~ . + center(b)", frame, freq_weights=weights).fit().predict(frame)
    SparseLM(frame.y, X, freq_weights=weights).fit().predict(X)
    assert_frame_equal(frame, before[0])
    assert np.array_equal(X, before[1]) and X.flags.writeable
    assert np.array_equal(weights, before[2])
