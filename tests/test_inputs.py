"""What users bring, against every model."""

import csv
import io
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import polars
import pytest
from scipy import sparse

import penreg
from tests.every_model import CASES

# ShadowLinear says, rightly, what its predictions and its dropped rows mean.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The intercept is not identified", "ignore:3 rows lack the shadow"
)
AWKWARD = {"a": "HLA-A", "b": "größe 1377", "c": "class"}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def data(case):
    return case.data()


def assert_same(res, other, tolerance=1e-5):
    np.testing.assert_allclose(res.params, other.params, atol=tolerance)


def scores(res, *data, **options):
    which = {"which": "linear"} if isinstance(res, penreg.DWDResults) else {}
    return res.predict(*data, **which, **options)


def assert_finite(res):
    assert res.converged and np.isfinite(res.params.to_numpy()).all()
    assert np.isfinite(scores(res).to_numpy()).all()


def test_the_dot_leaves_out_side_columns_and_the_data_is_unchanged(case, data):
    given = data.assign(w=1.0, id=np.arange(len(data)))
    before = given.copy()
    res = case.fit(given, "y ~ . - id", weights="w")
    assert_same(res, case.fit(data, "y ~ g + a + b + c"))
    pd.testing.assert_frame_equal(given, before)
    assert "a" in res.selected and res.nobs == len(data) and res.model.formula == "y ~ . - id"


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


def test_bad_options_are_named(case, data):
    with pytest.raises(ValueError, match="weight cannot be negative"):
        case.fit(data, weights=-np.ones(len(data)))
    with pytest.raises(TypeError, match="Did you mean 'missing'"):
        case.fit(data, mising="drop")
    with pytest.raises(TypeError, match="Did you mean 'progress'"):
        case.model(data).fit(progres=False)
    with pytest.raises(ValueError, match="Did you mean 'a'"):
        case.fit(data, "y ~ aa")


def test_a_design_too_large_is_refused_before_it_is_built(case, data):
    wide = pd.concat([data, pd.DataFrame(np.ones((len(data), 5000))).add_prefix("v")], axis=1)
    with pytest.raises(penreg.DesignTooLargeError, match="GB"):
        case.model(wide, "y ~ .**3")


def test_lookalike_and_unused_levels_are_warned_of(case, data):
    levels = pd.Categorical(data.g.replace("w", "U"), ["u", "v", "U", "never"])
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
    if case.response is not None or case.kind is penreg.ShadowLinear:
        with pytest.raises(ValueError, match="The response"):
            case.fit(data)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=penreg.PenregWarning)
        np.testing.assert_allclose(case.fit(data).fittedvalues, 1.0)


def test_whole_weights_are_repeated_rows(case, data):
    counts = np.random.default_rng(0).integers(0, 3, len(data))
    assert_same(case.fit(data, weights=counts), case.fit(data.loc[data.index.repeat(counts)]))


def test_sparse_and_dense_matrices_give_the_same_fit(case, data):
    X = data[["a", "b", "c"]].where(lambda values: values > -0.3, 0).to_numpy()
    options = {
        name: data.get(value, value) if isinstance(value, str) else value
        for name, value in case.options.items()
    }
    dense, stored = (
        case.kind(data.y, one, **options).fit(**case.fitting) for one in (X, sparse.csr_array(X))
    )
    assert_same(dense, stored)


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


def test_prediction_goes_by_name(case, data):
    res = case.fit(data)
    whole, new = scores(res, data), data.drop(columns="y").iloc[::-1, ::-1].assign(extra="x")
    np.testing.assert_allclose(scores(res, new).sort_index(), whole, atol=1e-12)
    np.testing.assert_allclose(scores(res, new.iloc[:1]), whole.iloc[-1:], atol=1e-12)
    np.testing.assert_allclose(scores(res), whole, atol=1e-12)
    assert res.fittedvalues.equals(res.predict())
    gaps = scores(res, data.assign(c=data.c.where(data.index != 4)))
    assert np.flatnonzero(pd.DataFrame(gaps).isna().any(axis=1)).tolist() == [4]
    with pytest.raises(ValueError, match="no column 'b'"):
        res.predict(data.drop(columns="b"))
    unseen = data.assign(g=data.g.where(data.index != 2, "new"))
    with pytest.raises(ValueError, match="'new'"):
        res.predict(unseen)
    assert np.flatnonzero(
        pd.DataFrame(res.predict(unseen, unseen="nan")).isna().any(axis=1)
    ).tolist() == [2]


