"""A mixture's groups and concomitant variables, read from its formula or options, and checked."""

from typing import Any

import numpy as np

from penreg.base.context import RegressionContext
from penreg.design.factors import tokenize
from penreg.design.formula import split_at
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.levels import level_codes
from penreg.design.random_terms import RandomTerm, group_column
from penreg.models.mixture.membership import Units
from penreg.models.mixture.predictor import VARIES


def take_membership(source: ArraySource | FormulaSource, options: dict[str, Any]) -> Any:
    """Give the source the concomitants' terms, and return the groups."""
    groups, concomitant = options.pop("groups", None), options.pop("concomitant", None)
    if concomitant is None and "concomitant_penalty_factor" in options:
        raise ValueError("concomitant_penalty_factor= needs concomitant=, as '~ w'.")
    if not isinstance(source, FormulaSource) or not isinstance(source.formula, str):
        if concomitant is not None:
            raise ValueError("concomitant= names columns, so it needs from_formula and a frame.")
        return groups
    *left, right = split_at(tokenize(source.formula), "~")
    terms, *bars = split_at(right, "|")
    if bars and len(left) == 1:
        if groups is not None or len(bars) > 1:
            raise ValueError("Give the groups once: as in 'y ~ x | id', or as groups=.")
        if len(bars[0]) not in (1, 4):
            raise ValueError("One column of groups follows the bar, as in 'y ~ x | id'.")
        source.fixed_part, groups = " ".join([*left[0], "~", *terms]), group_column(bars[0])
    if concomitant is not None:
        words = tokenize(concomitant) if isinstance(concomitant, str) else []
        words = words[words[:1] == ["~"] :]
        if not words or {"~", ".", "|", "offset"} & {*words}:
            raise ValueError("concomitant must be text that names its terms, as '~ age + sex'.")
        source.random_terms = [RandomTerm(" ".join(words), True)]
    return groups


def membership_of(context: RegressionContext, factors: Any) -> dict[str, Any]:
    """Return the fields of a `MixtureSearch` that describe the groups and the concomitants."""
    design, rows = context.design, context.regression.rows
    groups = (
        None if design.groups is None else level_codes(design.groups, design.group_levels)[rows]
    )
    if design.encoder.random is None or design.random is None:
        return {"groups": groups}
    matrix, names = design.random.matrix[rows], design.random.names
    if not design.encoder.random.parts[0][0]:
        raise ValueError("The model of the shares needs its intercept. Leave '0 +' or '- 1' out.")
    units = Units.of(groups, np.ones(len(rows)))
    own = units.first(matrix.T)
    if np.any(np.abs(matrix.T - units.by_row(own)) > 1e-9 * np.ptp(own, axis=1, keepdims=True)):
        raise ValueError(VARIES)
    try:
        factors = np.broadcast_to(np.asarray(factors, dtype=float), len(names) - 1)
    except (TypeError, ValueError):
        factors = np.array([np.nan])
    if not np.all(np.isfinite(factors) & (factors >= 0)):
        raise ValueError(
            "concomitant_penalty_factor must be a finite number that is not negative, or one for "
            f"each of the {len(names) - 1} columns."
        )
    if factors.any() and context.regression.penalty is None:
        raise ValueError("concomitant_penalty_factor= needs a penalty. This model has None.")
    lams = context.options.grid.lams
    free = own[1:][(factors == 0) | (lams is not None and not lams.all())]
    centred = free - free.mean(axis=1, keepdims=True)
    sizes = np.where(np.ptp(free, axis=1) > 0, np.linalg.norm(centred, axis=1), np.inf)
    if len(free) and np.linalg.matrix_rank(centred / sizes[:, None], 1e-8) < len(free):
        raise ValueError(
            "A concomitant column is constant, or a combination of the others. Leave it out."
        )
    return {"groups": groups, "concomitants": matrix, "concomitant_factors": factors}
