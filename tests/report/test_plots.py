import io
import sys
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import penreg
from tests.every_model import CASES, table
from tests.saving.fits import fitted, new_rows

matplotlib.use("agg")


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, plot, **options):
    assert plot(ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


def points(ax, k=0):
    return np.asarray(ax.collections[k].get_offsets())


@pytest.mark.parametrize("name", CASES)
def test_every_plot_of_every_model_draws_with_awkward_names(name):
    case = CASES[name]
    data = case.data().rename(columns={"a": r"$\frac$", "b": "_b"})
    res = case.fit(data)
    plots = [getattr(res, one) for one in dir(res) if one.startswith("plot") and hasattr(res, one)]
    if hasattr(res.model, "fit_path"):
        plots.append(res.model.fit_path(n_lams=5, lam_min_ratio=0.1).plot)
    count = 0
    for plot in plots:
        try:
            options = {"term": r"$\frac$", "by": "g"} if plot.__name__ == "plot_effect" else {}
            count += drawn(Figure().subplots(), plot, **options).has_data()
        except penreg.NotAvailableError as refusal:
            if "classes" in str(refusal) or "probabilities" in str(refusal):
                assert name != "logistic"
                continue
            assert name in ("multinomial", "dwd", "shadow", "ensemble", "segmented"), refusal
    assert count


def test_a_path_draws_its_standardized_coefficients_and_names_the_largest(ax):
    data = table().assign(b=lambda rows: rows.b * 100)
    path = penreg.SparseLM.from_formula("y ~ a + b + c", data).fit_path(n_lams=8)
    drawn(ax, path.plot, labels=2)
    assert [text.get_text() for text in ax.texts] == ["a", "b"]
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), path.lams)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), path.params["b"] * data.b.std(ddof=0))


def test_a_path_with_nothing_selected_or_down_to_zero_draws():
    model = penreg.SparseLM.from_formula("y ~ a + b", table())
    assert not drawn(Figure().subplots(), model.fit_path([99, 50]).plot).texts
    assert len(drawn(Figure().subplots(), model.fit_path([1, 0.1, 0]).plot).texts) == 2


def test_the_cv_curve_marks_both_choices(ax):
    cv = fitted("linear").cv
    drawn(ax, cv.plot)
    np.testing.assert_allclose(ax.lines[0].get_ydata(orig=False), cv.table["mean"])
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [cv.lam_min, cv.lam_1se]


def test_intervals_are_standardized_if_raw_units_would_hide_them(ax):
    data = CASES["linear"].data().eval("a = 1000 * a")
    res = penreg.SparseLM.from_formula("y ~ a + b", data).fit(0)
    raw = res.conf_int()[1:]
    for options, expected in [
        ({}, raw.mul(data[["a", "b"]].std(ddof=0), axis=0)),
        ({"standardize": False}, raw),
    ]:
        drawn(ax := Figure().subplots(), res.plot_intervals, **options)
        np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], expected)
        assert ("per SD" in ax.get_xlabel()) == (not options)


