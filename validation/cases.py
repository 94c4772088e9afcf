"""What is compared: each case is one call in R, and the same in penreg."""

from dataclasses import dataclass, field, replace

import numpy as np

from penreg import MCP, SCAD, ElasticNet
from validation import families, multilevel
from validation.datasets import LINKED, Data, mixed, mixed_groups, ozone, real, repeated, simulated

FAMILIES = ("gaussian", "binomial", "poisson", "cox")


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
    sparse: bool = False


def data_sets(family):
    """Return the data that each family is tried on."""
    return {
        "tall": simulated(family, 150, 12),
        "wide": simulated(family, 50, 80),
        "real": real(family),
    }


def glmnet_case(name, data, penalty="lasso", arguments="", call="glmnet_path", fit=None, **options):
    """Return a comparison with glmnet."""
    options["penalty"], alpha = {
        "lasso": ("lasso", 1),
        "enet": (ElasticNet(0.4), 0.4),
        "ridge": ("ridge", 0),
    }[penalty]
    arguments = ", ".join(filter(None, [f"alpha = {alpha}", arguments]))
    return Case(f"{name} {penalty}", "glmnet", call, data, arguments, options, fit or {})


def glmnet_paths():
    """Yield the comparisons with glmnet's built-in families."""
    for family in (*FAMILIES, "multinomial", "mgaussian"):
        sets = data_sets(family)
        dressed = sets["tall"].having("weights", "offset", "factors")
        for penalty in ("lasso", "enet", "ridge"):
            for shape, data in sets.items():
                yield glmnet_case(f"{family} {shape}", data, penalty)
            case = glmnet_case(f"{family} weights offset factors", dressed, penalty)
            # glmnet starts a GLM's ridge path before it has fitted the unpenalized columns.
            yield replace(case, same_lams=penalty != "ridge" or family == "gaussian")
        yield glmnet_case(
            f"{family} raw scale", dressed, "enet", "standardize = FALSE", standardize=False
        )
        if family in FAMILIES:
            limits = "lower.limits = -0.1, upper.limits = 0.2"
            yield glmnet_case(f"{family} bounds", sets["tall"], "enet", limits, bounds=(-0.1, 0.2))
            yield glmnet_case(
                f"{family} nonnegative", sets["tall"], "lasso", "lower.limits = 0", bounds=(0, None)
            )
        if family != "cox":
            yield glmnet_case(
                f"{family} no intercept", dressed, "enet", "intercept = FALSE", intercept=False
            )
        yield replace(glmnet_case(f"{family} sparse", sets["tall"].thinned()), sparse=True)
    yield glmnet_case("binomial counts", simulated("counts", 150, 12).having("weights"))
    yield glmnet_case("multinomial four classes", simulated("multinomial", 200, 12, outputs=4))
    for shape, data in data_sets("multinomial").items():
        for penalty in ("lasso", "enet"):
            yield glmnet_case(
                f"multinomial grouped {shape}",
                data,
                penalty,
                "type.multinomial = 'grouped'",
                grouped=True,
            )
    survival = simulated("cox", 150, 12).tied()
    yield glmnet_case("cox ties", survival.having("weights"))
    # Here glmnet converges so slowly that the path is kept short.
    in_r, short = "nlambda = 4, lambda.min.ratio = 0.1", {"n_lams": 4, "lam_min_ratio": 0.1}
    yield glmnet_case("cox strata", survival.having("strata"), arguments=in_r, fit=short)
    yield glmnet_case("cox start-stop", survival.entering_late(), arguments=in_r, fit=short)
    for family, (in_r, _) in LINKED.items():
        data = simulated(family, 200, 8)
        yield glmnet_case(family, data, "lasso", f"family = {in_r}")
        yield glmnet_case(f"{family} weights", data.having("weights"), "enet", f"family = {in_r}")


