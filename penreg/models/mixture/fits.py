"""The path of one number of components, and labels that follow its components along it."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.estimation.fitted_path import FittedPath
from penreg.models.mixture.criteria import cells, nonzero
from penreg.models.mixture.em import MixtureFit
from penreg.models.mixture.problem import by_share, matching
from penreg.models.mixture.search import Track


class MixtureFits(FittedPath):
    """A track's fits at `lams`, with None where the search found none.

    Attributes
    ----------
    usable : The degeneracies that a chosen fit may have. None stands for a sound fit.
    tracks : Every track of the search that this is part of; none, if it is not.
    orders : For each fit, its components in the order of their labels, if they have any.
    """

    def __init__(
        self,
        track: Track,
        lams: Vector,
        fits: Sequence[MixtureFit | None],
        usable: tuple[str | None, ...] = (None,),
        tracks: Sequence[Track] = (),
    ) -> None:
        self.track, self.lams, self.fits, self.usable = track, lams, list(fits), usable
        self.tracks, self.orders = list(tracks), list[Indices]()
        self.eligible = np.array([fit is not None and fit.degeneracy in usable for fit in fits])
        self.kkt = np.array([fit.kkt if fit else np.nan for fit in fits])
        self.nonzero = np.array([nonzero(track.mixture, fit) if fit else 0 for fit in fits])
        # A rough fit is only compared, and fails only if it runs out of cycles.
        stalled = [
            fit is not None
            and not fit.converged
            and (fit.exact or len(fit.history) > track.control.max_iter)
            for fit in fits
        ]
        self.converged = ~(self.eligible & stalled)
        # A search that has only degenerate fits says so itself.
        if self.eligible.any() and not (self.eligible[-1] or (tracks and any(usable))):
            beyond = self.fits[np.flatnonzero(self.eligible)[-1] + 1 :]
            reason = next((fit.degeneracy for fit in beyond if fit), "no sound fit was found")
            self.stop_reason = f"degenerate: {reason}"

    @classmethod
    def of(cls, track: Track, *search: Any) -> Self:
        """Return the fits that a track reports. `search` gives `usable` and `tracks`."""
        return cls(track, track.lams[track.wanted], [track.fits[k] for k in track.wanted], *search)

    @property
    def label(self) -> tuple[str, Any]:
        return "n_components", self.track.count

    def at(self, position: int) -> MixtureFit:
        """Return a fit that exists."""
        fit = self.fits[position]
        assert fit is not None
        return fit

    def labelled(self, chosen: int) -> "MixtureFits":
        """Return the sound fits, run to `tol`, with labels from the sizes of the `chosen` one's."""
        track, own = self.track.copy(), self.at(chosen)
        for (_, position), fit in list(cells([track])):
            if not fit.degeneracy:
                track.polish(position)
        usable = (None, own.degeneracy)
        kept = [fit for _, fit in cells([track]) if not fit.degeneracy or fit is own]
        path = MixtureFits(track, np.array([fit.lam for fit in kept]), kept, usable)
        path.stop_reason = MixtureFits.of(track, usable).stop_reason
        middle = int(np.abs(path.lams - own.lam).argmin())
        path.orders = [by_share(own.parameters)] * len(kept)
        for k in [*range(middle + 1, len(kept)), *range(middle - 1, -1, -1)]:
            path.orders[k] = path.matched(kept[k], k - 1 if k > middle else k + 1)
        return path

    def matched(self, fit: MixtureFit, neighbour: int) -> Indices:
        """Return the order of a fit's components that agrees with the labels at a place."""
        mixture = self.track.mixture
        reference = mixture.posterior(self.at(neighbour).parameters)[self.orders[neighbour]]
        return matching(mixture, reference, fit.parameters)
