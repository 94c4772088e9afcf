"""The design of a formula and a data frame."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.design.categorical import AsFactor, is_sorted_text, levels_of
from penreg.design.coding import Coding, learn_coding, require_row_wise
from penreg.design.design import (
    Design,
    Encoder,
    NewRows,
    Origin,
    Sides,
    except_at,
    find_ones,
    remembered,
    without,
)
from penreg.design.evaluation import States, evaluate
from penreg.design.factors import Factor, describe, tokenize
from penreg.design.formula import Formula, parse, split_at
from penreg.design.grouping_factors import factor_fields
from penreg.design.levels import warn_of_event
from penreg.design.misread import warn_of_row_labels, warn_of_shifted_columns
from penreg.design.missing import required_columns, states_before_gaps, term_gaps, usable_rows
from penreg.design.random_terms import RandomCoding, RandomTerm, parse_random
from penreg.design.response import Response, read_response, require_some, with_gaps
from penreg.design.rows import any_gap, complete_rows, reject_empty, side_column
from penreg.design.suspect_data import some_numbers, warn_of_response_copies, warn_of_summary_rows
from penreg.design.table import Table, as_frame, matrix_gaps
from penreg.design.values import plain
from penreg.design.variables import Variable, learn_response, learn_variable, reject_undefined


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaEncoder(Encoder):
    """Finds the formula's columns in new data by name, and codes them as in the fit.

    Attributes
    ----------
    columns : The data's columns that the terms and offsets use.
    """

    columns: list[Hashable]
    coding: Coding
    offsets: list[Variable]
    functions: Mapping[str, Any]
    ones: int | None
    response: list[Variable]

    def encode(self, data: Any, offset: Any, unseen: str) -> NewRows:
        table = Table(as_frame(data))
        variables = [*self.coding.variables.values(), *self.offsets]
        for variable in variables:
            require_row_wise(variable)
        option = self.new_offset(offset, table, table.index, True)
        if self.coding.imputation is None:
            rows = usable_rows(self.coding.direct, variables, table, self.functions)
        else:
            self.coding.imputation.warn_of_empty(table, self.columns)
            rows = usable_rows([], self.offsets, table, self.functions)
        matrix, total = np.zeros((0, len(self.coding.names))), option[..., rows]
        if len(rows):
            complete = table.take(rows)
            matrix = self.coding.matrix(complete, self.functions, unseen)
            matrix_gaps(matrix, self.coding.names, complete.index)
            total = total + _sum_of(self.offsets, complete, self.functions)
        return NewRows(table.index, rows, without(matrix, self.ones), total)

    def random_columns(self, table: Table, unseen: str) -> Matrix:
        assert self.random is not None
        self.random.require_row_wise()
        rows = self.random.usable_rows(table, self.functions)
        matrix = np.full((len(table), sum(self.random.widths)), np.nan)
        if len(rows):
            matrix[rows] = self.random.encode(table.take(rows), self.functions, unseen).matrix
        return matrix

    def response_columns(self, data: Any) -> pd.DataFrame:
        table = Table(as_frame(data))
        labels = [label for variable in self.response for label in variable.factor.columns]
        if absent := [label for label in labels if label not in table]:
            raise ValueError(
                f"The data has no column {absent[0]!r}, and this needs the response. Add the "
                "column, or pass endog=."
            )
        for variable in self.response:
            require_row_wise(variable)
        rows = usable_rows([], self.response, table, self.functions)
        parts = [
            evaluate(one.factor, table.take(rows), self.functions, one.state)
            for one in self.response
        ]
        frame = pd.concat(
            [(one.values if isinstance(one, AsFactor) else one).set_axis(rows) for one in parts],
            axis=1,
        )
        return frame.reindex(range(len(table))).set_axis(table.index)


class FormulaSource:
    """A formula and its data, from which a design is built."""

    named, one_dimensional, keeps_missing_response = True, False, False

    def __init__(self, formula: str, data: Any, eval_env: Mapping[str, Any] | None) -> None:
        if eval_env is not None and not isinstance(eval_env, Mapping):
            raise TypeError("eval_env must map names to objects, as in eval_env={'f': f}.")
        self.formula = self.fixed_part = formula
        # What transforms have learned from more rows than these.
        self.states: States = {}
        self.random_terms: list[RandomTerm] = []
        words = tokenize(formula) if isinstance(formula, str) else []
        heads = {word.partition(".")[0] for word in words}
        self._functions = {name: value for name, value in (eval_env or {}).items() if name in heads}
        self._data = as_frame(data) if words else pd.DataFrame()
        warn_of_shifted_columns(self._data)
        for name, value in self._functions.items():
            if isinstance(value, pd.Series | np.ndarray) and value.shape[:1] == (len(self._data),):
                raise ValueError(
                    f"eval_env has a value of {name!r} for each row. Add it to the frame."
                )

    def rows(self, places: Indices) -> Any:
        """Return some rows of the data."""
        return self._data.iloc[places]

    def design(self, sides: Sides, missing: str, among: Mask | None = None) -> Design:
        """Build the design, of all the rows or of those marked in `among`."""
        table, functions = Table(self._data), self._functions
        grouping = {
            name: side_column("groups", name, table, table.index, labelled=True)
            for term in self.random_terms
            for name in term.group
        }
        formula = parse(self.fixed_part, table, functions, [*sides.columns_in(table), *grouping])
        if formula.strata is not None:
            if sides.strata is not None:
                raise ValueError("Give the strata once: as strata= or as a strata() term.")
            sides = replace(sides, strata=formula.strata)
        factors = [*(factor for term in formula.terms for factor in term), *formula.offsets]
        columns = list(dict.fromkeys(label for factor in factors for label in factor.columns))
        responses = [label for factor in formula.response for label in factor.columns]
        values = sides.read(table, table.index, True)
        left = " ".join(split_at(tokenize(self.fixed_part), "~")[0]) if self.random_terms else ""
        randoms = parse_random(self.random_terms, left, table, functions)
        used = [
            *formula.response * (not self.keeps_missing_response),
            *(formula.offsets if missing == "impute" else factors),
            *(factor for one in randoms for term in one.terms for factor in term),
        ]
        gaps = table.gaps(required_columns(used)) | values.gaps
        gaps |= {what: labels.isna().to_numpy() for what, labels in grouping.values()}
        if missing == "impute":
            reject_empty(table.gaps(required_columns(factors)))
        present = ~any_gap(gaps, len(table)) & (True if among is None else among)
        counted = present if values.weights is None else present & (values.weights > 0)
        stateless = (factor for factor in [*used, *factors] if factor not in self.states)
        states = {**states_before_gaps(stateless, table, counted, functions), **self.states}
        gaps |= term_gaps(used, table, present, functions, states)
        keep = complete_rows(gaps, table.index, missing, table.frame, values.weights, among)

        weighted = np.flatnonzero(values.weighted(keep))
        design_sample = table.take(weighted)
        weights = None if values.weights is None else values.weights[weighted]
        coding = learn_coding(
            formula, design_sample, functions, states, weights, missing == "impute"
        )
        offsets = [
            _learn_offset(factor, design_sample, functions, states) for factor in formula.offsets
        ]

        def encoded(rows: Indices) -> tuple[Indices, Matrix, Vector, Response]:
            complete = design_sample if len(rows) == len(weighted) else table.take(rows)
            matrix = coding.matrix(complete, functions, "raise")
            offset = _sum_of(offsets, complete, functions)
            if matrix_gaps(matrix, coding.names, complete.index) or np.isnan(offset).any():
                raise ValueError("A term is undefined in some rows. Compute it as a column.")
            if not self.keeps_missing_response:
                return rows, matrix, offset, _response(formula, complete, functions, states)
            observed = require_some(~any_gap(complete.gaps(responses), len(complete)))
            response = _response(
                formula, complete.take(np.flatnonzero(observed)), functions, states
            )
            return rows, matrix, offset, with_gaps(response, observed, complete.index)

        try:
            rows, matrix, offset, response = encoded(np.flatnonzero(keep))
        except ValueError:
            # Rows of no weight get fitted values if they can, but must not prevent the fit.
            rows, matrix, offset, response = encoded(weighted)

        warn_of_row_labels(columns, self.formula)
        warn_of_summary_rows(
            some_numbers(table, [*responses, *columns]), weighted, table.index, table.frame
        )
        warn_of_response_copies(
            matrix, coding.names, response, some_numbers(table, responses)[rows]
        )
        ones = None if formula.intercept else find_ones(matrix)
        fields = values.on(rows)
        fields["offset"] += offset
        random = None
        if randoms:
            random = RandomCoding.learn(
                self.random_terms, randoms, design_sample, functions, states, weights
            )
            fields["random"] = effects = random.encode(table.take(rows), functions, "nan")
            matrix_gaps(effects.matrix, effects.names, response.index)
            if grouping:
                labels = {name: plain(one.iloc[rows]) for name, (_, one) in grouping.items()}
                groups = [term.group for term in self.random_terms]
                fields |= factor_fields(labels, groups, random.widths, np.isin(rows, weighted))
        return Design(
            matrix=without(matrix, ones),
            names=except_at(coding.names, ones),
            terms=except_at(coding.terms, ones),
            intercept=formula.intercept or ones is not None,
            ones=ones,
            empty=coding.empty,
            interactions=coding.interactions,
            imputation=coding.imputation,
            response=response,
            dropped=int((~keep).sum()),
            encoder=FormulaEncoder(
                columns=columns,
                coding=coding,
                offsets=offsets,
                functions=functions,
                ones=ones,
                response=[
                    learn_response(one, design_sample, functions, states)
                    for one in formula.response
                    if not self.keeps_missing_response
                ],
                weights_option=remembered(sides.weights),
                groups_option=remembered(sides.groups),
                random=random,
                offset_option=remembered(sides.offset),
                strata_option=remembered(sides.strata),
                time_option=remembered(sides.time),
            ),
            origin=Origin(table.frame, table.index, True, rows),
            **fields,
        )


def _learn_offset(
    factor: Factor, table: Table, functions: Mapping[str, Any], states: States
) -> Variable:
    variable = learn_variable(factor, table, functions, states)
    if variable.width != 1:
        raise ValueError(f"{describe(factor)} is an offset, so it must be one column of numbers.")
    return variable


def _sum_of(offsets: list[Variable], table: Table, functions: Mapping[str, Any]) -> Vector:
    return sum((one.numbers(table, functions)[:, 0] for one in offsets), np.zeros(len(table)))


def _response(
    formula: Formula, table: Table, functions: Mapping[str, Any], states: States
) -> Response:
    columns: list[tuple[str, pd.Series]] = []
    for factor in formula.response:
        values = evaluate(factor, table, functions, list(states.get(factor, [])))
        reject_undefined(
            values.values if isinstance(values, AsFactor) else values, describe(factor)
        )
        if isinstance(values, AsFactor):
            if values.contrast is not None:
                raise ValueError("A response takes no contrast. Use relevel(y, ref=...).")
            labels = levels_of(values, describe(factor))
            if is_sorted_text(values) and not values.references and not values.ordered:
                warn_of_event(values.values, labels, describe(factor))
            ordered = values.levels is not None or getattr(values.values.dtype, "ordered", False)
            values = values.values.astype(object).astype(pd.CategoricalDtype(labels, ordered))
        if isinstance(values, pd.DataFrame):
            columns += [(f"{factor.name}[{k}]", values.iloc[:, k]) for k in range(values.shape[1])]
        else:
            columns.append((str(factor.name), values))
    names = [str(factor.name) for factor in formula.response]
    whole = {str(one.name): table.whole(one.name) for one in formula.response if one.code is None}
    binder = "cbind" if formula.binder == "+" else formula.binder
    name = f"{binder}({', '.join(names)})" if binder else names[0]
    return replace(read_response(name, columns, whole), written_as_sum=formula.binder == "+")