def test_an_offset_is_read_again_or_asked_for(case, data):
    if case.options.get("family") == "multinomial" or case.kind is penreg.SparseDWD:
        pytest.skip("One offset for all the classes changes nothing.")
    data = data.assign(known=data.c / 4)
    named, given = (
        case.fit(data, offset="known"),
        case.fit(data, "y ~ . - known", offset=data.known.to_numpy()),
    )
    np.testing.assert_allclose(
        named.predict(data), given.predict(data, offset=data.known), atol=1e-9
    )
    assert not np.allclose(named.predict(data.assign(known=data.a)), named.predict(data))
    with pytest.raises(ValueError, match="offset"):
        given.predict(data)


def test_markup_in_names_is_text_in_every_summary(case, data):
    res = case.fit(data.rename(columns={"a": "<b>x</b>", "b": "=1+1", "g": "a_b&c"}))
    plain = {"inference": None} if hasattr(res, "inference") else {}
    summary = res.summary(**plain)
    assert "&lt;b&gt;x" in summary.as_html() and "<b>x" not in summary.as_html()
    assert r"a\_b\&c" in summary.as_latex() and "a_b&c" not in summary.as_latex()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)


def _lines(data, **options):
    return data.to_csv(index=False, **options).splitlines()


def _read(lines, encoding="utf-8", **options):
    return pd.read_csv(io.BytesIO("\r\n".join(lines).encode(encoding)), **options)


def test_a_file_with_a_mark_and_blank_rows_gives_the_clean_fit(case, data):
    head, *rows = _lines(data)
    lines = ["", head, *rows[:9], "", "," * head.count(","), *rows[9:], "," * head.count(",")]
    assert_same(case.fit(_read(lines, "utf-8-sig")), case.fit(data))


MISREAD = {
    "sep=';'": lambda data: _read(_lines(data, sep=";")),
    'decimal=","': lambda data: _read(_lines(data, sep=";", decimal=",")[:2]),
    "takes decimal=": lambda data: _read(_lines(data, sep=";", decimal=","), sep=";"),
    r"sep='\\t'": lambda data: _read(_lines(data, sep="\t")),
    "skiprows": lambda data: _read(["Survey" + "," * (data.shape[1] - 1), *_lines(data)]),
    "above its header": lambda data: _read(["Survey of 2020", *_lines(data)]),
    "spaces or quotes": lambda data: _read([line.replace(",", ", ") for line in _lines(data)]),
    "stored as text": lambda data: _read([*_lines(data), *_lines(data)]),
    "missing in every row": lambda data: _read([f"{line}," for line in _lines(data)]),
}


@pytest.mark.parametrize("cause", MISREAD)
def test_a_misread_file_gets_its_cause(case, data, cause):
    with pytest.raises(ValueError, match=cause):
        case.fit(MISREAD[cause](data))


def test_a_mark_in_a_name_and_row_labels_as_a_predictor_are_named(case, data):
    marked = _read(_lines(data), "utf-8-sig").rename(columns={"a": "ï»¿a"})
    with pytest.raises(ValueError, match="byte-order mark"):
        case.fit(marked, "y ~ a + b")
    with pytest.warns(penreg.PenregWarning, match="index_col=0"):
        case.model(_read(data.to_csv().splitlines()))


def test_shifted_columns_and_blank_levels_are_warned_of(case, data):
    head, *rows = _lines(data.assign(last=1.5).round(2))
    with pytest.warns(penreg.PenregWarning, match="index_col=False"), suppress(ValueError):
        case.model(_read([head, *(f"{row}," for row in rows)]), "y ~ a")
    with pytest.warns(penreg.PenregWarning, match="decimal commas"), suppress(ValueError):
        case.model(_read(["y,a,b", "3,51,0,35,0,82", "1,2,3,4,5,6"]), "y ~ a")
    with pytest.warns(penreg.PenregWarning, match="level ' NA'"):
        case.model(data.assign(g=data.g.replace("u", " NA")))


def test_a_graph_of_an_unsplit_file_names_the_separator():
    with pytest.raises(ValueError, match="sep=';'"):
        penreg.GraphicalLasso(_read(["a;b", "1;2", "3;5", "2;2"]))


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-"])
def test_the_negative_amounts_of_accounts_are_named(case, data, form):
    amounts = [form.format(10 * value) for value in data.a.abs()]
    with pytest.raises(ValueError, match="'a' holds numbers stored as text"):
        case.model(data.assign(a=amounts))
