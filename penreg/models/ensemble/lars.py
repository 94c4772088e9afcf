"""The estimator of least angle regression."""

from penreg.estimation.estimator import Estimator
from penreg.estimation.grid import Grid
from penreg.progress import Tick
from penreg.solvers.alternatives.lars import LeastAngle
from penreg.solvers.path import PathSolver
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control


class LarsEstimator(Estimator):
    """The lasso's estimator and grid, with the path of least angle regression in its place."""

    def _penalized(self, grid: Grid, control: Control, tick: Tick) -> PathSolution:
        lams = grid.lams
        if lams is None:
            ratio = self.convention.min_ratio(self.loss.sample_size, self.columns.p)
            lams = self._default_lams(PathSolver(self.problem, control), grid, ratio)
        return LeastAngle(self.problem).run(lams[lams > 0], tick)
