"""What users bring, against the models that have no response."""

import csv
import io
import unicodedata

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import KFold

import penreg
from tests.every_model import table

BOX = {"a": (-6, 6), "b": (-6, 6)}


def graph(data, **options):
    return penreg.GraphicalLasso(data, **options)


def density(data, formula="a * b + I(a^2) + I(b^2)", domain=BOX, **options):
    return penreg.LogDensity.from_formula(formula, data, domain=domain, n_nodes=40, **options)


def estimates(model, lam=0.01, **fitting):
    res = model.fit(lam, **fitting)
    assert res.converged
    return res.precision if isinstance(res, penreg.GraphResults) else res.params


@pytest.fixture(params=[graph, density])
def model(request):
    return request.param


@pytest.fixture
def data():
    rows = table()
    return pd.DataFrame({"a": rows.a, "b": (rows.b + rows.a / 2).astype("float32").astype(float)})


def test_any_storage_gives_the_same_fit_and_the_data_is_unchanged(model, data):
    before = data.copy()
    for form in (
        data.astype({"a": "Float64", "b": "float32"}),
        data.astype(object),
        data.convert_dtypes(dtype_backend="pyarrow"),
        polars.from_pandas(data),
        data.to_dict("list"),
    ):
        assert_allclose(estimates(model(form)), estimates(model(data)))
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(a=d.a.round(3).astype(str).str.replace(".", ",")), "'a'.*text"),
        (lambda d: d.assign(a=d.a.astype(str).where(d.index != 7, "n/a")), "'a'.*'n/a'"),
        (lambda d: d.assign(a=[f"p{k}" for k in range(len(d))]), "'a'"),
        (lambda d: d.assign(a=pd.date_range("2020", periods=len(d))), "'a' must hold numbers"),
        (lambda d: d.assign(b=d.b.where(d.index != 7, np.inf)), "'b' is infinite in row 7"),
        (lambda d: d.assign(b=np.nan), "'b' is missing in every row"),
        (lambda d: d.iloc[:0], "no rows"),
        (lambda d: pd.concat([d, d.a], axis=1), "'a' is repeated"),
        (lambda d: pd.read_csv(io.StringIO(d.to_csv(index=False, sep=";"))), "sep=';'"),
    ],
)
def test_bad_columns_are_named(model, data, change, message):
    with pytest.raises(ValueError, match=message):
        model(change(data)).fit(0.1)


def test_bad_options_are_named(model, data):
    with pytest.raises(ValueError, match="weight cannot be negative"):
        model(data, weights=-np.ones(len(data)))
    with pytest.raises(TypeError, match="Did you mean 'missing'"):
        model(data, mising="drop")
    with pytest.raises(TypeError, match="Did you mean 'progress'"):
        model(data).fit(progres=False)
    with pytest.raises(ValueError, match="lam must be"):
        model(data).fit(-1)
    with pytest.raises(ValueError, match="past the limit of 100,000"):
        model(data).fit(n_lams=10**7)


