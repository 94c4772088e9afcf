"""A quadratic with a ridge part and far more coefficients than rows, solved in n dimensions."""

import numpy as np

from penreg.arrays import EPS, Mask, Matrix, Vector
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.matrix.working_set import rooted

_MAX_STEPS = 100


class RowQuadratic:
    """Minimize a quadratic with Hessian ``block·root²·block′``, plus an elastic net.

    Every penalized coefficient must have a ridge part. Then, given the change u in the weighted
    fit, each coefficient is a soft threshold, and u minimizes a smooth convex function of n
    variables, on which Newton's method ends in a few steps. The interface is `GramQuadratic`'s.
    """

    exact = True

    def __init__(self) -> None:
        self.beta, self.score = np.zeros(0), np.zeros(0)
        self._block, self._roots = np.zeros((0, 0)), np.zeros(0)
        # Σ sharesⱼ·xⱼxⱼ′ over the active columns, kept up to date as they change.
        self._outer, self._shares = np.zeros((0, 0)), np.zeros(0)

    def replace_rows(self, block: Matrix | None, root: Matrix) -> None:
        """Take a new Hessian, and a new block if it has grown. `anchor` must follow."""
        self._block, self._roots = self._block if block is None else block, root
        if not len(self._shares):
            self._outer = np.zeros((len(root), len(root)))
        self._shares = np.pad(self._shares, (0, len(self._block) - len(self._shares)))

    def times(self, vector: Vector) -> Vector:
        """Return the Hessian times `vector`."""
        return self._block @ rooted(rooted(vector @ self._block, self._roots), self._roots)

    def anchor(self, beta: Vector, score: Vector) -> None:
        """Move to `beta`, and set the linear term so that the score there is `score`."""
        self.beta, self.score = beta.copy(), score.copy()

    def tilt(self, change: Vector) -> None:
        """Add `change` to the linear term, and so to the score."""
        self.score += change

    def _active_outer(self, active: Mask, ridge: Vector) -> Matrix:
        """Return the sum of xⱼxⱼ′/ridgeⱼ over the active columns, with weighted rows."""
        top = ridge.max()
        shares = np.divide(top, ridge, out=np.zeros(len(ridge)), where=active)
        changed = np.flatnonzero(np.abs(shares - self._shares) > 1e-9 * shares)
        for part in np.array_split(changed, 1 + len(changed) // 2048):
            rows = self._block[part]
            self._outer += (rows.T * (shares[part] - self._shares[part])) @ rows
        self._shares[changed] = shares[changed]
        return rooted(rooted(self._outer / top, self._roots).T, self._roots)

    def solve(self, terms: PenaltyTerms, slack: Vector) -> None:
        """Descend until no KKT violation is above its tolerance in `slack`."""
        block, roots, level, ridge = self._block, self._roots, terms.level, terms.ridge
        free = ridge == 0
        inverse_ridge = np.divide(1, ridge, out=np.zeros(len(ridge)), where=~free)

        # The unpenalized columns fix the part of u that lies in their span.
        left, values, right = np.linalg.svd(rooted(block[free], roots).T, full_matrices=False)
        kept = values > 1e-7 * values.max(initial=0.0)
        basis, to_free = left[:, kept], right[kept].T / values[kept]
        u = basis @ (to_free.T @ self.score[free])
        z = self.score - block @ rooted(u, roots)

        def shrunk(z: Vector) -> Vector:
            return np.clip((z - np.clip(z, -level, level)) * inverse_ridge, *terms.bounds)

        def inside(beta: Vector) -> Mask:
            return (terms.bounds[0] < beta) & (beta < terms.bounds[1])

        converged = False
        for count in range(_MAX_STEPS + 1):
            change = np.where(free, 0.0, shrunk(z) - self.beta)
            fitted = rooted(change @ block, roots)
            gap = fitted - u
            gap -= basis @ (basis.T @ gap)
            if converged or count == _MAX_STEPS:
                break
            before = shrunk(z)
            active = ~free & (np.abs(z) >= level) & inside(before)
            hessian = self._active_outer(active, ridge)
            along = hessian @ basis
            hessian -= along @ basis.T + basis @ (along.T - (basis.T @ along) @ basis.T)
            hessian.flat[:: len(u) + 1] += 1
            step = np.linalg.solve(hessian, gap)
            drop = block @ rooted(step, roots)

            # Backtrack until the directional derivative at the step's end is not clearly positive.
            length, descent = 1.0, step @ gap
            while length > EPS:
                slope = length * step @ step - descent - drop @ (shrunk(z - length * drop) - before)
                if slope <= 1e-3 * descent:
                    break
                length *= max(0.1, min(0.9, descent / (descent + slope)))
            u, z = u + length * step, z - length * drop
            after = shrunk(z)
            moved = ((np.sign(after) != np.sign(before)) & (level > 0)) | (
                inside(after) != inside(before)
            )
            exact = length == 1 and not moved.any()
            converged = exact or bool(np.all(np.abs(drop) <= slack))

        change[free] = to_free @ (basis.T @ (u - fitted))
        self.beta = np.where(free, self.beta + change, shrunk(z))
        self.score = z
