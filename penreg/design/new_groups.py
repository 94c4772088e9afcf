"""The groups of new rows, and their random effects' columns."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.design.design import Design
from penreg.design.grouping_factors import GroupingFactor
from penreg.design.levels import level_codes
from penreg.design.rows import read_matrix, side_column
from penreg.design.table import Table, as_frame, is_frame
from penreg.errors import listing

_POPULATION = " For the population's prediction, pass random_effects=False."


def group_labels(
    design: Design, data: Any, index: pd.Index, groups: Any, advice: str = ""
) -> pd.Series:
    """Return the new rows' groups: those given, or else the column that the model named."""
    option = design.encoder.groups_option
    table = Table(as_frame(data)) if is_frame(data) or isinstance(data, pd.Series) else None
    if groups is None and (option is True or table is None or option not in table):
        named = "" if option is True else f"the column {option!r} or "
        raise ValueError(f"The new rows need their groups: pass {named}groups=.{advice}")
    given = option if groups is None else groups
    return side_column("groups", given, table, index, labelled=hasattr(data, "iloc"))[1]


def groups_of(
    design: Design, data: Any, index: pd.Index, groups: Any, exog_re: Any, unseen: str
) -> tuple[pd.Series, Indices, Matrix]:
    """Return each row's label, its place among the fitted groups or -1, and its columns."""
    assert design.groups is not None and design.random is not None
    if data is None:
        return design.groups, level_codes(design.groups, design.group_levels), design.random.matrix
    encoder, labelled = design.encoder, hasattr(data, "iloc")
    table = Table(as_frame(data)) if is_frame(data) or isinstance(data, pd.Series) else None
    labels = group_labels(design, data, index, groups, _POPULATION)
    codes = _codes(labels, design.group_levels)
    if encoder.random is not None and table is not None:
        return labels, codes, encoder.random_columns(table, unseen)
    if exog_re is None and encoder.exog_re_given:
        raise ValueError("The model was fitted with exog_re=, so the new rows need theirs too.")
    if exog_re is None:
        return labels, codes, np.ones((len(index), 1))
    names, matrix = read_matrix("exog_re", exog_re, index, labelled)
    if is_frame(exog_re) and sorted(map(str, names)) == sorted(map(str, design.random.names)):
        matrix = matrix[:, [names.index(name) for name in design.random.names]]
    if matrix.shape[1] != len(design.random.names):
        raise ValueError(f"exog_re must have {len(design.random.names)} columns, as in the fit.")
    return labels, codes, matrix


def _text(label: Any) -> str:
    return str(label).strip().removesuffix(".0")


def factors_in(
    design: Design, factors: list[GroupingFactor], data: Any, index: pd.Index, unseen: str
) -> list[tuple[pd.Series, Indices, Matrix]]:
    """Return what `groups_of` does, for each of several factors."""
    assert design.random is not None
    if data is None:
        found = zip(factors, design.factor_codes, strict=True)
        return [
            (pd.Series(codes), codes, design.random.matrix[:, one.effects]) for one, codes in found
        ]
    table, parts = Table(as_frame(data)), []
    if absent := [name for one in factors for name in one.columns if name not in table]:
        raise ValueError(
            f"The new rows need their groups: pass the column {absent[0]!r}.{_POPULATION}"
        )
    Z = design.encoder.random_columns(table, unseen)
    for factor in factors:
        values = [
            side_column("groups", name, table, index, labelled=True)[1] for name in factor.columns
        ]
        for one, levels in zip(values, factor.labels, strict=True):
            _codes(one, levels)
        frame = pd.concat(values, axis=1)
        labels = (
            pd.Series(list(zip(*values, strict=True)), frame.index)
            if len(values) > 1
            else values[0]
        )
        parts.append(
            (
                labels.where(frame.notna().all(axis=1).to_numpy()),
                factor.codes(values),
                Z[:, factor.effects],
            )
        )
    return parts


def _codes(labels: pd.Series, levels: list[Any]) -> Indices:
    """Return each label's place among the fitted groups, and refuse those of another type."""
    codes = level_codes(labels, levels)
    strays, texts = (
        labels[(codes < 0) & labels.notna().to_numpy()].unique(),
        set(map(_text, levels)),
    )
    if alike := [label for label in strays if _text(label) in texts]:
        raise ValueError(
            f"The groups {listing(alike)} are stored differently from the fit's "
            f"({listing(levels, 3)}). Convert them to the same type."
        )
    return codes
