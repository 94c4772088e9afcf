"""The parts of a summary that models share. Each function adds one to a `Report`."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.coefficient_table import is_penalized
from penreg.base.context import RegressionContext
from penreg.design.imputation import Imputation
from penreg.errors import listing, shown
from penreg.losses import Binomial, Cox, FineGray, NegativeBinomial
from penreg.losses.huber import HuberLoss
from penreg.losses.quasi import Quasi
from penreg.penalties import Penalty
from penreg.report.summary import Report, number
from penreg.solvers.path_solution import History
from penreg.tuning.measures import Measure
from penreg.tuning.select import Selection

_MOST_NAMED = 5
_NOT_CONVERGED = "The fit did not converge. Raise max_iter before you rely on it."


def _penalty_text(penalty: Penalty | None) -> str:
    """Write a penalty with its parameters, but for an `l1_ratio` that means no ridge part."""
    if penalty is None:
        return "none"
    options = [
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in dataclasses.asdict(penalty).items()
        if ((name, value) != ("l1_ratio", 1) or penalty.grouped) and name != "groups"
    ]
    return type(penalty).__name__ + (f"({', '.join(options)})" if options else "")


def add_model(report: Report, results: Any, *, family: bool = True, penalty: bool = True) -> None:
    """Add the response, the family and the penalty."""
    design, estimator = results._context.design, results._context.regression
    loss = estimator.loss
    report.model["Dep. Variable"] = design.response.name
    if isinstance(loss, Binomial):
        report.model["Event"] = str(loss.classes[1])
    report.model["Model"] = type(results.model).__name__
    if isinstance(loss, Cox):
        report.model["Family"] = f"{loss.name} ({'efron' if loss.efron else 'breslow'} ties)"
        if isinstance(loss, FineGray):
            report.model["Cause"] = str(loss.cause)
        if design.strata_levels:
            report.model["Strata"] = f"{len(design.strata_levels):,}"
    elif family:
        report.model["Family"] = f"{loss.name} ({loss.link})"
    if penalty:
        text = _penalty_text(estimator.penalty) + ", grouped" * estimator.across_outputs
        text += ", hierarchy" * (estimator.hierarchy is not None)
        report.model["Penalty"] = "none" if getattr(results, "lam", None) == 0 else text


def add_selection(report: Report, results: Any, *, show_lam: bool = True) -> None:
    """Add `lam`, how it was chosen, and whether the fit converged."""
    selection: Selection = results._selection
    rule, fits, at = selection.rule, selection.fits, selection.position
    if show_lam:
        report.model["lam"] = number(results.lam)
        if any(path.blend < 1 for path in [fits, *selection.paths]):
            report.model["Relaxed blend"] = f"{fits.blend:g}"
        report.model["Chosen by"] = "user" if rule is None else rule.upper()
    if results._cv is not None:
        row = results._cv.table.loc[results.lam]
        add_score(report, results._cv.n_folds, rule == "cv", selection.estimator.measure, row)
    add_convergence(report, results)
    report.notes += selection.notes
    if (table := selection.by_penalty) is not None:
        chosen = " and ".join(
            f"{one}={getattr(results.penalty, one):g}" for one in table.index.names
        )
        report.notes.append(
            f"Tuned with lam, among {len(table)} choices: {chosen}. See by_penalty."
        )
    if selection.cut_short:
        report.cautions.append(
            f"The best lam is the last that could be compared ({selection.cut_short})."
        )
    elif selection.paths and 0 < at == len(fits) - 1 and results.lam > 0:
        report.notes.append(
            "The best lam is the smallest tried. Lower lam_min_ratio to go further."
        )


def add_score(report: Report, folds: int, best: bool, measure: Measure, row: pd.Series) -> None:
    """Add the rule of a cross-validation, and the chosen `row` of its table."""
    report.model["Chosen by"] = f"{folds}-fold CV ({'best' if best else '1 SE'})"
    report.model[f"CV {measure.title}"] = f"{number(row['mean'])} (SE {number(row['se'], 2)})"


def add_convergence(report: Report, results: Any) -> None:
    """Add whether the fit converged."""
    report.model["Converged"] = f"{'yes' if results.converged else 'NO'} (KKT {results.kkt:.0e})"
    if not results.converged:
        report.cautions.insert(0, _NOT_CONVERGED)


def add_steps(report: Report, results: Any, history: History | None) -> None:
    """Add the steps of an algorithm that records them."""
    if history is None:
        return
    steps, control = len(history.objectives) - 1, results._context.control
    report.model["Solver"] = f"{control.solver}, {steps:,} steps"
    if control.stops_early and not results.converged:
        within = f" Its objective is within {history.gap / (steps + 1):.2g} of the least."
        note = "The solver was stopped by steps=, before the solution." + within * (history.gap > 0)
        report.cautions[report.cautions.index(_NOT_CONVERGED)] = note


def add_rows(report: Report, results: Any, candidates: int, what: str = "Selected") -> None:
    """Add the number of rows, and how many of the `candidates` were selected."""
    report.fit["No. Observations"] = f"{results.nobs:,}"
    report.fit["Dropped (missing)"] = f"{results._context.dropped:,}"
    report.fit[what] = f"{len(results.selected):,} of {candidates:,}"


def add_fit(report: Report, results: Any, *, cross_validated: bool = True) -> None:
    """Add the rows, the deviance and the likelihood of a single regression."""
    linear = (loss := results._loss).quadratic
    add_rows(report, results, len(results._design.names))
    if isinstance(loss, Cox):
        report.fit["No. Events"] = f"{loss.events:,.10g}"
    if isinstance(loss, FineGray):
        report.fit["No. Competing"] = f"{loss.copies @ loss.competing:,.10g}"
    if counted := hasattr(results, "df_model"):
        report.fit["Df Model"] = f"{round(results.df_model, 2):g}"
    report.fit["Residual SS" if linear else "Deviance"] = number(results.deviance, 5)
    report.fit["R-squared" if linear else "Dev. explained"] = (
        f"{round(results.deviance_explained, 3) + 0:.3f}"
    )
    if cross_validated and (share := _cross_validated_share(results)) is not None:
        report.fit["CV R-squared" if linear else "CV dev. explained"] = f"{round(share, 3) + 0:.3f}"
    if counted and loss.has_likelihood:
        add_likelihood(report, results)
    elif counted and isinstance(loss, Quasi):
        report.fit |= {"QAIC": f"{results.aic:.2f}", "QBIC": f"{results.bic:.2f}"}
    elif isinstance(loss, HuberLoss):
        report.fit["Scale"] = number(loss.scale)


def _cross_validated_share(results: Any) -> float | None:
    """Return the share of the null deviance that the held-out predictions explain."""
    cv, loss = results._cv, results._loss
    measures = ("deviance", "mse") if loss.quadratic else ("deviance",)
    if (
        cv is None
        or cv.measure not in measures
        or isinstance(loss, Cox | NegativeBinomial)
        or not results.null_deviance
    ):
        return None
    return 1 - cv.table.loc[results._tuned_value, "mean"] * loss.mass.sum() / results.null_deviance


def add_likelihood(report: Report, results: Any, criteria: Iterable[str] = ("aic", "bic")) -> None:
    """Add the log-likelihood and some of its criteria."""
    report.fit["Log-Likelihood"] = f"{results.llf:.2f}"
    report.fit |= {name.upper(): f"{getattr(results, name):.2f}" for name in criteria}


def repeats_note(size: float) -> str:
    """Return what to say of weights that count rows."""
    return f"The weights count repeated rows, so the criteria have n = {size:,.10g}."


def _imputation_note(imputation: Imputation) -> str:
    def counted(labels: list[Any]) -> str:
        first = sorted(labels, key=lambda label: -imputation.counts[label])[:_MOST_NAMED]
        rest = f" and {len(labels) - len(first):,} more" * (len(labels) > len(first))
        return ", ".join(f"{shown(label)} ({imputation.counts[label]:,})" for label in first) + rest

    factors = [label for label in imputation.counts if label not in imputation.indicated]
    parts = {"the mean, with an indicator,": imputation.indicated, "a level of their own": factors}
    ways = "; and ".join(f"{way} in {counted(labels)}" for way, labels in parts.items() if labels)
    return (
        f"Missing values became {ways}. That suits prediction, but can bias the coefficients. For "
        "inference, use multiple imputation."
    )


def add_data(report: Report, results: Any, other_weights: str = "precisions or trials") -> None:
    """Add the notes on weights, offsets and columns that are treated specially."""
    context: RegressionContext = results._context
    design, estimator = context.design, context.regression
    if design.weights is not None:
        if estimator.loss.repeats:
            report.notes.append(repeats_note(estimator.loss.sample_size))
        else:
            report.notes.append(f"The weights are {other_weights}: each row counts once in n.")
    if design.imputation is not None and design.imputation.counts:
        report.notes.append(_imputation_note(design.imputation))
    variables = getattr(getattr(design.encoder, "coding", None), "variables", {})
    if moved := [factor.name for factor, one in variables.items() if one.rare_reference]:
        report.notes.append(
            f"The reference of {listing(moved, _MOST_NAMED)} is the commonest level, because the "
            "first has under 1% of the rows."
        )
    if idle := context.idle:
        report.notes.append(f"Rows of no weight, which are not fitted: {idle:,}.")
    if context.has_offset:
        option = design.encoder.offset_option
        named = "" if option is None or option is True else f", from column {shown(option)}"
        report.notes.append(f"The model has an offset{named}.")
    if results.aliased:
        report.cautions.append(
            f"Aliased, and so dropped: {listing(results.aliased, 10)}. Each is a combination of "
            "earlier columns, whose coefficients include its effect."
        )
    if results.constant_columns:
        report.notes.append(
            f"Constant, and so left at zero: {listing(results.constant_columns, 10)}."
        )
    if is_penalized(results) and (free := np.flatnonzero(estimator.factors == 0).tolist()):
        report.notes.append(f"Not penalized: {listing([design.names[j] for j in free], 10)}.")
    if estimator.bounds is not None:
        slopes = results._slopes
        held = np.flatnonzero(
            ((slopes[:, None] == estimator.bounds) & (slopes[:, None] != 0)).any(axis=(0, 1))
        )
        names = f" At a bound other than zero: {listing([design.names[j] for j in held], 10)}."
        report.notes.append("The coefficients are bounded." + names * bool(len(held)))
    if is_penalized(results) and not estimator.standardize:
        report.notes.append("The penalty acts on the coefficients in the units of the data.")
