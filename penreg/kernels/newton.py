"""Proximal Newton steps along the convex paths of a few GLMs, with no Python between them.

The fits go from one `lam` to the next together, and share each pass over the columns. The method is
that of `solvers/newton.py` without its safeguards, so the caller checks the solutions.
"""

import numpy as np

from penreg.arrays import Indices, Matrix, Singles, Vector
from penreg.kernels.active_set import UNFINISHED, descend, update_score
from penreg.kernels.jit import inner, intp, kernel, uintp
from penreg.kernels.mixing import mix
from penreg.kernels.passes import ETA, OFFSET, RESIDUAL, move
from penreg.kernels.vectors import row_dot, subtract_row

MOST_STEPS = 25
_USUAL_STEPS, _MOST_PIVOTS, _SECANTS = 3, 200, 6
_ROUNDING_SHARE = 0.3
# What a fit holds for each column. Its own column is STRETCH·(the shared one − SHIFT).
L1, L2, NORM, RATE, STRETCH, SHIFT = range(6)
# The same for its work.
_LEVEL, _RIDGE, _SLACK, _ONE, _AT, _MIXED = range(6)


@inner
def _extrapolate(lams: Vector, terms: Matrix, lam: float, linear: Vector) -> None:
    """Set the linear term from those at the last `lams`, of which 0 stands for none."""
    weights, total, count = np.empty(len(lams)), 0.0, len(lams)
    for a in range(count):
        weights[a] = lams[a] > 0
        for b in range(count):
            if b != a and lams[a] > 0 and lams[b] > 0:
                weights[a] *= (lams[b] - lam) / (lams[b] - lams[a])
        total += abs(weights[a])
    for a in range(0 if 0 < total < 20 else count):
        weights[a] = a == count - 1
    for j in range(len(linear)):
        linear[j] = weights[0] * terms[0, j] + weights[1] * terms[1, j] + weights[2] * terms[2, j]


@inner
def _recompute_eta(doubles: Matrix, beta: Vector, columns: Matrix, rows: Matrix) -> None:
    """Set one fit's η from its coefficients, in double precision."""
    eta, n, shift = rows[ETA], doubles.shape[1], 0.0
    for i in range(n):
        eta[i] = rows[OFFSET, i]
    for j in range(len(beta) - 1, -1, -1):
        shared = beta[j] * columns[STRETCH, j]
        shift += shared * columns[SHIFT, j]
        shared -= shift if j == 0 else 0.0
        if shared != 0:
            subtract_row(eta, -shared, doubles, j, intp(0), n)


