"""Sums over the risk sets of survival data, in one pass and without a subtraction.

The risk sets are nodes of a forest, in which each parent comes after its children. A link puts a
row at a node. The rows at risk at a node are those that are linked to it or to an ancestor.
"""

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import deferred, uintp

_TOGETHER = 6


@deferred
def relative_to_largest(
    eta: Vector, rows: Indices, nodes: Indices, parents: Indices
) -> tuple[Vector, Vector]:
    """Return each node's largest η at risk, and its links' and parent's η relative to it."""
    tops, gaps = np.empty(len(parents)), np.empty(len(rows) + len(parents))
    for node in range(len(parents)):
        tops[node] = -np.inf
    for link in range(len(rows)):
        tops[nodes[link]] = max(tops[nodes[link]], eta[rows[link]])
    for node in range(len(parents) - 1, -1, -1):
        above = tops[parents[node]] if parents[node] >= 0 else -np.inf
        tops[node] = max(tops[node], above)
        gaps[len(rows) + node] = above - tops[node] if above > -np.inf else above
    for link in range(len(rows)):
        gaps[link] = eta[rows[link]] - tops[nodes[link]]
    return tops, gaps


@deferred
def risk_sums(
    values: Matrix,
    rows: Indices,
    nodes: Indices,
    parents: Indices,
    links: Vector,
    edges: Vector,
    out: Matrix,
) -> None:
    """Sum each row of `values` over those at risk, times the factors of the `links` and `edges`."""
    # Each sum waits for its parent's, so several rows go together.
    for first in range(0, len(values), _TOGETHER):
        some = range(uintp(first), uintp(min(first + _TOGETHER, len(values))))
        for j in some:
            for node in range(len(parents)):
                out[j, node] = 0.0
            for link in range(len(rows)):
                out[j, uintp(nodes[link])] += values[j, uintp(rows[link])] * links[link]
        for node in range(len(parents) - 1, -1, -1):
            if parents[node] >= 0:
                for j in some:
                    out[j, uintp(node)] += edges[node] * out[j, uintp(parents[node])]


@deferred
def sums_while_at_risk(
    steps: Vector,
    rows: Indices,
    nodes: Indices,
    parents: Indices,
    links: Vector,
    edges: Vector,
    out: Vector,
) -> None:
    """Add the transpose of `risk_sums`, applied to `steps`, to `out`. It overwrites `steps`."""
    for node in range(len(parents)):
        if parents[node] >= 0:
            steps[parents[node]] += edges[node] * steps[node]
    for link in range(len(rows)):
        out[rows[link]] += links[link] * steps[nodes[link]]


@deferred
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
