"""Standard errors of a mixture. Its estimates are the coefficients, the shares and the σ."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from penreg.arrays import Vector
from penreg.base.context import RegressionContext
from penreg.design.grouping_factors import is_nested
from penreg.errors import NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.inference.coefficients import contrasts, places_of
from penreg.inference.debiased import ON_ALL_COLUMNS
from penreg.inference.method import Method, Normal
from penreg.inference.noise import has_counts, overdispersion_note
from penreg.inference.options import RUN_OPTIONS, read_resampling
from penreg.inference.perturbation import Perturbation
from penreg.inference.registry import Methods, register
from penreg.models.mixture.em import COINCIDENT, SATURATED, MixtureFit, run_em
from penreg.models.mixture.em_step import EMStep
from penreg.models.mixture.information import derivatives, free_directions, share_columns
from penreg.models.mixture.membership import multinomial_information
from penreg.models.mixture.plan import coefficients, for_new_rows
from penreg.models.mixture.problem import Mixture, Parameters, matching

# Far finer than the spread of the draws.
_DRAW_TOL = 1e-3
_ROWS_A_COEFFICIENT = 5


def estimates(estimator: Estimator, mixture: Mixture, parameters: Parameters) -> Vector:
    """Return the coefficients, component after component; the shares; the σ; and any logits."""
    table, logits = coefficients(estimator, parameters), for_new_rows(mixture, parameters).logits
    others = np.zeros(0) if logits is None else logits[1:].ravel()
    return np.concatenate([table.ravel(), parameters.shares, parameters.sigmas, others])


def observed_information(estimator: Estimator, mixture: Mixture, fit: MixtureFit) -> Normal:
    """Return Wald inference for an unpenalized fit."""
    single = mixture.single
    parameters = fit.parameters.on(np.flatnonzero(single.allowed))
    members, betas, sigmas, *_ = parameters
    if fit.lam > 0 or (betas == single.penalty.on(members).limits[:, None]).any():
        raise NotAvailableError(
            "The observed information is for an unpenalized fit that is at no bound. Use "
            "res.inference('perturbation')."
        )
    count, width = betas.shape
    free = free_directions(mixture, count, width)
    em = EMStep(mixture, 0.0, members, mist=False)
    information = free.T @ derivatives(em, em.at(parameters))[1] @ free
    sizes = np.sqrt(np.abs(information.diagonal())) + 1e-300
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    if fit.degeneracy or values.min(initial=1.0) < 1e-11:
        raise NotAvailableError(
            "The likelihood is flat or degenerate at this fit, so it gives no standard errors. Use "
            "fewer components or columns."
        )
    places = np.arange(single.columns.p + estimator.intercept)
    loadings = contrasts(estimator, places, members)[0]
    loadings[~np.isin(places, places_of(estimator, members))] = np.nan
    jacobian = np.zeros((count * (len(places) + 2), len(free)))
    for k, rows in enumerate(np.split(jacobian[: -2 * count], count)):
        rows[:, k * width : (k + 1) * width] = loadings
    columns, counts, first = share_columns(mixture), mixture.units.counts, count * (width + 1)
    chances = np.exp(mixture.log_shares(parameters)) * columns[0]
    of_shares = multinomial_information(chances, columns, counts / counts.sum())[:: len(columns)]
    jacobian[-2 * count : -count, first:] = of_shares
    jacobian[-count:, count * width : first] = np.diag(sigmas)
    if mixture.concomitants is not None:
        of_logits = np.kron(np.eye(count)[1:] - np.eye(count)[0], mixture.concomitants.loadings.T)
        jacobian = np.vstack([jacobian, np.pad(of_logits, [(0, 0), (first, 0)])])
    root = jacobian @ (free @ (vectors / np.sqrt(values) / sizes[:, None]))
    note = (
        "Standard errors are from the observed information. They take the number of components as "
        "known, and are too small where components overlap much."
    )
    known = np.flatnonzero(np.isfinite(root).all(axis=1))
    own = estimates(estimator, mixture, parameters)
    return Normal("observed information", own, root[known], [note], known)


@dataclass(frozen=True, eq=False)
class MixtureMethods(Methods):
    """The methods for a fit whose components are in the order of the results."""

    context: RegressionContext
    mixture: Mixture
    fit: MixtureFit

    @property
    def default(self) -> str:
        return "perturbation" if self.fit.lam > 0 else "information"

    @property
    def for_summary(self) -> list[str]:
        return ["debiased", "perturbation"] if self.fit.lam > 0 else ["information"]

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        method = super().build(name, options)
        method.covered = np.arange(len(self.fit.parameters.shares) * len(self.context.labels))
        return method

    @register()
    def information(self, options: dict[str, Any]) -> Method:
        return self._information(self.fit)

    @register()
    def debiased(self, options: dict[str, Any]) -> Method:
        """Return the inference of the unpenalized fit that EM reaches from this one."""
        mixture, parameters = self.mixture, self.fit.parameters
        if self.fit.lam == 0:
            return self._information(self.fit)
        reference, members = mixture.posterior(parameters), np.flatnonzero(mixture.single.allowed)
        rows = (reference @ mixture.copies).min()
        if rows < _ROWS_A_COEFFICIENT * len(members) or mixture.penalty.bounds is not None:
            raise NotAvailableError(
                f"The debiased method needs {_ROWS_A_COEFFICIENT} rows for each coefficient in "
                "every component, and no bounds. Use res.inference('perturbation')."
            )
        control = replace(self.context.control, solver="auto")
        found = run_em(mixture, 0.0, parameters.on(members), control, exact=True)
        if not found.converged or found.degeneracy:
            raise NotAvailableError(
                "The unpenalized mixture has no sound fit. Use res.inference('perturbation')."
            )
        method = self._information(found.reordered(matching(mixture, reference, found.parameters)))
        method.title, method.notes = "debiased (exact)", [*ON_ALL_COLUMNS, *method.notes]
        return method

    def _information(self, fit: MixtureFit) -> Method:
        mixture, parameters = self.mixture, fit.parameters
        method = observed_information(self.context.regression, mixture, fit)
        loss = mixture.single.loss
        if has_counts(loss) and (df_resid := loss.sample_size - fit.df) > 0:
            parts = zip(mixture.posterior(parameters), mixture.linear(parameters), strict=True)
            dispersion = sum(
                replace(loss, prior=loss.prior * shares).estimated_dispersion(eta, df_resid)
                for shares, eta in parts
            )
            advice = "Use more components, or res.inference('perturbation')."
            if note := overdispersion_note(dispersion, df_resid, advice):
                method.overdispersion = note
                method.caution(note)
        return method

    @register("groups", "n_draws", *RUN_OPTIONS)
    def perturbation(self, options: dict[str, Any]) -> Method:
        """Return refits that start from the fit, with their components matched to its own."""
        estimator, control, mixture, fit = (
            self.context.regression,
            self.context.control,
            self.mixture,
            self.fit,
        )
        groups = self.context.clusters(options.get("groups")).groups
        if (codes := mixture.units.codes) is not None and not is_nested(codes, groups):  # type: ignore[arg-type]
            raise ValueError("groups= splits a group of the mixture. Leave it out.")
        how = read_resampling(options, "n_draws", 200, 20)
        reference = mixture.posterior(fit.parameters)
        control = replace(control, tol=max(control.tol, _DRAW_TOL), solver="auto")

        def refit(multipliers: Vector) -> Vector | None:
            found = run_em(
                mixture.reweighted(multipliers), fit.lam, fit.parameters, control, exact=True
            )
            if not found.converged or found.degeneracy not in (None, COINCIDENT, SATURATED):
                return None
            order = matching(mixture, reference, found.parameters)
            return estimates(estimator, mixture, found.parameters.reordered(order))

        own = estimates(estimator, mixture, fit.parameters)
        return Perturbation(own, refit, mixture.copies, groups, how, estimator.X.size)
