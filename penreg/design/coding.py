"""The columns of a formula's terms, named and ordered as patsy has them."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import patsy
from patsy.contrasts import code_contrast_matrix
from patsy.redundancy import pick_contrasts_for_term

from penreg.arrays import Indices, Matrix, Vector
from penreg.design import sparse
from penreg.design.evaluation import States
from penreg.design.factors import Factor, describe
from penreg.design.formula import Formula
from penreg.design.imputation import Imputation, filled_values, learn_from_table, learn_with_gaps
from penreg.design.limits import check_crossing
from penreg.design.margins import is_hierarchical, warn_of_margins
from penreg.design.memory import check_design_size
from penreg.design.table import Table
from penreg.design.terms import Term
from penreg.design.variables import SortedText, Variable, learn_variable, spelled
from penreg.errors import listing, shortened, shown, warn, warnings_muted


class Block(NamedTuple):
    """Columns from `start` on: all products of the parts, each numeric or coded by a contrast."""

    start: int
    parts: tuple[tuple[Factor, Any], ...]


@dataclass(frozen=True)
class Coding:
    """How the terms become columns.

    Attributes
    ----------
    names, terms : Each column's name, and the name of its term.
    direct : The numeric columns that are copied as they are, and their places.
    empty : The terms that have no column, because a factor has one level.
    interactions : The names of the factors of each term that has several.
    imputation : What fills in missing values. Its indicators are the last columns.
    """

    names: list[Hashable]
    terms: list[Hashable]
    direct: dict[Hashable, int]
    blocks: list[Block]
    variables: dict[Factor, Variable]
    empty: list[Hashable]
    sparse: bool
    interactions: dict[Hashable, frozenset[Hashable]]
    imputation: Imputation | None = None

    @property
    def columns(self) -> list[Hashable]:
        """The data's columns that the terms use."""
        return [*self.direct, *(label for factor in self.variables for label in factor.columns)]

    def _values(
        self, variable: Variable, table: Table, functions: Mapping[str, Any], unseen: str
    ) -> Any:
        if self.imputation is not None:
            return filled_values(variable, table, functions, unseen)
        if variable.levels is None:
            return variable.numbers(table, functions)
        return variable.codes(table, functions, unseen)

    def matrix(self, table: Table, functions: Mapping[str, Any], unseen: str) -> Any:
        """Return the design for complete or imputed rows; NaN where a term is undefined."""
        copied, copied_to = table.numbers(list(self.direct)), list(self.direct.values())
        if self.imputation is not None:
            gaps = [table.raw(label).isna() for label in self.imputation.indicated]
            copied = self.imputation.filled(copied, gaps)
            copied_to += range(len(self.names) - len(gaps), len(self.names))
        if not self.blocks:
            return copied
        values = {
            factor: self._values(variable, table, functions, unseen)
            for factor, variable in self.variables.items()
        }
        undefined = np.zeros(len(table), dtype=bool)
        for factor, variable in self.variables.items():
            if variable.levels is not None:
                undefined |= values[factor] < 0
        is_sparse = self.sparse or sparse.is_sparse(copied)

        def columns(block: Block) -> Any:
            parts = (
                values[factor]
                if contrast is None
                else _coded(contrast, values[factor], self.variables[factor].frequencies)
                for factor, contrast in block.parts
            )
            return reduce(sparse.row_products if is_sparse else _row_products, parts)

        if is_sparse:
            pieces = [columns(block) for block in self.blocks]
            places = [
                block.start + np.arange(piece.shape[1])
                for block, piece in zip(self.blocks, pieces, strict=True)
            ]
            return sparse.assemble([copied, *pieces], [copied_to, *places], undefined)
        matrix = np.empty((len(table), len(self.names)), order="F")
        matrix[:, copied_to] = copied
        for block in self.blocks:
            piece = columns(block)
            matrix[:, block.start : block.start + piece.shape[1]] = piece
        matrix[undefined] = np.nan
        return matrix

    def frequencies(
        self, table: Table, functions: Mapping[str, Any], weights: Vector | None
    ) -> dict[Factor, Vector]:
        """Return the total weight of each level of each categorical variable, in complete rows."""
        totals = {}
        with warnings_muted():
            for factor, variable in self.variables.items():
                if variable.levels is not None:
                    codes = self._values(variable, table, functions, "nan")
                    count = len(variable.levels)
                    totals[factor] = np.bincount(codes + 1, weights, count + 1)[1:].astype(float)
        return totals

    def with_frequencies(self, frequencies: Mapping[Factor, Vector]) -> "Coding":
        """Return the coding that averages the levels with these frequencies."""
        variables = {
            factor: replace(variable, frequencies=frequencies.get(factor))
            for factor, variable in self.variables.items()
        }
        return replace(self, variables=variables)


