"""The largest differences between penreg and a reference."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse, stats

import penreg
from validation import families, multilevel
from validation.datasets import LINKED
from validation.optimality import violation

# What each difference must be within. Coefficients are on the standardized scale.
LIMITS = {
    "lams": 1e-8,
    "coefficients": 1e-5,
    "precision": 1e-5,
    "CV curve": 1e-5,
    "CV SE": 1e-5,
    "CV choices": 1e-8,
    "convex mark": 0,
    "estimate": 1e-6,
    "llf": 1e-6,
    "concordance": 1e-6,
    "residuals": 1e-6,
    "survival": 1e-6,
    "bands": 1e-6,
    "zph": 1e-6,
    "schoenfeld": 1e-6,
    "scores": 1e-5,
    "errors": 1e-6,
    **dict.fromkeys(["fixed", "their errors", "variances", "effects"], 1e-4),
    "criteria": 2e-6,
    "singular": 0,
    "llf short": 1e-6,
    "components": 1e-4,
    # flexmix divides a residual variance by n - p, so it stops near the maximum and not at it.
    "components, other sigma": 3e-2,
    "mFDR": 1e-6,
    "expected false": 1e-6,
    "z": 1e-5,
    # R's density() bins its data coarsely.
    "local mFDR": 5e-3,
    "penreg's KKT there": 1e-6,
    **families.LIMITS,
    **multilevel.LIMITS,
}
PASSING = ("agrees", "closer", "spike")


def model_of(case, kind=penreg.PenalizedGLM):
    """Return the penreg model of a case."""
    data = case.data
    extras = {
        name.replace("factors", "penalty_factor"): values for name, values in data.extras.items()
    }
    extras.pop("folds", None)
    family = (
        LINKED[data.family][1] if data.family in LINKED else data.family.replace("mgauss", "gauss")
    )
    X = sparse.csr_array(data.X) if case.sparse else data.X
    return kind(data.y, X, family=family, **extras, **case.options)


def relative(ours, theirs):
    """Return the largest relative difference, over the common length."""
    length = min(len(ours), len(theirs))
    return float(np.abs(np.asarray(ours)[:length] / theirs[:length] - 1).max())


def standardized(case, params):
    """Return coefficients per standard deviation, with the intercept at the columns' means."""
    X, table = case.data.X, params.reshape(len(params), case.data.outputs, -1)
    slopes, intercepts = table[..., -X.shape[1] :], table[..., : -X.shape[1]]
    intercepts = intercepts.sum(axis=2, keepdims=True) + (slopes @ X.mean(axis=0))[..., None]
    return np.concatenate([intercepts, slopes * X.std(axis=0)], axis=2).reshape(len(params), -1)


def compare_path(case, outputs):
    """Compare the default path, as far as R's is locally convex."""
    model, lams = model_of(case), outputs["lams"]
    path = model.fit_path(None if case.same_lams else lams, progress=False, **case.fit_options)
    found = {"lams": relative(path.lams, lams)} if case.same_lams else {}
    shared = outputs["rows"] < min(len(path), outputs.get("convex", [np.inf])[0])
    rows, theirs = outputs["rows"][shared].astype(int), outputs["params"][shared]
    ours = path.params.to_numpy()[rows]
    gaps = np.abs(standardized(case, ours) - standardized(case, theirs)).max(axis=1)
    found["coefficients"] = float(gaps.max())
    if "convex" in outputs:
        # R gives the place of the first lam that is not locally convex, or else the last place.
        found["convex mark"] = abs(
            min(path.locally_convex.sum() + 1, len(lams)) - outputs["convex"][0]
        )
    if (apart := np.flatnonzero(gaps > LIMITS["coefficients"])).size:
        our_kkt, their_kkt = (
            np.array(
                [
                    violation(case, model.penalty, own[i], row)
                    for i, row in zip(rows, params, strict=True)
                ]
            )
            # Each is held to its own lams, whose last digits differ.
            for own, params in ((path.lams, ours), (lams, theirs))
        )
        # R must come near these conditions as a rule, or they are not R's conditions.
        if np.all(our_kkt[apart] < their_kkt[apart]) and np.median(their_kkt) < 1e-3:
            found["penreg's KKT there"] = float(our_kkt[apart].max())
            found["R's"] = float(their_kkt[apart].max())
    return found


