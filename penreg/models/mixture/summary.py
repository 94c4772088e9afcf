"""What the summary of a mixture says."""

from typing import Any

import numpy as np

from penreg.base.coefficient_table import requested_inference, shown_rows
from penreg.base.describe import add_data, add_likelihood, add_model, add_rows, add_selection
from penreg.base.inference_table import Request, inference_table, p_text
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
    width = len(context.labels)
    shown = [
        shown_rows(report, params, context, request.most) for _, params in results.params.items()
    ]
    places = np.concatenate([k * width + rows for k, rows in enumerate(shown)])
    if inference is None:
        flat = results._flat_params.iloc[places]
        report.add_coefficients(np.exp(flat) if ratio else flat)
        whole = flat.to_frame("coef").assign(**{ratio: np.exp(flat)} if ratio else {})
    else:
        places = inference._places if inference._named else places
        whole = inference_table(report, results, inference, places, request)
    whole.index = context.labels[places % width]
    for k, name in enumerate(results.params):
        facts = {"share": results.mixing.iloc[k], "sigma": results.sigma.iloc[k]}
        texts = [
            f"{fact} {number(value, 3)}"
            + ("" if errors is None else f" (SE {number(errors[j, k], 2)})")
            for j, (fact, value) in enumerate(facts.items())
        ]
        title = ", ".join([*texts[: 1 + loss.quadratic], f"{sizes.get(name, 0):,} rows"])
        report.tables[f"Component {name}: {title}"] = whole[places // width == k]
    if context.design.groups is not None:
        report.fit["No. Groups"] = f"{len(context.design.group_levels):,}"
    if results._fit.parameters.logits is not None:
        _add_concomitants(report, results, inference)
    return report


def _add_concomitants(report: Report, results: Any, inference: Any) -> None:
    params = results.concomitant_params
    tests = None if inference is None else results._concomitant_tests(inference._method)
    for k, name in enumerate(params.columns[1:]):
        table = params[name].to_frame("coef")
        if tests is not None:
            estimate, errors, statistics, pvalues = tests[:, k]
            if not np.allclose(estimate, table["coef"], rtol=1e-9, atol=0):
                table = table.rename(columns={"coef": "penalized"}).assign(estimate=estimate)
            table["std err"] = errors
            table["z"] = ["" if np.isnan(z) else f"{z:.2f}" for z in statistics]
            table["p"] = list(map(p_text, pvalues))
        report.tables[f"Shares: log odds of component {name} against {params.columns[0]}"] = table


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
    report.cautions += filter(None, results._error_notes)
    report.notes += notes_on_search(track, results._fit, tracks) if tracks else []