def _coded(contrast: Any, codes: Indices, frequencies: Vector | None) -> Any:
    """Return the contrast's row for each code, and the mean row for the code after the last."""
    if frequencies is None or not (averaged := int(np.sum(codes == len(frequencies)))):
        return contrast[codes]
    mean = contrast.T @ (frequencies / frequencies.sum())
    if not sparse.is_sparse(contrast):
        return np.vstack([contrast, mean])[codes]
    check_design_size(averaged, len(mean), len(mean), advice="Predict fewer rows at a time.")
    return sparse.with_row(contrast, mean)[codes]


def _row_products(left: Matrix, right: Matrix) -> Matrix:
    return (right[:, :, None] * left[:, None, :]).reshape(len(left), -1)


def require_row_wise(variable: Variable) -> None:
    """Refuse a variable whose value in one row depends on the other rows."""
    if not variable.row_wise:
        raise ValueError(
            f"{describe(variable.factor)} depends on the other rows, so on new data it would "
            "differ from what was fitted. Use center(), scale() or poly(), which remember the "
            "training data, or compute the term as a column of the frame."
        )


def learn_coding(
    formula: Formula,
    table: Table,
    functions: Mapping[str, Any],
    states: States,
    weights: Vector | None,
    impute: bool = False,
) -> Coding:
    """Learn a formula's levels, transforms and contrasts, from complete rows unless `impute`."""
    variables: dict[Factor, Variable] = {}
    with_gaps = []
    for term in formula.terms:
        for factor in term:
            is_direct = len(term) == 1 and factor.code is None and table.is_numeric(factor.name)
            if not is_direct and factor not in variables:
                by_dot = factor.code is None and factor.name in formula.by_dot
                if impute:
                    variable, gaps = learn_with_gaps(
                        factor, table, functions, states, weights, by_dot
                    )
                    with_gaps += [variable] * gaps
                else:
                    variable = learn_variable(factor, table, functions, states, by_dot=by_dot)
                variables[factor] = variable
    categorical = {factor for factor, variable in variables.items() if variable.levels is not None}
    sorted_text = {
        f: one.contrast for f, one in variables.items() if isinstance(one.contrast, SortedText)
    }
    for factor, marked in sorted_text.items():
        variables[factor] = replace(variables[factor], contrast=marked.contrast)

    def width(factor: Factor, full: bool | None) -> int:
        if factor not in variables:
            return 1
        levels = variables[factor].levels
        return variables[factor].width if levels is None else len(levels) - (not full)

    subterms = _subterms(formula, categorical)
    reduced = {factor for _, parts in subterms for factor, full in parts if full is False}
    for factor in (one for one in sorted_text if one in reduced):
        _warn_of_order(variables[factor], sorted_text[factor])
    total = sum(math.prod(width(*part) for part in parts) for _, parts in subterms)
    many = {factor for factor in categorical if _has_many_levels(variables[factor])}
    stored = sum(
        math.prod(1 if part[0] in many else width(*part) for part in parts) for _, parts in subterms
    )
    check_design_size(len(table), total, stored if many else None)

    warn_of_margins(formula, categorical)

    coding = Coding([], [], {}, [], variables, [], bool(many), {})
    for term, parts in subterms:
        name = term[0].name if len(term) == 1 else ":".join(str(factor.name) for factor in term)
        first = term[0]
        if len(term) > 1:
            coding.interactions[name] = frozenset(factor.name for factor in term)
        if len(term) == 1 and first.code is None and first not in categorical:
            coding.direct[name] = len(coding.names)
            names = [name]
        else:
            coded = [_code(variables[factor], full) for factor, full in parts]
            names = coded[0][1]
            for _, labels in coded[1:]:
                names = [f"{left}:{right}" for right in labels for left in names]
            contrasts = tuple(
                (factor, contrast) for (factor, _), (contrast, _) in zip(parts, coded, strict=True)
            )
            coding.blocks.append(Block(len(coding.names), contrasts))
        coding.names.extend(names)
        coding.terms.extend([name] * len(names))
        if not names:
            coding.empty.append(name)
    # The blocks have the contrasts' matrices, and patsy's objects cannot be pickled.
    variables.update({factor: replace(variables[factor], contrast=None) for factor in categorical})
    if impute:
        imputation = learn_from_table(list(coding.direct), with_gaps, table, weights)
        coding.names.extend(imputation.names)
        coding.terms.extend(imputation.names)
        coding = replace(coding, imputation=imputation)
    return coding.with_frequencies(coding.frequencies(table, functions, weights))


