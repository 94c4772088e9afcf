"""What the summary of a mixture says."""

from typing import Any

import numpy as np

from penreg.base.coefficient_table import Request, inference_table, requested_inference, shown_rows
from penreg.base.describe import add_data, add_likelihood, add_model, add_rows, add_selection
from penreg.errors import listing
from penreg.models.mixture.diagnostics import notes_on_search
from penreg.report.summary import Report, number


def describe(results: Any, request: Request) -> Report:
    """Return the summary of some `MixtureResults`."""
    context, loss = results._context, results._context.regression.loss
    report = Report("Mixture Regression Results")
    add_model(report, results)
    _add_search(report, results)
    add_rows(report, results, len(context.design.names))
    report.fit["Parameters"] = f"{round(results.df_model, 2):g}"
    add_likelihood(report, results, ["aic", "bic", "icl"])
    add_data(report, results)
    ratio = request.ratio(loss)
    inference = requested_inference(report, results, request)
    errors = None if inference is None else results._other_errors(inference._method)
    sizes = results.labels.iloc[context.regression.rows].value_counts()
    for k, (name, params) in enumerate(results.params.items()):
        rows = shown_rows(report, params, context, request.most)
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
        report.tables[f"Component {name}: {title}"] = table
    return report


def _add_search(report: Report, results: Any) -> None:
    track, tracks = results._fits.track, results._fits.tracks
    if track.mixture.has_sigma:
        report.model["Variance"] = "common" if track.mixture.common else "separate"
    if results.lam > 0:
        report.model["Mixing power"] = str(track.mixture.power)
        report.model["lam"] = number(results.lam)
    tried = f" of {listing([one.count for one in tracks])}" * (len(tracks) > 1)
    report.model["Components"] = f"{results.n_components}{tried}"
    if tracks:
        if len(results.grid) > 1:
            report.model["Chosen by"] = results._selection.rule.upper()
        own = results.starts.loc[results.n_components]
        report.model["Starts"] = f"{own['starts']} ({own['failed']} failed)"
    add_selection(report, results, show_lam=False)
    report.notes += notes_on_search(track, results._fit, tracks) if tracks else []
