"""What the summary of a penalized fit says."""

import dataclasses
from typing import Any

import numpy as np

from penreg.base.coefficient_table import Request, coefficient_table, is_penalized
from penreg.base.context import RegressionContext
from penreg.design.design import Design
from penreg.errors import listing, shown
from penreg.estimation.fits import Fits
from penreg.losses import Binomial, Cox
from penreg.models.glm.results import PenalizedResults
from penreg.penalties import Penalty
from penreg.report.summary import Report, number
from penreg.report.tables import TextSummary
from penreg.solvers.path_solution import History
from penreg.solvers.problem import Control
from penreg.tuning.choice import Selection
from penreg.tuning.measures import measure_named

_NOT_CONVERGED = "The fit did not converge. Raise max_iter before you rely on it."


def describe(
    results: PenalizedResults,
    context: RegressionContext,
    fits: Fits,
    choice: Selection,
    request: Request,
) -> TextSummary:
    """Return the summary."""
    loss = context.estimator.loss
    kind = "Cox" if isinstance(loss, Cox) else "Linear" if loss.quadratic else "Generalized Linear"
    report = Report(f"Penalized {kind} Model Results")
    add_model(report, results, context)
    if is_penalized(results):
        report.model["Convention"] = context.estimator.convention.name
    measure = measure_named("deviance" if choice.cv is None else choice.cv.measure, loss)
    add_choice(report, results, choice, len(fits), measure.title)
    add_steps(report, results, context.control, fits.solution.histories.get(results.lam))
    if (screening := context.estimator.screening) is not None:
        name = "ISIS" if screening.iterate else "SIS"
        report.model["Screening"] = f"{name}, kept {len(results.screened):,}"
    add_fit(report, results, context)
    add_data(report, results, context)
    return report.summary(coefficient_table(report, results, context, request))


def _penalty_text(penalty: Penalty | None) -> str:
    """Write a penalty with its parameters, but for an `l1_ratio` that means no ridge part."""
    if penalty is None:
        return "none"
    options = [
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in dataclasses.asdict(penalty).items()
        if (name, value) != ("l1_ratio", 1) and name != "groups"
    ]
    return type(penalty).__name__ + (f"({', '.join(options)})" if options else "")


def add_model(
    report: Report, results: Any, context: RegressionContext, *, penalty: bool = True
) -> None:
    """Add the response, the family and the penalty."""
    estimator = context.estimator
    loss = estimator.loss
    report.model["Dep. Variable"] = context.design.response.name
    if isinstance(loss, Binomial):
        report.model["Event"] = str(loss.classes[1])
    report.model["Model"] = type(results.model).__name__
    report.model["Family"] = f"{loss.name} ({loss.link})"
    if isinstance(loss, Cox):
        report.model["Family"] = f"cox ({'efron' if loss.efron else 'breslow'} ties)"
        if context.design.strata_levels:
            report.model["Strata"] = f"{len(context.design.strata_levels):,}"
    if penalty:
        grouped = ", grouped" * estimator.across_outputs
        unpenalized = getattr(results, "lam", None) == 0
        report.model["Penalty"] = (
            "none" if unpenalized else _penalty_text(estimator.penalty) + grouped
        )


def add_choice(
    report: Report,
    results: Any,
    choice: Selection,
    length: int,
    measure: str,
    *,
    show_lam: bool = True,
) -> None:
    """Add `lam`, how it was chosen among `length` values, and whether the fit converged."""
    if show_lam:
        report.model["lam"] = number(results.lam)
        blend = getattr(results, "blend", 1)
        if blend < 1 or (choice.cv is not None and choice.cv.by_blend.shape[1] > 1):
            report.model["Relaxed blend"] = f"{blend:g}"
        report.model["Chosen by"] = "user" if choice.rule is None else choice.rule.upper()
    if choice.cv is not None:
        rule = "best" if choice.rule == "cv" else "1 SE"
        report.model["Chosen by"] = f"{choice.cv.n_folds}-fold CV ({rule})"
        mean, se, _ = choice.cv.table.iloc[choice.position]
        report.model[f"CV {measure}"] = f"{number(mean)} (SE {number(se, 2)})"
    add_convergence(report, results)
    report.notes += choice.notes
    if choice.cut_short:
        report.notes.append(
            f"The best lam is the last that could be compared ({choice.cut_short})."
        )
    elif choice.rule not in (None, "mdl") and choice.position == length - 1 and results.lam > 0:
        report.notes.append(
            "The best lam is the smallest tried. Lower lam_min_ratio to go further."
        )