def _warn_of_order(variable: Variable, marked: SortedText) -> None:
    """Warn if the order in which R sorts the levels would give other coefficients."""
    levels, contrast = _contrasted_levels(variable), variable.contrast
    in_r, what, advice = marked.levels_in_r(levels), "order of levels", "levels="
    if contrast is None or contrast is patsy.Treatment or isinstance(contrast, patsy.Treatment):
        if getattr(contrast, "reference", None) is not None:
            return
        levels, in_r, what = levels[:1], in_r[:1], "reference level"
        advice = f"relevel({spelled(variable.factor)}, ref={shown(in_r[0])})"
    if in_r != levels:
        warn(
            f"{describe(variable.factor)} has the {what} {listing(levels)}, because text is "
            f"sorted by code point, with capitals first. In R's English locale it is "
            f"{listing(in_r)}. Choose with {advice}, or make the column a pd.Categorical."
        )


def _contrasted_levels(variable: Variable) -> list[Any]:
    levels = variable.levels or []
    return levels[:-1] if variable.missing_level and not variable.rare_reference else levels


def _has_many_levels(variable: Variable) -> bool:
    return variable.contrast is None and len(variable.levels or ()) >= sparse.MANY_LEVELS


def _subterms(
    formula: Formula, categorical: set[Factor]
) -> list[tuple[Term, list[tuple[Factor, bool | None]]]]:
    """Return each term's sets of columns, saying of each categorical factor if it has all levels.

    Terms with the same numeric factors stand together, the simplest first, and patsy picks the
    codings that leave no column among them redundant.
    """
    groups: dict[frozenset[Factor], list[Term]] = {frozenset(): [()] if formula.intercept else []}
    for term in formula.terms:
        groups.setdefault(frozenset(term) - categorical, []).append(term)
    subterms: list[tuple[Term, list[tuple[Factor, bool | None]]]] = []
    for numeric, terms in groups.items():
        terms.sort(key=len)
        if is_hierarchical(terms, categorical):
            subterms += [
                (term, [(one, None if one in numeric else False) for one in term])
                for term in terms
                if term
            ]
            continue
        check_crossing(len(terms[-1]) - len(numeric))
        spanned: set[object] = set()
        for term in terms:
            for full in pick_contrasts_for_term(patsy.Term(term), numeric, spanned):
                if parts := [(one, full.get(one)) for one in term if one in numeric or one in full]:
                    subterms.append((term, parts))
    return subterms


def _code(variable: Variable, full: bool | None) -> tuple[Any, list[Hashable]]:
    """Return a variable's contrast matrix, if it is categorical, and its columns' names."""
    name = variable.factor.name
    if variable.levels is None:
        return None, [name] if variable.width == 1 else [
            f"{name}[{k}]" for k in range(variable.width)
        ]
    observed = _contrasted_levels(variable)
    if _has_many_levels(variable) or not observed:
        names: list[Hashable] = [
            f"{name}[{'' if full else 'T.'}{level}]" for level in variable.levels[not full :]
        ]
        indicators = sparse.indicators(len(variable.levels), bool(full))
        return indicators if observed else indicators.toarray(), names
    try:
        coded = code_contrast_matrix(full, observed, variable.contrast, default=patsy.Treatment)
    except (patsy.PatsyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"Cannot code {shortened(str(name))}: {shortened(str(error))}. Its levels are "
            f"{listing(variable.levels)}, and C() takes patsy's contrasts, such as Sum or Poly."
        ) from error
    matrix, suffixes = coded.matrix, coded.column_suffixes
    if len(observed) < len(variable.levels):
        # It has a column of its own, and so no place in an order or in a sum of the levels.
        matrix = np.pad(matrix, (0, 1))
        matrix[-1, -1] = 1
        suffixes = [*suffixes, f"[{'' if full else 'T.'}{variable.levels[-1]}]"]
    return matrix, [f"{name}{suffix}" for suffix in suffixes]
