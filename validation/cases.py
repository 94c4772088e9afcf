"""What is compared: each case is one call in R, and the same in penreg."""

from dataclasses import dataclass, field, replace

from penreg import MCP, SCAD, ElasticNet
from validation.datasets import Data, real, simulated

FAMILIES = ("gaussian", "binomial", "poisson")


@dataclass(frozen=True)
class Case:
    """A comparison. `call` names a function of references.R; `arguments` is R code."""

    name: str
    package: str
    call: str
    data: Data
    arguments: str = ""
    options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)
    same_lams: bool = True


def data_sets(family):
    """Return the data that each family is tried on."""
    return {
        "tall": simulated(family, 150, 12),
        "wide": simulated(family, 50, 80),
        "real": real(family),
    }


def glmnet_cases():
    """Yield the comparisons with glmnet and cv.glmnet."""
    penalties = {"lasso": ("lasso", 1), "enet": (ElasticNet(0.4), 0.4), "ridge": ("ridge", 0)}

    def case(name, data, penalty="lasso", arguments="", call="glmnet_path", fit=None, **options):
        ours, alpha = penalties[penalty]
        arguments = ", ".join(filter(None, [f"alpha = {alpha}", arguments]))
        options["penalty"] = ours
        return Case(f"{name} {penalty}", "glmnet", call, data, arguments, options, fit or {})

    for family in FAMILIES:
        sets = data_sets(family)
        for shape, data in sets.items():
            yield from (case(f"{family} {shape}", data, penalty) for penalty in penalties)
        tall = sets["tall"]
        dressed = tall.having("weights", "offset", "factors")
        for penalty in penalties:
            one = case(f"{family} weights offset factors", dressed, penalty)
            # glmnet starts a GLM's ridge path before it has fitted the unpenalized columns.
            yield replace(one, same_lams=penalty != "ridge" or family == "gaussian")
        yield case(f"{family} no intercept", dressed, "enet", "intercept = FALSE", intercept=False)
        yield case(f"{family} raw scale", dressed, "enet", "standardize = FALSE", standardize=False)
        measures = ["deviance", "mse", "mae", *(["class", "auc"] * (family == "binomial"))]
        for measure in measures:
            data, r_measure = (
                tall.having("weights", "offset", "folds"),
                f"type.measure = '{measure}'",
            )
            yield case(
                f"{family} CV {measure}", data, "enet", r_measure, "glmnet_cv", {"measure": measure}
            )
        yield case(f"{family} CV wide", sets["wide"].having("folds"), call="glmnet_cv")
    counts = simulated("counts", 150, 12)
    yield case("binomial counts", counts.having("weights"), weight_type="precision")
    yield case("binomial counts CV", counts.having("folds"), call="glmnet_cv")


def ncvreg_cases():
    """Yield the comparisons with ncvreg and cv.ncvreg."""
    penalties = {
        "MCP": ("mcp", "penalty = 'MCP'"),
        "SCAD": ("scad", "penalty = 'SCAD'"),
        "MCP ridge": (MCP(8, 0.5), "penalty = 'MCP', gamma = 8, alpha = 0.5"),
        "SCAD ridge": (SCAD(20, 0.7), "penalty = 'SCAD', gamma = 20, alpha = 0.7"),
    }

    def case(name, data, penalty, call="ncvreg_path"):
        ours, arguments = penalties[penalty]
        return Case(f"{name} {penalty}", "ncvreg", call, data, arguments, {"penalty": ours})

    for family in FAMILIES:
        sets = data_sets(family)
        for shape, data in sets.items():
            yield from (case(f"{family} {shape}", data, penalty) for penalty in ("MCP", "SCAD"))
        for penalty in ("MCP ridge", "SCAD ridge"):
            yield case(f"{family} factors", sets["tall"].having("factors"), penalty)
            yield case(f"{family} CV", sets["tall"].having("folds"), penalty, "ncvreg_cv")


def all_cases():
    """Return every case."""
    return [*glmnet_cases(), *ncvreg_cases()]
