"""The largest differences between penreg and a reference."""

import warnings

import numpy as np

import penreg
from validation.optimality import violation

# What each difference must be within. Coefficients are on the standardized scale.
LIMITS = {
    "lams": 1e-8,
    "coefficients": 1e-5,
    "CV curve": 1e-5,
    "CV SE": 1e-5,
    "CV choices": 1e-8,
    "penreg's KKT there": 1e-6,
}


def model_of(case):
    """Return the penreg model of a case."""
    data = case.data
    names = {"weights": "weights", "offset": "offset", "factors": "penalty_factor"}
    extras = {names[name]: values for name, values in data.extras.items() if name in names}
    return penreg.PenalizedGLM(data.y, data.X, family=data.family, **extras, **case.options)


def relative(ours, theirs):
    """Return the largest relative difference, over the common length."""
    length = min(len(ours), len(theirs))
    return float(np.abs(np.asarray(ours)[:length] / theirs[:length] - 1).max())


def standardized(case, params):
    """Return coefficients per standard deviation, with the intercept at the columns' means."""
    X = case.data.X
    slopes = params[:, -X.shape[1] :]
    intercepts = params[:, : -X.shape[1]].sum(axis=1)
    return np.column_stack([intercepts + slopes @ X.mean(axis=0), slopes * X.std(axis=0)])


def compare_path(case, outputs):
    """Compare the default path, as far as R's is locally convex."""
    model, lams = model_of(case), outputs["lams"]
    path = model.fit_path(None if case.same_lams else lams, progress=False)
    found = {"lams": relative(path.lams, lams)} if case.same_lams else {}
    shared = outputs["rows"] < min(len(path), outputs.get("convex", [np.inf])[0])
    rows, theirs = outputs["rows"][shared].astype(int), outputs["params"][shared]
    ours = path.params.to_numpy()[rows]
    gaps = np.abs(standardized(case, ours) - standardized(case, theirs)).max(axis=1)
    found["coefficients"] = float(gaps.max())
    if (apart := np.flatnonzero(gaps > LIMITS["coefficients"])).size:
        our_kkt, their_kkt = (
            np.array(
                [
                    violation(case, model.penalty, lams[i], row)
                    for i, row in zip(rows, params, strict=True)
                ]
            )
            for params in (ours, theirs)
        )
        # R must come near these conditions somewhere, or they are not R's conditions.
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


def differences(case, outputs):
    """Return the largest difference in each quantity."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", penreg.PenregWarning)
        return (compare_cv if "choices" in outputs else compare_path)(case, outputs)


def verdict(found):
    """Return "agrees", "closer" if R stops further from the solution, or "DIFFERS"."""
    over = {name for name, limit in LIMITS.items() if not found.get(name, 0) <= limit}
    if over == {"coefficients"} and "R's" in found:
        return "closer"
    return "DIFFERS" if over else "agrees"