@pytest.mark.parametrize("term", ["a", "bs(a, df=4)"])
def test_a_splines_effect_is_the_prediction_along_its_variable(ax, term):
    data = CASES["logistic"].data(121)
    res = CASES["logistic"].model(data, "y ~ bs(a, df=4) + b + g").fit(0.01)
    x, y = drawn(ax, res.plot_effect, term=term).lines[0].get_data()
    rows = pd.DataFrame({"a": x, "b": data.b.median(), "g": data.g.mode()[0]})
    frame = res.get_prediction(rows).summary_frame()
    np.testing.assert_allclose([x[0], x[-1], *y], [data.a.min(), data.a.max(), *frame["mean"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [band.min(), band.max()] == pytest.approx(
        [frame.mean_ci_lower.min(), frame.mean_ci_upper.max()]
    )


def test_a_factors_effect_has_its_levels_and_an_interaction_its_curves(ax):
    data = CASES["linear"].data(121)
    data.loc[:9, "g"] = None
    res = CASES["linear"].model(data, "y ~ g * a", missing="impute").fit(0)
    drawn(ax, res.plot_effect, term="g")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["u", "v", "w", "missing"]
    rows = pd.DataFrame({"g": ["u", "v", "w", None], "a": data.a.median()})
    np.testing.assert_allclose(ax.lines[0].get_ydata(), res.predict(rows))
    curves = drawn(Figure().subplots(), res.plot_effect, term="g:a")
    assert curves.get_xlabel() == "a" and curves.get_legend_handles_labels()[1][-1] == "g = missing"
    with pytest.raises(ValueError, match="'b' is no term or predictor"):
        res.plot_effect("b", ax)


def test_a_cox_effect_is_relative_to_the_typical_row(ax):
    data = CASES["cox"].data(121)
    res = penreg.PenalizedGLM(data[["y", "dead"]], data[["a", "b"]].to_numpy(), family="cox").fit(0)
    x, y = drawn(ax, res.plot_effect, term="x1").lines[0].get_data()
    np.testing.assert_allclose(y, np.exp(res.params["x1"] * (x - data.a.median())))


def test_intervals_are_those_of_the_method(ax):
    res, options = fitted("logistic"), {"method": "refit", "alpha": 0.2}
    drawn(ax, res.plot_intervals, **options)
    assert [label.get_text() for label in ax.get_yticklabels()] == res.selected
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends, res.inference(**options).conf_int().loc[res.selected])


def test_an_endless_interval_ends_in_arrows(ax):
    res = penreg.SparseLM.from_formula("y ~ a + c", table()).fit(0.5)
    drawn(ax, res.inference("split", n_splits=4, columns=["a", "c"]).plot)
    assert [list(line.get_ydata()) for line in ax.lines[-2:]] == [[1], [1]]


def test_residual_quantiles_and_deviance_residuals(ax):
    res = fitted("logistic")
    y = res.resid + res.fittedvalues
    expected = np.sign(res.resid) * np.sqrt(
        -2 * stats.bernoulli.logpmf(y.round(), res.fittedvalues)
    )
    np.testing.assert_allclose(points(drawn(ax, res.plot_residuals))[:, 1], expected)
    quantiles = points(drawn(Figure().subplots(), res.plot_residuals, kind="qq"))
    np.testing.assert_allclose(quantiles[:, 1], np.sort(expected))


def test_the_false_discovery_rate(ax):
    path = fitted("linear").path
    np.testing.assert_allclose(drawn(ax, path.plot_mfdr).lines[0].get_ydata(), path.mfdr()["mfdr"])


def test_survival_curves_start_at_one(ax):
    res, rows = fitted("cox"), new_rows().head(2)
    drawn(ax, res.plot_survival, data=rows)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [1, *res.predict_survival(rows).iloc[1]])


def test_components_groups_edges_and_segments():
    mixture, mixed, graph, series = map(fitted, ("mixture", "mixed", "graph", "segmented"))
    ax = drawn(Figure().subplots(), mixture.plot_components)
    assert [len(points(ax, k)) for k in (0, 1)] == np.bincount(mixture.labels).tolist()
    ax = drawn(Figure().subplots(), mixed.plot_group_weights)
    np.testing.assert_allclose(points(ax)[:, 1], np.sort(mixed.group_weights))
    ax = drawn(Figure().subplots(), graph.plot)
    assert sum(len(one.get_segments()) for one in ax.collections[:-1]) == len(graph.edges)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="dateutil")
        ax = drawn(Figure().subplots(), series.plot)
    assert pd.Timestamp(ax.lines[-1].get_xdata()[0]) == series.change_points[0]


def test_new_axes_are_made_and_a_missing_matplotlib_is_named(monkeypatch):
    from matplotlib import pyplot

    ax = fitted("stepwise").cv.plot()
    assert ax.has_data()
    pyplot.close(ax.figure)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fitted("linear").cv.plot()