def glmnet_cvs():
    """Yield the comparisons with cv.glmnet."""
    common = ["deviance", "mse", "mae"]
    measures = {
        "binomial": [*common, "class", "auc"],
        "multinomial": [*common, "class"],
        "cox": ["deviance", "concordance"],
        "mgaussian": ["mse", "mae"],
    }
    for family in (*FAMILIES, "multinomial", "mgaussian"):
        sets = data_sets(family)
        for measure in measures.get(family, common):
            # cv.glmnet's concordance leaves the offset out of the predictions.
            data = sets["tall"].having("weights", *["offset"] * (measure != "concordance"), "folds")
            in_r = f"type.measure = '{measure.replace('concordance', 'C')}'"
            yield glmnet_case(
                f"{family} CV {measure}", data, "enet", in_r, "glmnet_cv", {"measure": measure}
            )
        yield glmnet_case(f"{family} CV wide", sets["wide"].having("folds"), call="glmnet_cv")
        if family in FAMILIES:
            data = sets["tall"].having("folds")
            yield glmnet_case(
                f"{family} CV relaxed", data, call="glmnet_relaxed_cv", fit={"relax": True}
            )
    yield glmnet_case(
        "binomial counts CV", simulated("counts", 150, 12).having("folds"), call="glmnet_cv"
    )
    yield glmnet_case(
        "cox ties CV", simulated("cox", 150, 12).tied().having("folds"), call="glmnet_cv"
    )
    for family in ("gamma", "probit"):
        data = simulated(family, 200, 8).having("folds")
        yield glmnet_case(
            f"{family} CV", data, "lasso", f"family = {LINKED[family][0]}", "glmnet_cv"
        )


def ncvreg_cases():
    """Yield the comparisons with ncvreg, ncvsurv and their cross-validations."""
    penalties = {
        "lasso": ("lasso", "penalty = 'lasso'"),
        "MCP": ("mcp", "penalty = 'MCP'"),
        "SCAD": ("scad", "penalty = 'SCAD'"),
        "MCP ridge": (MCP(8, 0.5), "penalty = 'MCP', gamma = 8, alpha = 0.5"),
        "SCAD ridge": (SCAD(20, 0.7), "penalty = 'SCAD', gamma = 20, alpha = 0.7"),
    }

    def case(name, data, penalty, call="ncvreg_path"):
        ours, arguments = penalties[penalty]
        options = {"penalty": ours, "convention": "ncvreg"}
        return Case(f"{name} {penalty}", "ncvreg", call, data, arguments, options)

    for family in FAMILIES:
        sets = data_sets(family)
        if family == "cox":
            del sets["real"]  # ncvsurv makes no correction for ties.
        for shape, data in sets.items():
            yield from (case(f"{family} {shape}", data, penalty) for penalty in ("MCP", "SCAD"))
        for penalty in ("MCP ridge", "SCAD ridge"):
            yield case(f"{family} factors", sets["tall"].having("factors"), penalty)
            yield case(f"{family} CV", sets["tall"].having("folds"), penalty, "ncvreg_cv")
        if family != "poisson":  # ncvreg has no mFDR for it.
            for shape, data in sets.items():
                for penalty in ("lasso", "MCP"):
                    yield case(f"{family} mFDR {shape}", data, penalty, "ncvreg_mfdr")
            data = sets["tall"].having("factors")
            yield case(f"{family} mFDR factors", data, "MCP ridge", "ncvreg_mfdr")


def coxph_cases():
    """Yield the comparisons of unpenalized Cox fits with the survival package."""
    tied = simulated("cox", 150, 6).tied()
    sets = {
        "real": real("cox"),
        "ties": tied,
        "strata": tied.having("strata"),
        "start-stop": tied.entering_late(),
        "all, weights, offset": tied.entering_late().having("strata", "weights", "offset"),
    }
    for name, data in sets.items():
        for ties in ("breslow", "efron"):
            yield Case(
                f"cox {ties} {name}",
                "survival",
                "coxph_fit",
                data,
                f"ties = '{ties}'",
                {"ties": ties},
            )