def compare_cv(case, outputs):
    """Compare cross-validation, on the same folds and as far as R's path goes."""
    model, folds = model_of(case), case.data.extras["folds"]
    lams = model.fit_path(progress=False).lams[: len(outputs["lams"])]
    cv = model.fit(cv=folds, lams=lams, progress=False, **case.fit_options).cv
    return {
        "lams": relative(lams, outputs["lams"]),
        "CV curve": relative(cv.table["mean"], outputs["mean"]),
        "CV SE": relative(cv.table["se"], outputs["se"]),
        "CV choices": relative([cv.lam_min, cv.lam_1se], outputs["choices"]),
    }


def compare_coxph(case, outputs):
    """Compare an unpenalized Cox fit, and the survival curves of its first four rows."""
    res = model_of(case).fit(0)
    curves = res.predict_survival(times=outputs["times"]).to_numpy()[:4].ravel()
    clusters = {"cov_type": "cluster", "groups": np.arange(res.nobs) % 20}
    covariances = [{"cov_type": "nonrobust"}, {"cov_type": "HC0"}, clusters]
    bands = res.get_prediction(times=outputs["times"], cov_type="nonrobust").summary_frame()[:12]
    transforms = "km", "rank", "identity", "log"
    ours = {
        "bands": bands.iloc[:, 1:].to_numpy().T.ravel(),
        "estimate": res.params,
        "llf": res.llf,
        "concordance": res.concordance,
        "residuals": res.resid,
        "survival": curves,
        "zph": np.column_stack(
            [res.test_proportional_hazards(one).statistic for one in transforms]
        ),
        "schoenfeld": np.sort(res.schoenfeld_residuals.dropna(), axis=0),
        "errors": np.concatenate([res.inference(**options).bse for options in covariances]),
    }
    return {name: float(np.abs(values - outputs[name]).max()) for name, values in ours.items()}


def compare_mfdr(case, outputs):
    """Compare the rates along the locally convex path, and each column's halfway along it."""
    path = model_of(case).fit_path(progress=False)
    rates = path.mfdr().iloc[: len(outputs["lams"])]
    local = path.at(path.lams[np.abs(path.lams - outputs["middle"][0]).argmin()]).mfdr()
    theirs = {name: outputs[name][: len(rates)] for name in ("mfdr", "false")}
    # At the first lam a coefficient is on the point of entering, and R may count it.
    gaps = {
        "mFDR": (rates["mfdr"] - theirs["mfdr"]).iloc[1:],
        "expected false": ((rates["expected_false"] - theirs["false"]) / rates["selected"]).iloc[
            1:
        ],
        "z": local["z"] - outputs["z"],
        "local mFDR": local["mfdr"] - outputs["local"],
    }
    return {name: float(np.abs(gap.to_numpy()).max()) for name, gap in gaps.items()}


def _mixture_of(case):
    data = case.data
    if "concomitant" not in data.extras:
        return model_of(case, penreg.MixtureRegression)
    frame = pd.DataFrame(data.X, columns=list("abc")).assign(w=data.extras["concomitant"])
    frame = frame.assign(y=np.atleast_2d(data.y.T)[0], z=np.atleast_2d(data.y.T)[-1])
    formula = f"{'y' if data.y.ndim == 1 else 'cbind(y, z)'} ~ a + b + c"
    options = {"family": data.family, "groups": data.extras.get("groups")} | case.options
    return penreg.MixtureRegression.from_formula(formula, frame, concomitant="~ w", **options)


def compare_mixture(case, outputs):
    """Compare the best log-likelihoods, and the estimates at R's optimum."""
    model, data = _mixture_of(case), case.data
    res, order = model.fit(progress=False), np.argsort(-outputs["components"][:, 0])
    theirs, ahead = outputs["components"][order], res.llf - outputs["llf"][0]
    found = {"llf short": max(-ahead, 0)}
    if abs(ahead) > 0.2:
        means = theirs[:, 2] + data.X @ theirs[:, 3:].T
        start = theirs[:, 0] * stats.norm.pdf(data.y[:, None], means, theirs[:, 1])
        with warnings.catch_warnings(action="ignore"):
            res = model.fit(start=start)
        if ahead < 0 and res.starts["collapsed variance"].any():
            found = {"llf short": max(outputs["llf"][0] - res.llf, 0), "R's spike": -ahead}
    ours = np.column_stack([res.mixing, res.sigma, res.params.T])
    gaps = np.hstack([ours[:, :2] - theirs[:, :2], standardized(case, ours[:, 2:] - theirs[:, 2:])])
    if "logits" in outputs:
        logits = outputs["logits"][order] - outputs["logits"][order[0]]
        gaps = np.hstack([gaps, res.concomitant_params.T.to_numpy() - logits])
    inexact = case.package == "flexmix" and data.family == "gaussian"
    return found | {"components" + ", other sigma" * inexact: float(np.abs(gaps).max())}


