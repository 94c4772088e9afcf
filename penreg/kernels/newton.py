"""Proximal Newton steps along the convex paths of a few GLMs, with no Python between them.

The fits go from one `lam` to the next together, and share each pass over the columns. The method is
that of `solvers/newton.py` without its safeguards, so the caller checks the solutions.
"""

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.active_set import UNFINISHED, descend, update_score
from penreg.kernels.group_newton import descend_groups
from penreg.kernels.jit import borrowed, inner, intp, kernel, uintp
from penreg.kernels.mixing import mix
from penreg.kernels.passes import ETA, OFFSET, RESIDUAL, Data, move
from penreg.kernels.scores import Family
from penreg.kernels.vectors import row_dot, subtract_row

MOST_STEPS = 25
_USUAL_STEPS, _MOST_PIVOTS, _SECANTS = 3, 200, 6
_ROUNDING_SHARE, _MOST_OPERATIONS = 0.3, 1e10
# What a fit holds for each column. Its own column is STRETCH·(the shared one − SHIFT).
L1, L2, NORM, RATE, STRETCH, SHIFT = range(6)
# The same for its work.
_LEVEL, _RIDGE, _SLACK, _ONE, _AT, _MIXED, _GAP, _WORK = range(8)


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
def _clear(table: Matrix) -> None:
    for k in range(len(table)):
        for j in range(table.shape[1]):
            table[k, j] = 0.0


@inner
def _spread(
    work: Matrix, row: int, places: Indices, columns: Matrix, fits: Indices, table: Matrix
) -> None:
    """Set `table` to some fits' coefficients, in a `row` of their `work`, on the shared columns."""
    _clear(table)
    for k in fits:
        shift = 0.0
        for j in range(places.shape[1]):
            shared = work[k, row, j] * columns[k, STRETCH, j]
            table[k + places[0, j], places[1, j]] = shared
            shift += shared * columns[k, SHIFT, j]
        table[k, 0] -= shift


@inner
def _group_gaps(beta: Vector, score: Vector, starts: Indices, work: Matrix) -> None:
    """Give each coefficient its group's violation of the KKT conditions."""
    for g in range(len(starts) - 1):
        norm = gap = 0.0
        for j in range(starts[g], starts[g + 1]):
            norm += beta[j] ** 2
        level = work[_LEVEL, starts[g]]
        curvature = level / np.sqrt(norm) if norm > 0 else 0.0
        for j in range(starts[g], starts[g + 1]):
            gap += (score[j] - (curvature + work[_RIDGE, j]) * beta[j]) ** 2
        for j in range(starts[g], starts[g + 1]):
            work[_GAP, j] = np.sqrt(gap) - level * (norm == 0)


