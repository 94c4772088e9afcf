"""Many fits that advance together, so that they share each pass over the data.

A fit is a generator. It yields the coefficients that it wants evaluated, and is sent their points.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.models.glm.dask.passes import Sums

# The fits that can do with a neighbour's Hessian share this many.
_SHARED_HESSIANS = 6
# Beyond those, a pass sends back Hessians of at most this many cells.
_HESSIAN_CELLS = 1 << 23


@dataclass(frozen=True, eq=False)
class Training:
    """The rows of a fit. Its standardized columns are `ratios` times a pass's, plus `gaps`.

    Attributes
    ----------
    left_out, mass : Its held-out fold, or None; and the weight of its rows.
    shift : What each output's intercept is counted from.
    """

    left_out: Any
    mass: float
    ratios: Vector
    gaps: Vector
    shift: Vector

    def shared(self, beta: Vector) -> Vector:
        """Return its coefficients as those of a pass's columns."""
        table = beta.reshape(len(self.ratios), -1)
        shared = table * self.ratios[:, None]
        shared[-1] += self.gaps @ table + self.shift
        return shared.ravel()

    def own(self, shared: Vector) -> Vector:
        """Undo `shared`."""
        table = shared.reshape(len(self.ratios), -1) / self.ratios[:, None]
        table[-1] -= self.gaps @ table + self.shift
        return table.ravel()

    def derivatives(self, shared: Matrix) -> Matrix:
        """Convert the first axis of a pass's derivatives to its own coefficients."""
        table = shared.reshape(len(self.ratios), -1)
        return (table * self.ratios[:, None] + np.outer(self.gaps, table[-1])).reshape(shared.shape)


@dataclass(frozen=True, eq=False)
class Point:
    """A fit's coefficients, with the mean loss and minus its gradient there.

    Attributes
    ----------
    room : The least distance of any row from an edge of the feasible means.
    shared, borrowed : A Hessian in a pass's columns, if any; and whether it is another point's.
    """

    training: Training
    beta: Vector
    value: float
    score: Vector
    room: float
    shared: Matrix | None
    borrowed: bool

    @property
    def hessian(self) -> Matrix:
        """The expected Hessian. It is not kept, because a thousand points may share a few."""
        assert self.shared is not None
        return self.training.derivatives(self.training.derivatives(self.shared).T)

    @property
    def feasible(self) -> bool:
        """Whether every row has a valid mean."""
        return bool(self.room > 0 and np.isfinite(self.value) and np.isfinite(self.score).all())


class Request(NamedTuple):
    """Coefficients to evaluate. Above the `ceiling` on their loss, they lend no Hessian."""

    training: Training
    beta: Vector
    own_hessian: bool = True
    lam: float = 0.0
    ceiling: float = np.inf


Outcome = TypeVar("Outcome")
Steps = Generator[list[Request], list[Point], Outcome]
Pass = Callable[[Matrix, list[Any], Indices], Sums]


def together(fits: list[Steps[Outcome]]) -> Steps[list[Outcome]]:
    """Advance several fits at once, and return their outcomes."""
    outcomes: dict[int, Outcome] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(fits)))
    while True:
        requests = {}
        for k, reply in replies.items():
            try:
                requests[k] = fits[k].send(reply)
            except StopIteration as stop:
                outcomes[k] = stop.value
        if not requests:
            return [outcomes[k] for k in range(len(fits))]
        points = iter((yield [one for some in requests.values() for one in some]))
        replies = {k: list(islice(points, len(some))) for k, some in requests.items()}


def run(fit: Steps[Outcome], one_pass: Pass) -> Outcome:
    """Take the passes that a fit asks for, and return its outcome."""
    points: Any = None
    while True:
        try:
            requests = fit.send(points)
        except StopIteration as stop:
            return stop.value
        points = [point for some in batches(requests) for point in evaluate(some, one_pass)]


def batches(requests: list[Request]) -> list[list[Request]]:
    """Divide requests among as many passes as their Hessians need."""
    most = max(_HESSIAN_CELLS // len(requests[0].beta) ** 2, _SHARED_HESSIANS)
    numbers = np.maximum(np.cumsum([one.own_hessian for one in requests]) - 1, 0) // most
    return [[requests[k] for k in np.flatnonzero(numbers == one)] for one in np.unique(numbers)]


def evaluate(requests: list[Request], one_pass: Pass) -> list[Point]:
    """Take one pass. A point that gets no Hessian borrows the nearest in the order of `lam`."""
    order = np.argsort([-one.lam for one in requests], kind="stable")
    ranks, own = np.argsort(order), np.array([one.own_hessian for one in requests])
    others = order[~own[order]]
    count = min(len(others), _SHARED_HESSIANS)
    own[others[(2 * np.arange(count) + 1) * len(others) // max(2 * count, 1)]] = True
    anchors = np.flatnonzero(own)
    betas = np.array([one.training.shared(one.beta) for one in requests])
    sums = one_pass(betas, [one.training.left_out for one in requests], anchors)
    masses = np.array([one.training.mass for one in requests])
    hessians = dict(zip(anchors.tolist(), sums.hessians / masses[anchors, None, None], strict=True))
    values, points = (sums.values / masses).tolist(), []
    lenders = [k for k in hessians if values[k] < requests[k].ceiling]
    for k, (training, beta, *_) in enumerate(requests):
        nearest = k if own[k] else min(lenders, key=lambda a: abs(ranks[a] - ranks[k]), default=-1)
        with np.errstate(all="ignore"):
            score = training.derivatives(sums.scores[k] / masses[k])
        found = values[k], score, sums.rooms[k], hessians.get(nearest)
        points.append(Point(training, beta, *found, borrowed=not own[k]))
    return points