def add_convergence(report: Report, results: Any) -> None:
    """Add whether the fit converged."""
    report.model["Converged"] = f"{'yes' if results.converged else 'NO'} (KKT {results.kkt:.0e})"
    if not results.converged:
        report.notes.append(_NOT_CONVERGED)


def add_steps(report: Report, results: Any, control: Control, history: History | None) -> None:
    """Add the steps of an algorithm that records them."""
    if history is None:
        return
    steps = len(history.objectives) - 1
    report.model["Solver"] = f"{control.solver}, {steps:,} steps"
    if control.stops_early and not results.converged:
        within = f" Its objective is within {history.gap / (steps + 1):.2g} of the least."
        note = "The solver was stopped by steps=, before the solution." + within * (history.gap > 0)
        report.notes[report.notes.index(_NOT_CONVERGED)] = note


def add_rows(report: Report, results: Any, design: Design) -> None:
    """Add the numbers of rows and of selected columns."""
    report.fit["No. Observations"] = f"{results.nobs:,}"
    report.fit["Dropped (missing)"] = f"{design.dropped:,}"
    report.fit["Selected"] = f"{len(results.selected):,} of {len(design.names):,}"


def add_fit(report: Report, results: Any, context: RegressionContext) -> None:
    """Add the rows, the deviance and the likelihood of a single regression."""
    linear = context.estimator.loss.quadratic
    add_rows(report, results, context.design)
    if isinstance(loss := context.estimator.loss, Cox):
        report.fit["No. Events"] = f"{loss.events:,.10g}"
    if counted := hasattr(results, "df_model"):
        report.fit["Df Model"] = f"{round(results.df_model, 2):g}"
    report.fit["Residual SS" if linear else "Deviance"] = number(results.deviance, 5)
    report.fit["R-squared" if linear else "Dev. explained"] = (
        f"{round(results.deviance_explained, 3) + 0:.3f}"
    )
    if counted:
        add_likelihood(report, results)


def add_likelihood(report: Report, results: Any) -> None:
    """Add the log-likelihood and its criteria."""
    report.fit["Log-Likelihood"] = f"{results.llf:.2f}"
    report.fit["AIC"] = f"{results.aic:.2f}"
    report.fit["BIC"] = f"{results.bic:.2f}"


def repeats_note(size: float) -> str:
    """Return what to say of weights that count rows."""
    return f"The weights count repeated rows, so the criteria have n = {size:,.10g}."


def add_data(
    report: Report,
    results: Any,
    context: RegressionContext,
    other_weights: str = "precisions or trials",
) -> None:
    """Add the notes on weights, offsets and columns that are treated specially."""
    design, estimator = context.design, context.estimator
    if design.weights is not None:
        if estimator.loss.repeats:
            report.notes.append(repeats_note(estimator.loss.sample_size))
        else:
            report.notes.append(f"The weights are {other_weights}: each row counts once in n.")
    if idle := context.idle:
        report.notes.append(f"Rows of no weight, which are not fitted: {idle:,}.")
    if context.has_offset:
        option = design.encoder.offset_option
        named = "" if option is None or option is True else f", from column {shown(option)}"
        report.notes.append(f"The model has an offset{named}.")
    if results.constant_columns:
        report.notes.append(
            f"Constant, and so left at zero: {listing(results.constant_columns, 10)}."
        )
    if is_penalized(results) and (free := np.flatnonzero(estimator.factors == 0).tolist()):
        report.notes.append(f"Not penalized: {listing([design.names[j] for j in free], 10)}.")
    if estimator.bounds is not None:
        slopes = np.atleast_2d(results.params.to_numpy().T)[:, int(estimator.intercept) :]
        held = np.flatnonzero(
            ((slopes[:, None] == estimator.bounds) & (slopes[:, None] != 0)).any(axis=(0, 1))
        )
        names = f" At a bound other than zero: {listing([design.names[j] for j in held], 10)}."
        report.notes.append("The coefficients are bounded." + names * bool(len(held)))
    if is_penalized(results) and not estimator.standardize:
        report.notes.append("The penalty acts on the coefficients in the units of the data.")
