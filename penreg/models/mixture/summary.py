"""What the summary of a mixture says."""

import numpy as np
import pandas as pd

from penreg.base.coefficient_table import Request, requested_inference, shown_rows
from penreg.base.describe import add_data, add_model, add_rows
from penreg.base.inference_table import inference_table, ratio_name
from penreg.errors import listing
from penreg.models.mixture.results import MixtureResults
from penreg.report.summary import Report, number
from penreg.report.tables import TextSummary


def describe(results: MixtureResults, request: Request) -> TextSummary:
    """Return the summary."""
    context, loss = results._context, results._loss
    report = Report("Mixture Regression Results")
    add_model(report, results, context)
    _add_search(report, results)
    _add_fit(report, results)
    add_data(report, results, context)
    ratio = ratio_name(loss.name, loss.link) if request.exponentiate else None
    inference = requested_inference(report, results, request)
    errors = None if inference is None else results._other_errors(inference._method)
    sizes, blocks = results.labels.iloc[context.estimator.rows].value_counts(), {}
    for k, (name, params) in enumerate(results.params.items()):
        rows = shown_rows(report, params.to_numpy()[:, None], context, request.most)
        if inference is None:
            table = params.iloc[rows].to_frame("coef")
            table = table.assign(**{ratio: np.exp(table["coef"])}) if ratio else table
        else:
            places = k * len(params) + rows
            if inference._named:
                places = inference._places[inference._places // len(params) == k]
            table = inference_table(report, inference, places, False, ratio)
            table.index = params.index[places % len(params)]
        facts = {"share": results.mixing.iloc[k], "sigma": results.sigma.iloc[k]}
        texts = [
            f"{fact} {number(value, 3)}"
            + ("" if errors is None else f" (SE {number(errors[j, k], 2)})")
            for j, (fact, value) in enumerate(facts.items())
        ]
        title = ", ".join([*texts[: 1 + loss.quadratic], f"{sizes.get(name, 0):,} rows"])
        blocks[f"Component {name}: {title}"] = table
    return report.summary(blocks)


def _add_search(report: Report, results: MixtureResults) -> None:
    selection = results._selection
    mixture, grid = selection.track.mixture, selection.grid
    if mixture.has_sigma:
        report.model["Variance"] = "common" if mixture.common else "separate"
    if results.lam > 0:
        report.model["Mixing power"] = str(mixture.power)
        report.model["lam"] = number(results.lam)
    report.model["Components"] = str(results.n_components)
    if grid is not None and len(grid) > 1:
        rule = str(selection.rule)
        if selection.cv is not None:
            rule = f"{selection.cv.n_folds}-fold CV ({'best' if rule == 'cv' else '1 SE'})"
        report.model["Chosen by"] = rule if selection.cv else rule.upper()
    if (starts := selection.starts) is not None:
        own: pd.Series = starts.loc[results.n_components]
        if len(starts) > 1:
            report.model["Components"] += f" of {listing(starts.index.to_list())}"
        report.model["Starts"] = f"{own['starts']} ({own['failed']} failed)"
    report.model["Converged"] = f"{'yes' if results.converged else 'NO'} (KKT {results.kkt:.0e})"
    report.notes += selection.notes


def _add_fit(report: Report, results: MixtureResults) -> None:
    add_rows(report, results, results._design)
    report.fit["Parameters"] = f"{round(results.df_model, 2):g}"
    report.fit["Log-Likelihood"] = f"{results.llf:.2f}"
    for name in ("aic", "bic", "icl"):
        report.fit[name.upper()] = f"{getattr(results, name):.2f}"
