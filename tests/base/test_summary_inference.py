import numpy as np
import pytest

from penreg import SparseLM
from tests.support import fit, simulate

METHODS = {
    "debiased": {},
    "selective": {},
    "refit": {},
    "split": {"n_splits": 3},
    "perturbation": {"n_draws": 20},
}


def rows_of(summary):
    header, *rows = summary.tables[1].data
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def words(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize("method", METHODS)
def test_the_rows_are_the_methods(data, family, method):
    res = fit("y ~ .", data, 0.05, family=family)
    found, summary = (
        res.inference(method, **METHODS[method]),
        res.summary(method, fcr=False, **METHODS[method]),
    )
    assert str(summary) == str(res.summary(found, fcr=False))
    rows, table = rows_of(summary), found.table
    assert list(rows) == ["Intercept"] * (method != "split") + res.selected
    shown = rows["a"]
    assert float(shown.get("penalized") or shown["coef"]) == pytest.approx(res.params["a"], 1e-3)
    assert float(shown["std err"]) == pytest.approx(table.std_err["a"], rel=1e-3)
    assert float(shown["0.975]"]) == pytest.approx(table.upper["a"], rel=1e-3)
    assert " ".join(found.notes[0].split()[:8]) in words(summary)
    assert r"\textless{}0.001" in summary.as_latex() or "<0.001" not in str(summary)


def test_ratios(frame):
    res = fit("I(y > 1) ~ a + b", frame, family="binomial")
    shown = rows_of(res.summary(exponentiate=True, alpha=0.1))["a"]
    row = np.exp(res.inference(alpha=0.1).table.loc["a"])
    expected = [np.exp(res.params["a"]), row.estimate, row.lower, row.upper]
    found = [float(shown[name]) for name in ("penalized", "odds ratio", "[0.05", "0.95]")]
    assert found == pytest.approx(expected, rel=1e-3)
    cox = fit("Surv(exp(y), c > -1) ~ a + b", frame, family="cox")
    assert "hazard ratio" in rows_of(cox.summary(exponentiate=True))["a"]
    with pytest.raises(ValueError, match="no ratio"):
        fit("y ~ a", frame).summary(exponentiate=True)


@pytest.mark.parametrize(
    ("formula", "options", "method", "reason"),
    [
        ("g ~ a + y", {"family": "multinomial"}, "selective", "one linear predictor"),
        ("cbind(y, c) ~ a + b", {}, "debiased", "one linear predictor"),
        ("y ~ a + b", {"penalty": "mcp"}, "selective", "plain lasso"),
        ("y ~ a + b", {"penalty": "ridge"}, "mfdr", "fixed threshold"),
    ],
)
def test_it_prints_where_no_method_applies(frame, formula, options, method, reason):
    summary = fit(formula, frame, **options).summary(method)
    assert "a" in rows_of(summary)
    assert "No inference is shown" in words(summary) and reason in words(summary)


def test_rows_picked_from_many_get_adjusted_pvalues():
    X, y = simulate("gaussian", 50, 200)
    res = SparseLM(y, X).fit(0.1)
    assert "all 200 tests by the holm method" in words(res.summary(fcr=False))
    assert "p adj" not in words(res.summary(fcr=False, adjust=None)) + words(res.summary())
    assert list(rows_of(res.summary(columns=["x99", "x5"]))) == ["x99", "x5"]
    assert "mfdr" in rows_of(res.summary("mfdr"))["x1"]


@pytest.mark.parametrize("method", [*METHODS, "mfdr"])
@pytest.mark.parametrize(
    "case", ["no column", "no intercept", "nothing", "constant", "perfect", "3 rows", "wide ridge"]
)
def test_degenerate_fits_print(method, case):
    X, y = simulate("gaussian", 20, 30 if case == "wide ridge" else 3)
    model = {
        "no column": lambda: SparseLM(y, X[:, :0]),
        "no intercept": lambda: SparseLM(y, X, intercept=False),
        "nothing": lambda: SparseLM(y / 1e3, X, intercept=False),
        "constant": lambda: SparseLM(np.ones(20), X),
        "perfect": lambda: SparseLM(2 * X[:, 0], X),
        "3 rows": lambda: SparseLM(y[:3], X[:3]),
        "wide ridge": lambda: SparseLM(y, X, penalty="ridge"),
    }[case]()
    assert "Selected" in words(model.fit(0.1).summary(method, **METHODS.get(method, {})))


def test_inference_of_another_fit_is_refused(frame):
    with pytest.raises(ValueError, match="another"):
        fit("y ~ a", frame).summary(fit("c ~ a", frame).inference())
