"""A fit of every model. Run as a module, it writes the present format's missing files."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import penreg
from tests.every_model import CASES, table

FILES = Path(__file__).parent / "files"
TERMS = "bs(a, df=4) + center(b) + poly(c, 2) + C(g, Treatment('v'))"
R_TERMS = (
    "ns(a, df=3) + cut(c, c(-Inf, -0.5, 0.5, Inf)) + scale(c) + ifelse(is.na(b), 0, b)"
    " + relevel(factor(g, labels=c('U', 'V', 'W')), 2) + I(round(c) %in% 0:1 & a > 0)"
    " + bs(c, knots=0, Boundary.knots=c(-5, 5)) + ordered(a > 1) + pmax(a, 0.5, na.rm=T)"
)
TUNED = {"lam": "cv", "cv": 3, "n_lams": 6}


def new_rows():
    data = table(12).assign(a=lambda rows: rows.a.clip(-1, 1), size=2.0)
    return data.assign(
        b=data.b.where(data.index != 3), when=pd.date_range("2001-03-25", periods=12, tz="UTC")
    )


def _of_case(name, formula=f"y ~ {TERMS}", fitting=None, **options):
    case = CASES[name]
    return case.model(case.data(), formula, **options).fit(**case.fitting | (fitting or {}))


def _cox():
    data = table().assign(
        time=lambda rows: np.exp(-rows.y / 2).round(1) + 0.1, dead=np.arange(120) % 4 > 0
    )
    formula = "Surv(time, dead) ~ standardize(a) + b + strata(g)"
    return penreg.PenalizedGLM.from_formula(formula, data, family="cox", ties="efron").fit(**TUNED)


def _gamma():
    family, data = (
        sm.families.Gamma(sm.families.links.Log()),
        table().assign(size=np.linspace(1, 3, 120)),
    )
    formula = "exp(y / 3) ~ cr(a, df=3, constraints='center') + np.abs(b):g + offset(log(size))"
    return penreg.PenalizedGLM.from_formula(formula, data, family=family).fit(0.01)


def _segmented():
    data = table().assign(when=pd.date_range("2001-01-01", periods=120, tz="Europe/Oslo"))
    data["y"] += 9 * (data.index >= 88)
    options = {"time": "when", "n_segments": [1, 2]}
    return penreg.SegmentedRegression.from_formula("y ~ scale(a) + b", data, **options).fit()


def _of_family(response, family, **options):
    data = table().assign(time=lambda rows: np.exp(-rows.y / 2), status=np.arange(120) % 3)
    formula = f"{response} ~ a*b + g"
    return penreg.PenalizedGLM.from_formula(formula, data, family=family, **options).fit(**TUNED)


FITS = {
    "negative_binomial": lambda: _of_family("round(exp(y / 2))", "negative_binomial"),
    "quasipoisson": lambda: _of_family("round(exp(y / 2))", "quasipoisson", hierarchy=True),
    "ordinal": lambda: _of_family("round(y / 3)", "ordinal", penalty="sparse_group_lasso"),
    "huber": lambda: _of_family("y", "huber", penalty="group_scad"),
    "quantile": lambda: _of_family("y", penreg.Quantile(0.75)),
    "fine_gray": lambda: _of_family("Surv(time, status)", "fine_gray", cause=2),
    "linear": lambda: _of_case("linear", fitting=TUNED),
    "r_terms": lambda: _of_case("linear", f"y ~ {R_TERMS}", {"lam": 0.002}),
    "arrays": lambda: penreg.SparseLM(table()[["y", "z"]], table()[["a", "b"]]).fit(0.1),
    "logistic": lambda: _of_case("logistic", fitting={"lam": "bic", "n_lams": 6}),
    "multinomial": lambda: _of_case("multinomial"),
    "gamma": _gamma,
    "cox": _cox,
    "mixture": lambda: penreg.MixtureRegression.from_formula(
        "abs(y) ~ center(a)", table(), n_components=2, penalty=None
    ).fit(n_starts=4),
    "mixed": lambda: _of_case(
        "mixed",
        "y ~ bs(a, df=4) + g + (1 + center(b) | unit)",
        {"lam": 0},
        groups=None,
        penalty=None,
    ),
    "multilevel": lambda: penreg.QGaussianLMM.from_formula("y ~ a + (1 | unit/g)", table()).fit(),
    "generalized_mixed": lambda: penreg.PenalizedGLMM.from_formula(
        "round(exp(y / 2)) ~ a + b + (1 | unit) + (1 | g)", table(), family="negative_binomial"
    ).fit(),
    "concomitant": lambda: penreg.MixtureRegression.from_formula(
        "abs(y) ~ center(a)", table(), n_components=2, penalty=None, concomitant="~ scale(c)"
    ).fit(n_starts=4),
    "shadow": lambda: _of_case("shadow", fitting={"lam": 0}, penalty=None),
    "stepwise": lambda: _of_case("stepwise", fitting={"eta1": [0, 1], "cv": 3}),
    "nonlocal": lambda: _of_case("nonlocal"),
    "ensemble": lambda: _of_case("ensemble"),
    "dwd": lambda: _of_case("dwd", fitting=TUNED),
    "segmented": _segmented,
    "graph": lambda: penreg.GraphicalLasso(table()[["a", "b", "z", "y"]]).fit(n_lams=5),
    "density": lambda: penreg.LogDensity.from_formula(
        "bs(a, df=5)", table(), domain={"a": (-5, 5)}
    ).fit(0.01),
    "imputed": lambda: penreg.SparseLM.from_formula(
        "y ~ a + exp(b) + g",
        table().mask(np.eye(120, 7, dtype=bool) & (np.arange(7) < 4)),
        penalty=penreg.ElasticNet([0.5, 1]),
        missing="impute",
    ).fit(cv=3, n_lams=5),
}


@cache
def fitted(name):
    """Return one of the fits, which the tests share."""
    return FITS[name]()


def outputs(res):
    """Return every kind of prediction that the results have, as frames."""
    new, kind = new_rows(), getattr(res, "kind", type(res).__name__)
    if kind == "GraphResults":
        return [res.precision, res.edges]
    if kind == "DensityResults":
        return [res.pdf(new).to_frame()]
    options = {"baseline": "mean"} if kind == "ShadowResults" else {}
    found = [res.predict(new, **options), res.predict(new, "linear", **options)]
    if kind == "CoxResults":
        found += [res.predict_survival(new), res.baseline_hazard()]
    if kind == "FineGrayResults":
        found += [res.predict_incidence(new)]
    if kind == "MixtureResults":
        found += [res.predict_posterior(new)]
    return [pd.DataFrame(one) for one in found]


def record(res):
    """Return the predictions and the summary as text."""
    tables = [one.to_csv(float_format="%.9g", lineterminator="\n") for one in outputs(res)]
    return "\n".join([*tables, res.summary().as_text(), ""])


if __name__ == "__main__":
    from penreg.saving.migrations import VERSION

    warnings.simplefilter("error")
    folder = FILES / f"version-{VERSION}"
    folder.mkdir(exist_ok=True)
    for name, fit in FITS.items():
        # The files of a released version never change.
        if not (folder / f"{name}.penreg").exists():
            (res := fit()).save(folder / f"{name}.penreg")
            (folder / f"{name}.txt").write_text(record(res), encoding="utf-8")
