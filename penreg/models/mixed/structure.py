"""A model's random effects, read from its formula or its options, and checked."""

from itertools import combinations
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix
from penreg.base.context import RegressionContext
from penreg.design.design import Design
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.grouping_factors import GroupingFactor, is_nested
from penreg.design.levels import level_codes
from penreg.design.random_terms import RandomTerm, take_random_terms
from penreg.errors import listing


def take_groups(source: ArraySource | FormulaSource, options: dict[str, Any]) -> dict[str, Any]:
    """Move the random terms from the formula or the options to the source; return its sides."""
    groups, exog_re, re_formula = (
        options.pop(one, None) for one in ("groups", "exog_re", "re_formula")
    )
    if groups is None and not (re_formula is None and exog_re is None):
        raise ValueError("re_formula= and exog_re= need groups=, a column name or labels.")
    if not isinstance(source, FormulaSource):
        if re_formula is not None:
            raise ValueError("re_formula= is for from_formula. With arrays, use exog_re=.")
        return {"groups": groups, "exog_re": exog_re}
    if exog_re is not None:
        raise ValueError("exog_re= is for arrays. With a formula, use re_formula= or (1 + t | id).")
    if not isinstance(source.formula, str):
        return {"groups": groups}
    source.fixed_part, terms = take_random_terms(source.formula)
    if terms and groups is not None:
        raise ValueError("Give the groups once: in a term like (1 | id), or as groups=.")
    if groups is not None:
        if not isinstance(re_formula, str | None):
            raise ValueError("re_formula must be text such as '~ t'.")
        if "|" in (re_formula or ""):
            raise ValueError("re_formula has only the effects, as '~ t'. groups= names the groups.")
        terms = [RandomTerm((re_formula or "1").strip().removeprefix("~"), True)]
    elif len(columns := {name for term in terms for name in term.group}) == 1:
        groups, terms = columns.pop(), [term._replace(group=()) for term in terms]
    source.random_terms = terms
    return {"groups": groups}


def factors_of(design: Design) -> list[GroupingFactor]:
    """Return a design's grouping factors, however they were given."""
    if design.factors or design.groups is None or design.random is None:
        return design.factors
    option, levels = design.encoder.groups_option, np.arange(len(design.group_levels))[:, None]
    name = "groups" if option is True else option
    effects = np.arange(len(design.random.names))
    return [GroupingFactor([name], [design.group_levels], levels, effects)]


def structure_of(context: RegressionContext) -> dict[str, Any]:
    """Return the fields of a `MixedEstimator` that describe the random effects."""
    design, rows = context.design, context.regression.rows
    if design.groups is None or design.random is None:
        none = {"scaling": np.zeros((0, 0)), "blocks": np.zeros(0, dtype=np.intp)}
        return {"factors": [], "owners": none["blocks"], "Z": np.zeros((0, len(rows))), **none}
    factors, owners = factors_of(design), np.zeros(len(design.random.names), dtype=np.intp)
    found = design.factor_codes or [level_codes(design.groups, design.group_levels)]
    codes = [one[rows] for one in found]
    for k, (factor, own) in enumerate(zip(factors, codes, strict=True)):
        owners[factor.effects] = k
        if not own.any():
            named = f" in {factor.name!r}" * (len(factors) > 1)
            raise ValueError(f"There is one group only{named}. Random effects need at least two.")
        if len(np.unique(own)) < len(factor.levels):
            raise ValueError(f"A group of {factor.name!r} has no trials. Drop its rows.")
    scaling = _scaling(context, factors, codes)
    if design.cv_groups is not None and not is_nested(
        level_codes(design.groups, design.group_levels)[rows],
        context.units().groups,  # type: ignore[arg-type]
    ):
        raise ValueError(
            "cv_groups splits a group of the random effects. Give all of a group's rows one label, "
            "or leave cv_groups out: the folds keep those groups whole in any case."
        )
    Z = (design.random.matrix[rows] @ scaling).T
    return {
        "factors": codes,
        "owners": owners,
        "Z": Z,
        "scaling": scaling,
        "blocks": design.random.blocks,
    }


def _dependent(Z: Matrix) -> Indices:
    """Return the columns that are zero or depend on earlier ones."""
    pivots = np.abs(np.diagonal(np.linalg.qr(Z, mode="r")))
    if len(pivots) < Z.shape[1]:
        return np.arange(Z.shape[1])
    return np.flatnonzero(pivots <= 1e-12 * np.linalg.norm(Z, axis=0))


def _scaling(
    context: RegressionContext, factors: list[GroupingFactor], codes: list[Indices]
) -> Matrix:
    """Return the matrix that makes each block's columns orthonormal."""
    fixed, random = context.regression, context.design.random
    assert random is not None
    Z = random.matrix[fixed.rows] * np.sqrt(fixed.loss.prior / fixed.loss.sample_size)[:, None]
    for factor in factors:
        if len(dependent := factor.effects[_dependent(Z[:, factor.effects])]):
            named = f" in {factor.name!r}" * (len(factors) > 1)
            raise ValueError(
                f"The random effect of {listing([random.names[k] for k in dependent])}{named} is "
                "zero, or repeats the others. Leave it out. Only one term can have an intercept, "
                "or all of a factor's levels: write (1 | id) + (0 + t | id), or (0 + factor | id) "
                "alone. (1 | a/b) already has (1 | a)."
            )
    for (one, first), (other, second) in combinations(zip(factors, codes, strict=True), 2):
        alike = is_nested(first, second) and is_nested(second, first)
        if alike and len(_dependent(Z[:, np.append(one.effects, other.effects)])):
            raise ValueError(
                f"{one.name!r} and {other.name!r} divide the rows into the same groups, so their "
                "random effects cannot be told apart. Leave one out. In (1 | a/b), a is the outer "
                "factor, whose groups each hold several of b's."
            )
    scaling = np.zeros((Z.shape[1], Z.shape[1]))
    for block in np.unique(random.blocks):
        own = np.flatnonzero(random.blocks == block)
        scaling[np.ix_(own, own)] = np.linalg.inv(np.linalg.qr(Z[:, own], mode="r"))
    return scaling
