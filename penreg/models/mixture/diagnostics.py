"""The notes on a mixture's search, and the diagnostics of its fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.errors import listing
from penreg.estimation.estimator import Estimator
from penreg.models.mixture.criteria import cells
from penreg.models.mixture.em import (
    COINCIDENT,
    COLLAPSED,
    LOST,
    SATURATED,
    SEPARATED,
    MixtureFit,
    is_separated,
    run_em,
)
from penreg.models.mixture.error_shapes import SingleRegression
from penreg.models.mixture.problem import by_share
from penreg.models.mixture.search import Track

# The degeneracies with which a fit is still returned, if none is sound.
USABLE_DEGENERACIES = {
    COLLAPSED: "a component's variance has collapsed on to rows that it fits all but exactly",
    SATURATED: "a component has too few rows for its coefficients",
    SEPARATED: "a component separates the classes, so its coefficients have no finite value",
}
# A row with this squared distance from every component is an outlier.
_FAR = 6.0**2
# Positive and very strong evidence, on the scale of Kass and Raftery (1995).
_BETTER, _MUCH_BETTER = 4, 10
_FEW_ROWS = 10


def notes_on_search(track: Track, fit: MixtureFit, tracks: list[Track]) -> list[str]:
    """Return what a reader should know of the search."""
    notes, mixture = [], track.mixture
    if len(tracks) > 1 and track is tracks[-1]:
        notes.append("The best number of components is the largest tried. Try more.")
    others = [one for one in tracks if one is not track]
    if barred := [
        one.count for one in others if all(found.degeneracy for _, found in cells([one]))
    ]:
        notes.append(f"No sound fit has {listing(barred)} components. See res.starts for why.")
    best = sum(llf > fit.llf - 0.1 for llf in track.start_llfs)
    if len(track.lams) == 1 and best < 3 < track.outcomes.total():
        notes.append(f"Only {best} of the starts reached this fit. Raise n_starts to be surer.")
    one_trial = mixture.precision.max() == 1 and mixture.units.codes is None
    if track.count > 1 and mixture.single.loss.separable() and one_trial:
        notes.append("With one trial in each row, the data says very little about a mixture.")
    return notes


def diagnostics_of(
    track: Track,
    fit: MixtureFit,
    tracks: list[Track],
    lost: int,
    estimator: Estimator,
    index: pd.Index,
) -> list[str]:
    """Return what makes the fit unreliable."""
    mixture = track.mixture
    parameters = fit.parameters
    eta, posterior = mixture.linear(parameters), mixture.posterior(parameters)
    squares = mixture.single.loss.unit_deviance(eta) * mixture.precision
    far = np.flatnonzero((squares / parameters.sigmas[:, None] ** 2).min(axis=0) > _FAR)
    messages = []
    if 0 < len(far) <= max(len(index) // 50, 1) and max(one.count for one in [track, *tracks]) > 1:
        messages.append(
            f"The rows {listing(index[estimator.rows[far]].to_list())} lie far from every "
            "component. A few outliers can hide a mixture, or break its fit. Check them, and fit "
            "again without them."
        )
    else:
        messages += _set_aside(track, tracks)
    if lost:
        messages.append(
            f"{lost} of the {track.count + lost} components were lost: in every start one kept "
            f"under two rows, or merged with another. This fit has {track.count}."
        )
    if fit.degeneracy and (track.count > 1 or fit.degeneracy == COLLAPSED):
        common = ", or variance='common'" * (mixture.has_sigma and not mixture.common)
        messages.append(
            f"This fit is degenerate, and no sound one was found: "
            f"{USABLE_DEGENERACIES.get(fit.degeneracy, fit.degeneracy)}. "
            f"Use fewer components or another lam{common}."
        )
    if not fit.degeneracy and track.count > 1:
        # At a lam that the user gave, shrinkage is what was asked for.
        tuned = bool(tracks) and len(track.wanted) > 1
        messages += _of_components(track, fit, posterior, eta, estimator, tuned)
    return messages


def shape_note(track: Track, fit: MixtureFit, tracks: list[Track]) -> str | None:
    """Return the note on a Gaussian mixture that one skew-t regression beats, if it does."""
    mixture = track.mixture
    if not mixture.has_sigma or track.count < 2 or fit.degeneracy:
        return None
    rivals = [fit, *(one.best() for one in tracks if one.count == 1)]
    candidates = {tuple(one.parameters.members) for one in rivals if one is not None}
    singles = [SingleRegression(mixture, np.array(one, np.intp)) for one in candidates]
    skew_t = min(single.skew_t_bic() for single in singles)
    if (gain := track.bic(fit) - skew_t) <= 0:
        return None
    # Groups that differ only in intercept pay for slopes that they do not need.
    posterior = mixture.posterior(fit.parameters)
    if min(single.intercepts_bic(posterior) for single in singles) < skew_t - _BETTER:
        return None
    return (
        f"One regression with skewed or heavy-tailed errors fits better than these {track.count} "
        f"components, by {gain:.1f} in BIC, so they may be no subgroups. Transform the response, "
        "or use QGaussianLMM."
    )


def variance_note(track: Track, fit: MixtureFit) -> str | None:
    """Return the note on a common variance that separate ones beat by far, if they do."""
    mixture = track.mixture
    if not (mixture.has_sigma and mixture.common) or track.count < 2 or fit.degeneracy:
        return None
    separate = replace(mixture, common=False)
    free = run_em(separate, fit.lam, fit.parameters, track.control, exact=False)
    if free.degeneracy or (gain := track.bic(fit) - track.bic(free)) <= _MUCH_BETTER:
        return None
    return (
        f"Separate variances fit much better, by {gain:.1f} in BIC, and a common one can split a "
        "component in two. Use variance='separate'."
    )


def _set_aside(track: Track, tracks: list[Track]) -> Iterator[str]:
    for other in tracks:
        if other is not track and 0 < other.outcomes.total() < 2 * other.outcomes[COLLAPSED]:
            yield (
                f"With {other.count} components most starts fit some rows exactly, and were set "
                "aside. Look for a value that many rows share, or a response without noise."
            )
            return


def _of_components(
    track: Track, fit: MixtureFit, posterior: Matrix, eta: Matrix, estimator: Estimator, tuned: bool
) -> Iterator[str]:
    mixture, (members, betas, _, shares, logits) = track.mixture, fit.parameters
    if not mixture.has_sigma and is_separated(mixture, fit.parameters, posterior, eta):
        yield (
            "A component's means are at their limit in nearly all its rows, as with excess zeros. "
            "Its share is estimated, but not its coefficients"
            + ("." if fit.lam else ", so predictions can be absurd. Use a penalty.")
        )
    if mixture.concomitants and logits is not None and mixture.concomitants.is_separated(logits):
        yield (
            "The concomitant variables separate the components, so their coefficients have no "
            "finite value. Use fewer of them, or a penalty with concomitant_penalty_factor=1."
        )
    weights, order = posterior * mixture.copies, by_share(fit.parameters)
    means = mixture.unit_counts(posterior) / mixture.units.counts.sum()
    errors = np.sqrt(means * (1 - means) / mixture.units.counts.sum())
    if tuned and np.any(np.abs(shares - means) > 3 * errors):
        yield (
            f"The penalty distorts the shares: they are {np.round(shares[order], 3).tolist()}, and "
            f"the mean posteriors {np.round(means[order], 3).tolist()}. Use mixing_power=0."
        )
    if (fewest := weights.sum(axis=1).min()) < _FEW_ROWS and means.min() < 0.2:
        yield (
            f"The smallest component has only about {fewest:.0f} rows, which may be outliers and "
            "no subgroup. Look at them in res.labels, or use fewer components."
        )
    squares = mixture.single.columns.take(members) ** 2
    rows = (weights @ squares.T) ** 2 / (weights @ (squares**2).T + 1e-300)
    thin = ((rows < 2.2) & (betas != 0)).any(axis=0) & (members < len(estimator.names))
    if thin.any():
        names = listing([estimator.names[j] for j in members[thin]])
        yield (
            f"In some component, the coefficient of {names} rests on two rows or fewer, so its "
            "estimate and its test mean little. Merge rare levels."
        )


def starts_table(tracks: list[Track]) -> pd.DataFrame:
    """Return how the starts of each number of components ended."""
    reasons = [LOST, COINCIDENT, *USABLE_DEGENERACIES]
    rows = [
        [
            one.outcomes.total(),
            one.outcomes.total() - one.outcomes[None],
            *map(one.outcomes.__getitem__, reasons),
        ]
        for one in tracks
    ]
    index = pd.Index([track.count for track in tracks], name="n_components")
    return pd.DataFrame(rows, index=index, columns=["starts", "failed", *reasons])