@kernel
def follow(
    lams: Vector,
    data: Data,
    family: Family | None,
    doubles: Matrix,
    rounding: float,
    past_lams: Vector,
    past: Matrix,
    places: Indices,
    columns: Matrix,
    bases: Vector,
    lasso: tuple[Matrix, Matrix] | None,
    groups: tuple[Indices, Matrix, Matrix] | None,
    quadratics: tuple[Matrix, Matrix, Matrix, Matrix, Matrix, Indices, Matrix],
    sizes: Indices,
    tol: float,
    unit: float,
    aim: float,
    spare_steps: float,
    going: Indices,
    found: Matrix,
) -> tuple[int, int, int]:
    """Solve at each of `lams`, until `spare_steps` beyond the usual ones are spent.

    Return the number of `lams` solved, the spare steps that were spent, and the fit that failed or
    −1. `found` gets the coefficients and then the scores, by `lam` and fit.

    Only the fits in `going` are solved. `past` has their coefficients and then their scores at the
    three `past_lams`, the last of which is the start. `places` has each coefficient's output and
    then its column. Any intercept with a shift, or with one of the `bases` to add, is column 0.
    The penalty is either `lasso`, its pieces and each fit's bounds, or `groups`. `unit` is η's.

    `rounding` is the relative error that a step in single precision is taken to have. Where those
    add up to a part of `tol`, η and the scores are taken anew from the columns in `doubles`.
    """
    # A literal argument would compile a callee once more, hence intp below.
    grams, linears, beta, models, factors, orders, factored = borrowed(quadratics)
    (fits, width), spent, known = beta.shape, 0, past_lams.copy()
    rows, responses, (used, n), classes = data[4], data[5], doubles.shape, len(data[5])
    work, scores = np.zeros((fits, _WORK, width)), np.zeros((fits, width))
    # By linear predictor and column: first the step, and then the change in the scores.
    table, steps = np.zeros((len(data[1]), used)), np.zeros((len(data[1]), used), np.float32)
    moved, moving = np.empty(used, np.intp), np.empty(len(table), np.intp)
    # The linear terms at which each quadratic has the loss's gradient, at the last solutions.
    terms, stored = np.zeros((fits, 3, width)), np.empty(fits, np.intp)
    for k in going:
        stored[k] = 0
        for a in range(3):
            for j in range(width):
                work[k, _AT, j], work[k, _MIXED, j] = past[0, k, a, j], -past[0, k, a, j]
                scores[k, j], work[k, _ONE, j] = past[1, k, a, j], 1.0
            update_score(grams[k], scores[k], work[k, _MIXED], terms[k, a])
    # For Anderson mixing. The first row is the last step. The others keep their differences from
    # it, which still hold at the next lam.
    outputs, misses = np.zeros((fits, _SECANTS + 1, width)), np.zeros((fits, _SECANTS + 1, width))
    before, longest, errors = np.zeros(fits), np.zeros(fits), np.zeros(fits)

    for m in range(len(lams)):
        lam, left = lams[m], len(going)
        allowed = _ROUNDING_SHARE * tol * lam
        for place in range(len(moving)):
            moving[place] = going[place] if place < left else place
        for k in going:
            for j in range(width):
                work[k, _LEVEL, j] = lam * columns[k, L1, j]
                work[k, _RIDGE, j] = lam * columns[k, L2, j]
                work[k, _SLACK, j] = aim * min(lam, unit * columns[k, RATE, j])
            _extrapolate(known, terms[k], lam, work[k, _MIXED])
        for count in range(MOST_STEPS):
            anew = False
            for k in moving[:left]:
                own, status, step, error = borrowed(work)[k], UNFINISHED, 0.0, 0.0
                for j in range(width):
                    models[k, j] += own[_MIXED, j] - linears[k, j]
                    linears[k, j] = own[_MIXED, j]
                quadratic = grams[k], linears[k], beta[k], models[k], own[_LEVEL], own[_RIDGE]
                factor = own[_SLACK], factors[k], orders[k], factored[k], sizes[k]
                if lasso is not None:
                    pieces, bounds = borrowed(lasso)[0], borrowed(lasso)[1][k]
                    sizes[k], status = descend(
                        *quadratic, own[_ONE], pieces, bounds, *factor,
                        intp(_MOST_PIVOTS), own[_ONE, :0], width > 0,
                    )  # fmt: skip
                if groups is not None:
                    blocks = groups[0], groups[1][k], groups[2][k]
                    sizes[k], _, status = descend_groups(
                        *quadratic, blocks, *factor, intp(0), intp(_MOST_PIVOTS), _MOST_OPERATIONS
                    )
                if status == UNFINISHED:
                    return m, spent, k
                for j in range(width):
                    own[_GAP, j], own[_AT, j] = beta[k, j] - own[_AT, j], beta[k, j]
                    step = max(step, abs(own[_GAP, j]) * columns[k, NORM, j])
                    error = max(error, rounding * abs(own[_GAP, j]) * columns[k, RATE, j])
                longest[k], errors[k] = step, errors[k] + error
                # It waits for short steps, since a long one would spoil the scores again.
                anew |= errors[k] > allowed and error < 3 * allowed
            predictors = moving[: left * classes]
            _spread(work, _AT if anew else _GAP, places, columns, moving[:left], table)
            changed = 0
            for j in range(used):
                moved[changed], moves = j, False
                for k in range(len(table)):
                    steps[k, changed], moves = table[k, j], moves | (table[k, j] != 0)
                changed += moves and not anew
            for k in predictors[: len(predictors) * anew]:
                for i in range(n):
                    rows[k, ETA, i] = responses[k % classes, OFFSET, i] + bases[k // classes]
                for j in range(used):
                    subtract_row(rows[k, ETA], -table[k, j], doubles, j, intp(0), n)
            _clear(table)
            move(borrowed(data), family, moved[:changed], steps, predictors, table)
            for j in range(used * anew):
                for k in predictors:
                    table[k, j] = row_dot(doubles, j, rows[k, RESIDUAL], intp(0), n)
            for j in range(used * (classes > 1)):
                # The classes' scores sum to zero. The Hessian is singular where they do not.
                mean = 0.0
                for k in range(classes):
                    mean += table[k, j] / classes
                for k in range(classes):
                    table[k, j] -= mean

            unsolved = 0
            for k in moving[:left]:
                own, errors[k] = borrowed(work)[k], errors[k] * (not anew)
                worst, done, slot = 0.0, errors[k] <= allowed, uintp(stored[k] % _SECANTS + 1)
                for j in range(width):
                    change = table[k + places[0, j], places[1, j]]
                    change = columns[k, STRETCH, j] * (change - columns[k, SHIFT, j] * table[k, 0])
                    scores[k, j] = change if anew else scores[k, j] + change
                if lasso is not None:
                    bounds = lasso[1][k]
                    for j in range(width):
                        at, level = beta[k, j], own[_LEVEL, j]
                        excess = scores[k, j] - np.sign(at) * level - own[_RIDGE, j] * at
                        blocked = at >= bounds[1, j] if excess > 0 else at <= bounds[0, j]
                        own[_GAP, j] = 0.0 if blocked else abs(excess) - (level if at == 0 else 0.0)
                if groups is not None:
                    _group_gaps(beta[k], scores[k], groups[0], own)
                for j in range(width):
                    worst = max(worst, own[_GAP, j] / columns[k, NORM, j])
                    done &= own[_GAP, j] <= tol * min(lam, unit * columns[k, RATE, j])
                for j in range(width):
                    miss = scores[k, j] - models[k, j]
                    own[_GAP, j] = linears[k, j] + miss - outputs[k, 0, j]
                    own[_MIXED, j] = miss / columns[k, NORM, j] - misses[k, 0, j]
                for a in range(uintp(_SECANTS + 1)):
                    for j in range(width):
                        outputs[k, a, j] += own[_GAP, j]
                        misses[k, a, j] += own[_MIXED, j]
                is_secant = count > 0 and not anew
                for j in range(width * is_secant):
                    outputs[k, slot, j] = outputs[k, 0, j] - own[_GAP, j]
                    misses[k, slot, j] = misses[k, 0, j] - own[_MIXED, j]
                stored[k] += is_secant
                # The coefficients' error is about the last step, shrunk as the violation shrank.
                error = longest[k] * min(worst / (before[k] if count else 0.05 * lam), 1.0)
                if done and error <= tol * unit:
                    continue
                if count + 1 == MOST_STEPS or (
                    is_secant and not worst < 10 * before[k] + lam * tol
                ):
                    return m, spent, k
                before[k], moving[unsolved] = worst, k
                unsolved += 1
                mix(outputs[k], misses[k], min(stored[k], _SECANTS) + 1, intp(0), own[_MIXED])
            if not (left := unsolved):
                break
            spent += count + 1 >= _USUAL_STEPS
        known[0], known[1], known[2] = known[1], known[2], lam
        for k in going:
            for j in range(width):
                terms[k, 0, j], terms[k, 1, j] = terms[k, 1, j], terms[k, 2, j]
                found[0, m, k, j], found[1, m, k, j] = beta[k, j], scores[k, j]
                terms[k, 2, j] = outputs[k, 0, j]
        if spent >= spare_steps:
            return m + 1, spent, -1
    return len(lams), spent, -1
