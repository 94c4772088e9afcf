"""Interactions that enter only with their main effects, by Lim and Hastie's (2015) method.

Each interaction is grouped with copies of its lower-order terms, and a term's coefficients are the
sum over its copies. A group is selected whole, so an interaction brings those terms in.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.design.design import Design
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.path_solution import PathSolution

# A column with less than this share of its spread beyond its lower-order terms adds nothing.
_DEPENDENT = 1e-9


class Interaction(NamedTuple):
    """The columns of an interaction, and those of its lower-order terms."""

    own: Indices
    parents: Indices


def interactions_of(design: Design) -> list[Interaction]:
    """Return the interactions that have lower-order terms in the formula."""
    columns: dict[frozenset[object], list[int]] = {}
    for j, term in enumerate(design.terms):
        columns.setdefault(design.interactions.get(term, frozenset([term])), []).append(j)
    found = []
    for factors, own in columns.items():
        lower = (part for size in range(1, len(factors)) for part in combinations(factors, size))
        if parents := sorted(j for part in lower for j in columns.get(frozenset(part), [])):
            found.append(Interaction(np.array(own), np.array(parents)))
    return found


def with_free_parents(factors: Vector, interactions: list[Interaction]) -> Vector:
    """Return penalty factors that leave the terms below an unpenalized interaction free too.

    A column that an infinite factor excludes takes its interactions with it.
    """
    factors = factors.copy()
    for own, parents in interactions:
        if np.isinf(factors[parents]).any():
            factors[own] = np.inf
        if not factors[own].all():
            factors[parents] = 0
    return factors


@dataclass(frozen=True, eq=False)
class LatentColumns:
    """The columns with their copies.

    Attributes
    ----------
    X, groups, factors : The columns, and each one's group and penalty factor.
    copies, originals, loadings : A coefficient of each copy adds so much to its original's.
    """

    X: Matrix
    groups: Indices
    factors: Vector
    copies: Indices
    originals: Indices
    loadings: Vector

    @classmethod
    def of(
        cls,
        columns: Columns,
        weights: Vector,
        interactions: list[Interaction],
        allowed: Mask,
        factors: Vector,
        groups: Indices | None,
        standardize: bool,
    ) -> "LatentColumns":
        """Take from each interaction its projection on its parents, so that no origin matters."""
        plain = allowed.copy()
        for own, _ in interactions:
            plain[own] &= factors[own] == 0
        mains = np.flatnonzero(plain)
        if not columns.can_fill(len(mains) + sum(len(a) + len(b) for a, b in interactions)):
            raise ValueError(
                "hierarchy=True copies the interactions' columns, and these are too many to hold. "
                "Merge rare levels, or use fewer interactions."
            )
        rows, roots = [columns.take(mains)], np.sqrt(weights)
        labels, levels = [mains if groups is None else groups[mains]], [factors[mains]]
        links, count = [(np.arange(len(mains)), mains, np.ones(len(mains)))], len(mains)
        for number, (own, parents) in enumerate(interactions, len(allowed)):
            own, parents = own[allowed[own] & ~plain[own]], parents[allowed[parents]]
            members = np.append(parents, own)
            block, first = columns.take(members), len(parents)
            table = np.eye(len(members))
            weighted = (block * roots).T / columns.norms[members]
            fitted = np.linalg.lstsq(weighted[:, :first], weighted[:, first:], rcond=1e-11)[0]
            table[first:, :first] = -fitted.T * columns.norms[own, None] / columns.norms[parents]
            spreads = np.sqrt((table @ block) ** 2 @ weights) / columns.norms[members]
            kept = (spreads > _DEPENDENT) & (factors[members] > 0)
            if not kept[first:].any():
                continue
            table = table[kept] / (spreads[kept, None] if standardize else 1.0)
            rows.append(table @ block)
            labels.append(np.full(len(table), number))
            levels.append(np.full(len(table), np.sqrt(np.mean(factors[members[kept]] ** 2))))
            copies, originals = np.nonzero(table)
            links.append((count + copies, members[originals], table[copies, originals]))
            count += len(table)
        numbered = np.unique(np.concatenate(labels), return_inverse=True)[1]
        parts = map(np.concatenate, zip(*links, strict=True))
        return cls(np.vstack(rows).T, numbered, np.concatenate(levels), *parts)

    def summed(self, path: PathSolution, outputs: int, intercept: int) -> PathSolution:
        """Return a path in the original columns, among which the `intercept` has its number."""
        from scipy import sparse

        width = self.X.shape[1]
        places = np.append(self.copies, width), np.append(self.originals, intercept)
        sums = sparse.csr_array((np.append(self.loadings, 1.0), places))
        betas = path.betas @ sparse.kron(sums, sparse.eye(outputs), "csr")[path.columns]
        used = np.flatnonzero(betas.any(axis=0))
        return replace(path, columns=used, betas=betas[:, used])
