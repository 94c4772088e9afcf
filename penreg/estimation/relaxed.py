"""The relaxed fit: a blend of each penalized fit with the unpenalized fit on its columns."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from penreg.errors import NoEstimateError
from penreg.estimation.fits import Fits
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.problem import Control


class Relaxation:
    """The refits along a path, as far as they exist."""

    def __init__(self, fits: Fits, names: Sequence[Hashable], control: Control) -> None:
        problem, path, outputs = fits.problem, fits.solution, fits.loss.outputs
        self._fits, self._stop_reason = fits, None
        refits, last = [], None
        for beta in path.betas:
            selected = np.zeros(problem.columns.p + 1, dtype=bool)
            selected[path.columns[beta != 0] // outputs] = True
            allowed = problem.free | (selected.repeat(outputs) & problem.allowed)
            if last is None or not np.array_equal(allowed, last):
                try:
                    refit = solve_unpenalized(replace(problem, allowed=allowed), names, control)
                except NoEstimateError as error:
                    self._stop_reason = f"no unpenalized refit: {error}"
                    break
            refits.append(refit)
            last = allowed
        if not refits:
            raise NoEstimateError(
                f"There is {self._stop_reason}. Use a larger lam, or relax=False."
            )
        self._both = path.at(np.arange(len(refits))).followed_by(*refits)
        self._count = len(refits)

    def blended(self, blend: float) -> Fits:
        """Return `blend` times the penalized fits, plus 1 − `blend` times the refits."""
        if blend == 1:
            return self._fits
        fits, both, count = self._fits, self._both, self._count
        betas = blend * both.betas[:count] + (1 - blend) * both.betas[count:]
        working = WorkingSet(fits.problem.columns, fits.loss.outputs)
        working.add(both.columns)
        solution = replace(
            both,
            lams=both.lams[:count],
            betas=betas,
            losses=np.array(
                [fits.problem.loss.value(fits.problem.offset + working.times(b)) for b in betas]
            ),
            violations=both.violations[:count],
            converged=both.converged[:count] & both.converged[count:],
            stop_reason=self._stop_reason or fits.solution.stop_reason,
        )
        return replace(fits, solution=solution, blend=blend, penalized=fits)


def relaxed(
    fits: Fits, blends: Sequence[float], names: Sequence[Hashable], control: Control
) -> list[Fits]:
    """Return the fits at each blend with their refits, of which a blend of 1 needs none."""
    if min(blends) == 1:
        return [fits]
    return list(map(Relaxation(fits, names, control).blended, blends))