def test_missing_values_and_a_repeated_index_share_one_mask(model, data):
    holes = data.assign(w=1.0).astype({"b": "Float64"}).set_axis(np.arange(120)[::-1] // 2)
    holes.iloc[0, 0], holes.iloc[5, 1], holes.iloc[10, 2] = np.nan, pd.NA, np.nan
    assert_allclose(estimates(model(holes, weights="w")), estimates(model(data.drop([0, 5, 10]))))
    with pytest.raises(ValueError, match="missing in row"):
        model(holes.drop(columns="w"), missing="raise")
    with pytest.warns(penreg.PenregWarning, match="drop 40 of the 120 rows.*'b' lacks 40"):
        model(data.assign(b=data.b.where(data.index % 3 > 0)))


def test_a_row_of_means_and_shifted_columns_are_told(model, data):
    with pytest.warns(penreg.PenregWarning, match="Row 120 looks like the means"):
        model(pd.concat([data, data.mean().to_frame().T], ignore_index=True))
    text = (data.abs() / 2).to_csv(index=False, float_format="%.1f").replace(".", ",")
    with pytest.warns(penreg.PenregWarning, match="decimal commas"):
        shifted = pd.read_csv(io.StringIO(text))
        model(shifted) if model is graph else model(shifted, domain={"a": (0, 9), "b": (0, 9)})


def test_counts_are_repeated_rows_in_the_fit_and_in_its_folds(model, data):
    counts = np.random.default_rng(0).integers(0, 3, len(data))
    res, rows = (
        one.fit("cv", cv=3, n_lams=4)
        for one in (model(data, freq_weights=counts), model(data.loc[data.index.repeat(counts)]))
    )
    assert_allclose(res.cv.table.reset_index(), rows.cv.table.reset_index(), rtol=1e-6)
    assert res.bic == pytest.approx(rows.bic)
    with pytest.warns(penreg.PenregWarning, match="freq_weights="):
        model(data, weights=counts + 1).fit("bic", n_lams=4)


def test_repeated_splits_keep_the_standard_error(model, data):
    splits = list(KFold(3).split(data))
    once, often = (model(data).fit("cv", cv=cv, n_lams=3) for cv in (splits, splits * 4))
    assert_allclose(once.cv.table, often.cv.table)


def test_no_convergence_is_one_warning(model):
    data = table()[["a", "b", "y"]]
    with pytest.warns(penreg.ConvergenceWarning, match="max_iter") as caught:
        res = model(data).fit(1e-4, max_iter=1, tol=1e-14)
    assert not res.converged and len(caught) == 1


def test_no_penalty_gives_the_normal_estimate_or_says_why_not(data):
    precision = np.linalg.inv(data.cov(ddof=0))
    assert_allclose(estimates(graph(data), 0), precision, rtol=1e-7)
    found = estimates(density(data), 0)[["I(a^2)", "I(b^2)", "a:b"]]
    assert_allclose(found, [-precision[0, 0] / 2, -precision[1, 1] / 2, -precision[0, 1]], 1e-3)
    with pytest.raises(penreg.NoEstimateError, match="lam"):
        graph(data.assign(twin=data.a)).fit(0)
    with pytest.raises(penreg.NoEstimateError, match="lam"):
        density(data[:2]).fit(0)


def test_the_scale_of_a_column_changes_nothing(data):
    data = data.round(5)
    moved = data.assign(a=1e-12 * data.a, b=data.b + 1e9)
    assert_allclose(*(graph(one).fit(0.1).partial_correlations for one in (data, moved)), atol=1e-6)
    box = {"a": (-6e-12, 6e-12), "b": (1e9 - 6, 1e9 + 6)}
    formula = "a + b + I(a^2)"
    res, expected = density(moved, formula, box).fit(0.01), density(data, formula).fit(0.01)
    assert_allclose(1e-12 * res.pdf(moved), expected.pdf(data), rtol=1e-4)


def test_degenerate_columns_are_fitted_or_named(data):
    assert np.isfinite(estimates(graph(data.assign(twin=data.a)), 0.1)).all(axis=None)
    assert np.isfinite(estimates(density(data, "a + I(2 * a) + I(a^2) + b"))).all()
    with pytest.raises(ValueError, match="at least two variables"):
        graph(data[["a"]])
    with pytest.raises(ValueError, match=r"constant.*'k'"):
        graph(data.assign(k=4.0)).fit(0.1)


def test_sparse_and_dense_matrices_give_the_same_graph(data):
    X = data.clip(lower=0).to_numpy()
    assert_allclose(estimates(graph(sparse.csr_array(X))), estimates(graph(X)))


def test_awkward_names_and_markup_are_text_in_every_summary(data):
    names = {"a": "<b>x</b>_&", "b": "=1+1"}
    data, box = data.rename(columns=names), {names[name]: BOX[name] for name in BOX}
    formula = "`=1+1` * `<b>x</b>_&` + I(`=1+1`^2)"
    for res in (graph(data).fit(0.01), density(data, formula, box).fit(0.001)):
        summary = res.summary()
        assert "&lt;b&gt;x" in summary.as_html() and "<b>x" not in summary.as_html()
        assert r"\_\&" in summary.as_latex() and "_&" not in summary.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert any("=1+1" in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)


def test_a_density_reads_new_rows_by_name(data):
    res = density(data).fit(0.01)
    new = data.iloc[::-1, ::-1].assign(extra="x")
    assert_allclose(res.pdf(new).sort_index(), res.pdf(data))
    assert res.pdf(new[:1]).index.tolist() == [119]
    assert res.pdf(data.assign(a=data.a.where(data.index != 4))).isna().tolist()[3:6] == [0, 1, 0]
    with pytest.raises(ValueError, match="'b'"):
        res.pdf(data[["a"]])


def test_a_densitys_formula_has_the_same_guards(data):
    levels = np.resize(["Pré", unicodedata.normalize("NFD", "Pré"), "Lyon"], 120)
    with pytest.warns(penreg.PenregWarning, match="level"):
        density(data.assign(g=levels), "a + g", {"a": (-6, 6)})
    with pytest.raises((ValueError, penreg.DesignTooLargeError), match="1,000,000"):
        density(data, "bs(a, df=10**6) + b")
    with pytest.raises(ValueError, match="past the limit"):
        penreg.LogDensity.from_formula("a + b", data, domain=BOX, n_nodes=10**6)