def mixture_cases():
    """Yield the comparisons of unpenalized mixtures with flexmix and mixtools."""
    for package in ("flexmix", "mixtools"):
        sets = [
            (f"{family} mixture of {count}", mixed(family, 400, count), count)
            for family in FAMILIES[:3]
            for count in (2, 3)
        ]
        sets.append(("gaussian mixture ozone", ozone(), 2))
        if package == "flexmix":
            sets.append(("poisson mixture offset", mixed("poisson", 400, 2).having("offset"), 2))
            kinds = {"groups": (5, False), "concomitant": (1, True), "both": (4, True)}
            for family, count in zip(FAMILIES, (2, 2, 3), strict=False):
                for kind, settings in kinds.items():
                    data = mixed_groups(family, count, *settings)
                    sets.append((f"{family} mixture, {kind}", data, count))
        for name, data, count in sets:
            options, call = {"n_components": count, "penalty": None}, f"{package}_fit"
            if data.family == "gaussian":
                in_r = f"k = {count}, common = TRUE"
                common = options | {"variance": "common"}
                yield Case(f"{name} common", package, call, data, in_r, common)
                options = options | {"variance": "separate"}
            yield Case(name, package, call, data, f"k = {count}", options)


def lme4_cases():
    """Yield the comparisons of Gaussian mixed models with lme4."""
    usual = ["(1 | id)", "(X1 | id)", "(X1 || id)"]
    sets = [(name, repeated(name), usual) for name in ("sleepstudy", "Orthodont")]
    unbalanced = repeated("unbalanced")
    sets += [
        ("unbalanced", unbalanced, [*usual, "(X1 + X2 | id)", "(X1 | id) + (0 + X2 | id)"]),
        ("weighted", unbalanced.having("weights"), ["(X1 | id)"]),
        ("singular", repeated("singular"), ["(X1 + X2 | id)"]),
    ]
    for name, data, terms in sets:
        for random in terms:
            for method, reml in {"ML": False, "REML": True}.items():
                in_r = f"random = '{random}', reml = {str(reml).upper()}"
                label, options = f"{name} {random} {method}", {"random": random}
                yield Case(label, "lme4", "lmer_fit", data, in_r, options, {"reml": reml})


def multilevel_cases():
    """Yield the comparisons of nested, crossed and generalized mixed models with lme4."""
    for name, data, *rest in multilevel.data_sets():
        yield Case(name, "lme4", "multilevel_fit", data, *rest)


def glasso_cases():
    """Yield the comparisons of the graphical lasso with glasso."""
    sets = data_sets("gaussian") | {"wide": simulated("gaussian", 20, 30)}
    by_pair = np.add.outer(*[np.linspace(0, 1, 12)] * 2)
    sets["factors"] = replace(sets["tall"], extras={"pairs": by_pair})
    for name, data in sets.items():
        for lam, standardize, diagonal in [
            (0.3, True, True),
            (0.05, True, False),
            (0.2, False, True),
        ]:
            in_r = f"{lam}, {str(standardize).upper()}, {str(diagonal).upper()}"
            options = {"standardize": standardize, "penalize_diagonal": diagonal}
            label = f"graph {name} {lam}"
            yield Case(label, "glasso", "glasso_fit", data, in_r, options, {"lam": lam})


def glmnet_scores():
    """Yield the comparisons with assess.glmnet."""
    for family in (*FAMILIES, "multinomial", "mgaussian"):
        data = simulated(family, 150, 12)
        yield glmnet_case(f"{family} scores", data, call="glmnet_assess")
        dressed = data.having("weights", "offset")
        yield glmnet_case(f"{family} scores weights offset", dressed, call="glmnet_assess")


def family_cases():
    """Yield the comparisons of the other families' unpenalized fits."""
    for name, data, in_r, options in families.data_sets():
        yield Case(f"{data.family} {name}", *families.CALLS[data.family], data, in_r, options)


def all_cases():
    """Return every case."""
    return [
        *glmnet_paths(),
        *glmnet_cvs(),
        *glmnet_scores(),
        *ncvreg_cases(),
        *coxph_cases(),
        *family_cases(),
        *mixture_cases(),
        *lme4_cases(),
        *multilevel_cases(),
        *glasso_cases(),
    ]
