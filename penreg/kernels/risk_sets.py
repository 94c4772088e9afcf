"""Sums over the risk sets of survival data, in one pass.

The event times are numbered in order, stratum after stratum, and `opens` marks each one's first.
Row i is at risk at the times ``enter[i] <= k < leave[i]``. Sums start afresh in each stratum, so
only a row that enters late is ever subtracted.
"""

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.kernels.jit import kernel


@kernel
def risk_sums(
    values: Matrix, scale: Vector, enter: Indices, leave: Indices, opens: Mask, out: Matrix
) -> None:
    """For each row of `values`, sum ``values·scale`` over those at risk at each time."""
    for j in range(len(values)):
        sums = out[j]
        for k in range(len(opens)):
            sums[k] = 0.0
        for i in range(len(scale)):
            if enter[i] < leave[i]:
                sums[leave[i] - 1] += values[j, i] * scale[i]
                if not opens[enter[i]]:
                    sums[enter[i] - 1] -= values[j, i] * scale[i]
        for k in range(len(opens) - 1, 0, -1):
            if not opens[k]:
                sums[k - 1] += sums[k]


@kernel
def sums_while_at_risk(steps: Vector, enter: Indices, leave: Indices, opens: Mask) -> Vector:
    """For each row, sum `steps` over the times at which it is at risk."""
    running, out = np.empty(len(steps)), np.zeros(len(enter))
    for k in range(len(steps)):
        running[k] = steps[k] if opens[k] else running[k - 1] + steps[k]
    for i in range(len(enter)):
        if enter[i] < leave[i]:
            out[i] = running[leave[i] - 1] - (0.0 if opens[enter[i]] else running[enter[i] - 1])
    return out


@kernel
def count_pairs(
    rows: Indices, actions: Indices, ranks: Indices, weights: Vector
) -> tuple[float, float]:
    """Return the weight of the concordant pairs, ties counting half, and of all the pairs.

    Going through `rows`, an action of 1 or -1 adds a row to the risk set or removes it, and 0 pairs
    an event with that set. A Fenwick tree over the ranks of η holds the set.
    """
    tree, at_risk, concordant, pairs = np.zeros(len(ranks) + 2), 0.0, 0.0, 0.0
    for step in range(len(rows)):
        i, weight = rows[step], weights[rows[step]]
        if actions[step] == 0:
            pairs += weight * at_risk
            for top in (ranks[i], ranks[i] + 1):
                node = top
                while node > 0:
                    concordant += weight * tree[node] / 2
                    node -= node & -node
        else:
            at_risk += actions[step] * weight
            node = ranks[i] + 1
            while node < len(tree):
                tree[node] += actions[step] * weight
                node += node & -node
    return concordant, pairs