def compare_lmer(case, outputs):
    """Compare a mixed model. A matrix's entries are relative to the size of their columns."""
    data = case.data
    frame = pd.DataFrame(data.X).rename(columns=lambda j: f"X{j + 1}")
    formula = f"y ~ {' + '.join(frame)} + {case.options['random']}"
    frame = frame.assign(y=data.y, id=data.extras["groups"])
    model = penreg.QGaussianLMM.from_formula(
        formula, frame, q=1, weights=data.extras.get("weights")
    )
    res, spreads = model.fit(**case.fit_options), np.sqrt(outputs["cov_re"].diagonal())
    gaps = (res.cov_re.to_numpy() - outputs["cov_re"]) / np.outer(spreads, spreads)
    effects = (res.random_effects.to_numpy() - outputs["effects"]) / outputs["effects"].std(axis=0)
    return {
        "llf": abs(res.llf - outputs["llf"][0]),
        "criteria": float(np.abs([res.aic, res.bic] - outputs["criteria"]).max()),
        "fixed": relative(res.params, outputs["fixed"]),
        "their errors": relative(res.bse, outputs["errors"]),
        "variances": max(relative([res.scale], outputs["scale"]), float(np.abs(gaps).max())),
        "effects": float(np.abs(effects).max()),
        "singular": abs(res.singular - outputs["singular"][0]),
    }


def compare_glasso(case, outputs):
    """Compare a precision matrix, on the scale of correlations."""
    X, factors = case.data.X, case.data.extras.get("pairs")
    res = penreg.GraphicalLasso(X, penalty_factor=factors, **case.options).fit(**case.fit_options)
    units = np.outer(X.std(axis=0), X.std(axis=0))
    theirs = outputs["precision"] * (1 if case.options["standardize"] else units)
    return {"precision": float(np.abs(res.precision.to_numpy() * units - theirs).max())}


def compare_scores(case, outputs):
    """Compare `path.score` of the even rows with assess.glmnet's."""
    data = case.data
    odd, even = (
        replace(
            data,
            X=data.X[rows],
            y=data.y[rows],
            extras={k: v[rows] for k, v in data.extras.items()},
        )
        for rows in (slice(0, None, 2), slice(1, None, 2))
    )
    path = model_of(replace(case, data=odd)).fit_path(outputs["assessed"])
    ours = path.score(even.X, even.y, **even.extras).rename(columns={"concordance": "C"})
    names = outputs.keys() - {"assessed"}
    return {"scores": max(relative(ours[name].to_numpy(), outputs[name]) for name in names)}


def differences(case, outputs):
    """Return the largest difference in each quantity."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", penreg.PenregWarning)
        if case.data.family in families.CALLS:
            return families.compare_family(case, outputs)
        if "VarCorr" in outputs:
            return multilevel.compare_multilevel(case, outputs)
        if "assessed" in outputs:
            return compare_scores(case, outputs)
        if "cov_re" in outputs:
            return compare_lmer(case, outputs)
        if "precision" in outputs:
            return compare_glasso(case, outputs)
        if "components" in outputs:
            return compare_mixture(case, outputs)
        if "mfdr" in outputs:
            return compare_mfdr(case, outputs)
        if "estimate" in outputs:
            return compare_coxph(case, outputs)
        return (compare_cv if "choices" in outputs else compare_path)(case, outputs)


def verdict(found):
    """Return one of `PASSING`, or "DIFFERS". The manual's page on validation explains them."""
    over = {name for name, limit in LIMITS.items() if not found.get(name, 0) <= limit}
    if over == {"coefficients"} and "R's" in found:
        return "closer"
    return "DIFFERS" if over else "spike" if "R's spike" in found else "agrees"