@kernel
def follow(
    lams: Vector,
    data: tuple[Singles, Singles, Singles, int, Matrix, Indices, Indices, Vector],
    doubles: Matrix,
    rounding: float,
    scores: Matrix,
    past_lams: Vector,
    past: Matrix,
    columns: Matrix,
    pieces: Matrix,
    bounds: Matrix,
    quadratics: tuple[Matrix, Matrix, Matrix, Matrix, Matrix, Indices, Matrix],
    sizes: Indices,
    tol: float,
    aim: float,
    spare_steps: float,
    going: Indices,
    betas: Matrix,
) -> tuple[int, int, int]:
    """Solve at each of `lams`, into `betas`, until `spare_steps` beyond the usual ones are spent.

    Only the fits in `going` are solved. `past` has their coefficients and then their scores at the
    three `past_lams`, the last of which is the start. Any intercept that has a shift is column 0.
    Return the number of `lams` solved, the spare steps that were spent, and the fit that failed or
    −1.

    `rounding` is the relative error that a step in single precision is taken to have. Where those
    add up to a part of `tol`, η and the scores are taken anew from the columns in `doubles`.
    """
    # A literal argument would compile a callee once more, hence intp below.
    grams, linears, beta, models, factors, orders, factored = quadratics
    (fits, width), spent, known = beta.shape, 0, past_lams.copy()
    rows, n = data[4], doubles.shape[1]
    work, changes = np.ones((fits, 6, width)), np.zeros((fits, width))
    moved, steps = np.empty(width, np.intp), np.zeros((fits, width), np.float32)
    # The linear terms at which each quadratic has the loss's gradient, at the last solutions.
    terms = np.empty((fits, 3, width))
    for k in going:
        for a in range(3):
            for j in range(width):
                work[k, _AT, j], work[k, _MIXED, j] = past[0, k, a, j], -past[0, k, a, j]
            update_score(grams[k], past[1, k, a], work[k, _MIXED], terms[k, a])
    # For Anderson mixing. The first row is the last step. The others keep their differences from
    # it, which still hold at the next lam.
    outputs, misses = np.zeros((fits, _SECANTS + 1, width)), np.zeros((fits, _SECANTS + 1, width))
    stored, moving = np.zeros(fits, np.intp), going.copy()
    before, longest, errors = np.empty(fits), np.empty(fits), np.zeros(fits)

    for m in range(len(lams)):
        lam, left = lams[m], len(going)
        allowed = _ROUNDING_SHARE * tol * lam
        for place in range(left):
            k = moving[place] = going[place]
            for j in range(width):
                work[k, _LEVEL, j], work[k, _RIDGE, j] = (
                    lam * columns[k, L1, j],
                    lam * columns[k, L2, j],
                )
                work[k, _SLACK, j] = aim * min(lam, columns[k, RATE, j])
            _extrapolate(known, terms[k], lam, work[k, _MIXED])
        for count in range(MOST_STEPS):
            for k in range(fits):
                for j in range(width):
                    changes[k, j] = 0.0
            anew = False
            for k in moving[:left]:
                for j in range(width):
                    models[k, j] += work[k, _MIXED, j] - linears[k, j]
                    linears[k, j] = work[k, _MIXED, j]
                sizes[k], status = descend(
                    grams[k], linears[k], beta[k], models[k], work[k, _LEVEL], work[k, _RIDGE],
                    work[k, _ONE], pieces, bounds[k], work[k, _SLACK], factors[k], orders[k],
                    factored[k], sizes[k], intp(_MOST_PIVOTS), work[k, _ONE, :0],
                )  # fmt: skip
                if status == UNFINISHED:
                    return m, spent, k
                step = shift = error = 0.0
                for j in range(width):
                    gap, work[k, _AT, j] = beta[k, j] - work[k, _AT, j], beta[k, j]
                    step = max(step, abs(gap) * columns[k, NORM, j])
                    error = max(error, rounding * abs(gap) * columns[k, RATE, j])
                    changes[k, j] = gap * columns[k, STRETCH, j]
                    shift += changes[k, j] * columns[k, SHIFT, j]
                changes[k, 0] -= shift
                longest[k] = step
                errors[k] += error
                # It waits for short steps, since a long one would spoil the scores again.
                anew |= errors[k] > allowed and error < 3 * allowed
            changed = 0
            for j in range(width):
                moved[changed], used = j, False
                for k in range(fits):
                    steps[k, changed], used = changes[k, j], used | (changes[k, j] != 0)
                    changes[k, j] = 0.0
                changed += used and not anew
            for k in moving[: left * anew]:
                _recompute_eta(doubles, beta[k], columns[k], rows[k])
            move(*data, moved[:changed], steps, moving[:left], changes)
            for j in range(width * anew):
                for k in moving[:left]:
                    changes[k, j] = row_dot(doubles, j, rows[k, RESIDUAL], intp(0), n)
                    scores[k, j] = errors[k] = 0.0

            unsolved = 0
            for k in moving[:left]:
                worst, done, slot = 0.0, errors[k] <= allowed, uintp(stored[k] % _SECANTS + 1)
                for j in range(width):
                    change = changes[k, j] - columns[k, SHIFT, j] * changes[k, 0]
                    scores[k, j] += columns[k, STRETCH, j] * change
                    own, level = beta[k, j], work[k, _LEVEL, j]
                    excess = scores[k, j] - np.sign(own) * level - work[k, _RIDGE, j] * own
                    blocked = own >= bounds[k, 1, j] if excess > 0 else own <= bounds[k, 0, j]
                    gap = 0.0 if blocked else abs(excess) - (level if own == 0 else 0.0)
                    worst = max(worst, gap / columns[k, NORM, j])
                    done &= gap <= tol * min(lam, columns[k, RATE, j])
                for j in range(width):
                    miss = scores[k, j] - models[k, j]
                    output, miss = linears[k, j] + miss, miss / columns[k, NORM, j]
                    changes[k, j], work[k, _MIXED, j] = (
                        output - outputs[k, 0, j],
                        miss - misses[k, 0, j],
                    )
                for a in range(uintp(_SECANTS + 1)):
                    for j in range(width):
                        outputs[k, a, j] += changes[k, j]
                        misses[k, a, j] += work[k, _MIXED, j]
                is_secant = count > 0 and not anew
                for j in range(width * is_secant):
                    outputs[k, slot, j] = outputs[k, 0, j] - changes[k, j]
                    misses[k, slot, j] = misses[k, 0, j] - work[k, _MIXED, j]
                stored[k] += is_secant
                # The coefficients' error is about the last step, shrunk as the violation shrank.
                if (
                    done
                    and longest[k] * min(worst / (before[k] if count else 0.05 * lam), 1.0) <= tol
                ):
                    continue
                if count + 1 == MOST_STEPS or (
                    is_secant and not worst < 10 * before[k] + lam * tol
                ):
                    return m, spent, k
                before[k], moving[unsolved] = worst, k
                unsolved += 1
                mix(outputs[k], misses[k], min(stored[k], _SECANTS) + 1, intp(0), work[k, _MIXED])
            if not (left := unsolved):
                break
            spent += count + 1 >= _USUAL_STEPS
        known[0], known[1], known[2] = known[1], known[2], lam
        for k in going:
            for j in range(width):
                terms[k, 0, j], terms[k, 1, j] = terms[k, 1, j], terms[k, 2, j]
                betas[m, k, j], terms[k, 2, j] = beta[k, j], outputs[k, 0, j]
        if spent >= spare_steps:
            return m + 1, spent, -1
    return len(lams), spent, -1
