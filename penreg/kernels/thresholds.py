"""The maximum likelihood estimates of a proportional-odds model's thresholds, given η.

A row of class k has the probability F(ζₖ₊₁ − η) − F(ζₖ − η), where `cuts` ζ begin with −∞ and end
with ∞. That is F(ζₖ₊₁ − η)·(1 − F(ζₖ − η))·(1 − exp(ζₖ − ζₖ₊₁)), whose logarithm never cancels.
"""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.elementary import exp
from penreg.kernels.jit import deferred, in_numpy, inner, uintp

_MOST_STEPS = 200


def _numpy_tails(codes: Indices, eta: Vector, cuts: Vector, tails: Matrix) -> None:
    tails[0] = 1 / (1 + np.exp(eta - cuts[codes]))
    tails[1] = 1 / (1 + np.exp(cuts[codes + 1] - eta))


@inner
@in_numpy(_numpy_tails)
def fill_tails(codes: Indices, eta: Vector, cuts: Vector, tails: Matrix) -> None:
    """Set each row's chances of a lower class than its own, and of a higher one."""
    for i in range(len(codes)):
        k = uintp(codes[i])
        tails[0, i], tails[1, i] = eta[i] - cuts[k], cuts[k + uintp(1)] - eta[i]
    for side in range(2):
        for i in range(len(codes)):
            tails[side, i] = (
                0.0 if tails[side, i] > 600 else 1 / (1 + exp(min(tails[side, i], 600)))
            )


def _numpy_sums(codes: Indices, weights: Vector, tails: Matrix, sums: Matrix) -> None:
    parts = *tails, *(tails * (1 - tails)), 1.0
    sums[:] = np.transpose([np.bincount(codes, weights * one, len(sums)) for one in parts])


@inner
@in_numpy(_numpy_sums)
def _sum_by_class(codes: Indices, weights: Vector, tails: Matrix, sums: Matrix) -> None:
    for k in range(len(sums)):
        for part in range(5):
            sums[k, part] = 0.0
    for i in range(len(codes)):
        k, lower, higher = uintp(codes[i]), weights[i] * tails[0, i], weights[i] * tails[1, i]
        sums[k, 0] += lower
        sums[k, 1] += higher
        sums[k, 2] += lower * (1 - tails[0, i])
        sums[k, 3] += higher * (1 - tails[1, i])
        sums[k, 4] += weights[i]


@inner
def _newton_step(sums: Matrix, cuts: Vector, work: Matrix) -> None:
    """Solve the tridiagonal system for the step in the cuts, into ``work[0]``."""
    step, diagonal, links, count = work[0], work[1], work[2], len(sums)
    step[0] = step[count] = links[0] = 0.0
    diagonal[0] = 1.0
    for k in range(1, count):
        below, above = 1 / np.expm1(cuts[k] - cuts[k - 1]), 1 / np.expm1(cuts[k + 1] - cuts[k])
        step[k] = sums[k - 1, 1] - sums[k, 0] + sums[k - 1, 4] * below - sums[k, 4] * above
        links[k] = sums[k, 4] * above * (1 + above)
        diagonal[k] = sums[k - 1, 3] + sums[k, 2] + links[k - 1] + links[k] + 1e-200
        share = links[k - 1] / diagonal[k - 1]
        diagonal[k] = max(diagonal[k] - share * links[k - 1], 1e-14 * diagonal[k])
        step[k] += share * step[k - 1]
    for k in range(count - 1, 0, -1):
        step[k] = (step[k] + links[k] * step[k + 1]) / diagonal[k]


@inner
def improve_cuts(
    codes: Indices, weights: Vector, eta: Vector, cuts: Vector, tails: Matrix, tol: float
) -> None:
    """Take damped Newton steps from `cuts`, until one is under `tol`."""
    sums, work = np.empty((len(cuts) - 1, 5)), np.empty((3, len(cuts)))
    for _ in range(_MOST_STEPS):
        fill_tails(codes, eta, cuts, tails)
        _sum_by_class(codes, weights, tails, sums)
        _newton_step(sums, cuts, work)
        longest = narrowing = 0.0
        for k in range(1, len(cuts) - 1):
            longest = max(longest, abs(work[0, k]))
            narrowing = max(narrowing, (work[0, k] - work[0, k + 1]) / (cuts[k + 1] - cuts[k]))
        # The first limit makes each step descend (Bach 2010); the second keeps the order.
        share = math.log1p(longest) / longest if longest > 0.1 else 1.0
        share = min(share, 0.5 / narrowing) if narrowing > 0.5 else share
        if not math.isfinite(longest + work[0, 1]):
            return
        for k in range(1, len(cuts) - 1):
            cuts[k] += share * work[0, k]
        if max(longest, narrowing) <= tol:
            return


@deferred
def estimate_cuts(
    codes: Indices, weights: Vector, etas: Matrix, cuts: Vector, found: Matrix
) -> None:
    """Estimate the cuts for each row of `etas`, each time from the last estimates."""
    tails = np.empty((2, len(codes)))
    for m in range(len(etas)):
        improve_cuts(codes, weights, etas[m], cuts, tails, 1e-7)
        for k in range(len(cuts)):
            found[m, k] = cuts[k]
