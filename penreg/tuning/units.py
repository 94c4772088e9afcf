"""The sampling units that folds and halves divide: rows, groups of rows, or a row's counts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.estimation.subsample import Subsample
from penreg.losses import Cox, Loss

# Up to this many counted units are dealt one by one, exactly as the repeated rows would be.
_MOST_DEALT = 1_000_000
# Strata with fewer events than this, on average, are matched sets.
_FEW_EVENTS = 10


Split = tuple[Subsample, Subsample]


@dataclass(frozen=True, eq=False)
class Units:
    """The independent units among the rows of a loss.

    Attributes
    ----------
    groups : Each row's group, numbered from zero, if whole groups are the units.
    contingency_table : Whether the rows are the cells of a table, whose trials are the units.
    """

    loss: Loss
    groups: Indices | None = None
    contingency_table: bool = False

    def subset(self, part: Subsample) -> Self:
        """Return the units of a subsample."""
        groups = self.groups
        groups = None if groups is None else np.unique(groups[part.rows], return_inverse=True)[1]
        return replace(self, loss=part.of(self.loss), groups=groups)

    @cached_property
    def _cells(self) -> tuple[Matrix, Indices] | None:
        """How many units each row, or each class of a row, counts; and their strata."""
        loss = self.loss
        if self.groups is not None:
            return None
        if loss.repeats and np.any(loss.prior > 1):
            return loss.prior, loss.strata()
        if self.contingency_table and np.all(loss.prior == 1):
            counts = loss.trials * (loss.y if loss.outputs > 1 else np.array([1 - loss.y, loss.y]))
            if np.allclose(counts, counts.round()):
                return counts.round(), np.arange(len(counts)).repeat(len(loss.prior))
        return None

    @property
    def name(self) -> str:
        """What messages call the units."""
        return "groups" if self.groups is not None else "observations" if self._cells else "rows"

    def __len__(self) -> int:
        if self.groups is not None:
            return int(self.groups.max()) + 1
        return len(self.loss.prior) if self._cells is None else int(np.ceil(self._cells[0]).sum())

    def folds(self, count: int, rng: np.random.Generator) -> list[Split]:
        """Deal the units into `count` parts. Return what is outside and inside each."""
        return self._deal(count, rng, lambda: 0)

    def halves(self, rng: np.random.Generator) -> Split:
        """Deal the units into two parts, of which either may get the odd one."""
        first, second = self._deal(2, rng, lambda: int(rng.integers(2)))[0]
        return second, first

    def _deal(self, count: int, rng: np.random.Generator, start: Callable[[], int]) -> list[Split]:
        def labels(strata: Indices) -> Indices:
            # Dealing the shuffled units class by class spreads each class evenly.
            shuffled, dealt = rng.permutation(len(strata)), np.empty(len(strata), dtype=np.intp)
            order = shuffled[np.argsort(strata[shuffled], kind="stable")]
            dealt[order] = (np.arange(len(strata)) + start()) % count
            return dealt

        if self.groups is not None:
            return splits_of(self._group_labels(self.groups, count, rng))
        if self._cells is None:
            return splits_of(labels(self.loss.strata()))
        weights, strata = self._cells
        copies = np.ceil(weights).astype(np.int64).ravel()
        if len(self) > _MOST_DEALT:
            held = rng.multinomial(copies, np.full(count, 1 / count)).T
        else:
            owners = np.arange(len(copies)).repeat(copies)
            places = labels(strata[owners]) * len(copies) + owners
            held = np.bincount(places, minlength=count * len(copies)).reshape(count, -1)
        each: Vector = weights.ravel() / np.maximum(copies, 1)

        def part(taken: Indices) -> Subsample:
            counts = (taken * each).reshape(weights.shape)
            rows = np.flatnonzero(np.atleast_2d(counts).any(axis=0))
            return Subsample(rows, counts[..., rows])

        return [(part(copies - taken), part(taken)) for taken in held if taken.any()]

    def _group_labels(self, groups: Indices, count: int, rng: np.random.Generator) -> Indices:
        """Deal whole groups, those that have the rarest classes first."""
        loss = self.loss
        classes = (loss.y > 0).astype(np.intp) if isinstance(loss, Cox) else loss.strata()
        rarity = np.full(len(self), len(groups))
        np.minimum.at(rarity, groups, np.bincount(classes)[classes])
        return np.lexsort((rng.permutation(len(self)), rarity)).argsort()[groups] % count


def splits_of(codes: Indices) -> list[Split]:
    """Return the rows without and with each code."""
    return [
        (Subsample(np.flatnonzero(codes != code)), Subsample(np.flatnonzero(codes == code)))
        for code in range(codes.max() + 1)
    ]


def matched_sets(loss: Loss) -> Indices | None:
    """Return each row's stratum, if a Cox model's strata have too few events to be divided."""
    if not isinstance(loss, Cox):
        return None
    sets = len(np.unique(loss.stratum[loss.y > 0]))
    if sets < 3 or loss.y.sum() >= sets * min(sets, _FEW_EVENTS):
        return None
    return np.unique(loss.stratum, return_inverse=True)[1]
