"""Does ``converged=True`` mean optimal? Awkward problems, and a check that shares no code.

Run ``python -m validation.convergence``; ``--reps`` sets the number of problems.
"""

import re
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import penreg
from validation.convergence_check import Conditions
from validation.convergence_problems import draw
from validation.simulation import main

CONVERGED, NOT_CONVERGED, REFUSED, FALSE = "converged", "not converged", "refused", "false claims"


class Outcome(NamedTuple):
    """What became of one problem, the processor's time for it, and the reason for a refusal."""

    seed: int
    family: str
    verdict: str
    seconds: float
    reason: str = ""


def fits_of(case):
    """Return each fit's lam, coefficients and claim, and any adaptive weights."""
    model, options = case.model(), {"progress": False}
    lam = case.share and case.share * model.fit_path(n_lams=1, **options).lams[0]
    if case.solver == "mist":
        options |= {"solver": "mist", "max_iter": 10}
    if case.whole_path:
        path = model.fit_path(n_lams=10, lam_min_ratio=case.share, **options)
        fits = list(zip(path.lams, path.params.to_numpy(), path.converged, strict=True))
        res = path.at(path.lams[0])
    else:
        res = model.fit(lam, **options)
        fits = [(lam, res.params.to_numpy().T, res.converged)]
    adaptive = lam and isinstance(case.penalty, penreg.AdaptiveLasso)
    return fits, res.adaptive_weights.to_numpy() if adaptive else None


def is_optimal(case, lam, params, adaptive_weights=None):
    """Apply the independent check."""
    with np.errstate(all="ignore"):
        conditions = Conditions(case, lam, params, adaptive_weights)
        return conditions.excess() <= 1 and not (lam == 0 and conditions.has_no_finite_optimum())


def is_false_separation(case, message):
    """Say whether a refusal blames separation where the unpenalized estimate is finite."""
    if not re.search("separate|perfect order", message):
        return False
    outputs = 3 if case.family == "multinomial" else 1
    zeros = np.zeros(outputs * (case.X.shape[1] + (case.family != "cox")))
    with np.errstate(all="ignore"):
        return not Conditions(case, 0, zeros).has_no_finite_optimum()


def trial(seed):
    """Fit the problem of a seed, and check each claim of convergence."""
    case, start = draw(seed), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", penreg.PenregWarning)
        try:
            fits, weights = fits_of(case)
        except penreg.NoEstimateError as error:
            seconds = time.process_time() - start
            verdict = FALSE if is_false_separation(case, str(error)) else REFUSED
            return Outcome(seed, case.family, verdict, seconds, str(error))
    seconds, claims = time.process_time() - start, [fit[:2] for fit in fits if fit[2]]
    verdict = CONVERGED if len(claims) == len(fits) else NOT_CONVERGED
    if not all(is_optimal(case, lam, params, weights) for lam, params in claims):
        verdict = FALSE
    return Outcome(seed, case.family, verdict, seconds, case.solver)


def awkward_problems(count):
    """Every claim of convergence or of separation passes the independent check."""
    outcomes = pd.DataFrame(Parallel(-1)(delayed(trial)(seed) for seed in range(count or 5000)))
    for seed in outcomes.seed[outcomes.verdict == FALSE]:
        print(f"The problem of seed {seed} has a false claim.")
    by_mist = outcomes.seed.map(lambda seed: draw(seed).solver == "mist")
    parts = [*outcomes[~by_mist].groupby("family"), ("any, by MIST", outcomes[by_mist])]
    return [
        {"family": name}
        | {
            one: int((part.verdict == one).sum())
            for one in (CONVERGED, NOT_CONVERGED, REFUSED, FALSE)
        }
        | {"slowest, s": part.seconds.max(), "meets": bool((part.verdict != FALSE).all())}
        for name, part in [*parts, ("all", outcomes)]
    ]


if __name__ == "__main__":
    sys.exit(main({"awkward": awkward_problems}, __doc__))
