"""Random effects: lme4's terms, and the columns that they give."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.coding import Coding, learn_coding, require_row_wise
from penreg.design.evaluation import States
from penreg.design.factors import tokenize
from penreg.design.formula import Formula, parse, split_at
from penreg.design.missing import usable_rows
from penreg.design.sparse import is_sparse
from penreg.design.table import Table
from penreg.errors import shortened


class RandomTerm(NamedTuple):
    """A formula's right side, whether its effects are correlated, and the columns of its groups.

    Without those columns, the groups are the model's ``groups=``.
    """

    text: str
    correlated: bool
    group: tuple[str, ...] = ()


class RandomColumns(NamedTuple):
    """The columns that have random effects. Those of different `blocks` are independent."""

    matrix: Matrix
    names: list[Hashable]
    blocks: Indices


def take_random_terms(formula: str) -> tuple[str, list[RandomTerm]]:
    """Return the formula without its terms like ``(1 + t | id)``, and those terms."""
    sides = split_at(tokenize(formula), "~")
    if len(sides) != 2:
        return formula, []
    kept: list[str] = []
    terms = []
    for part in split_at(sides[1], "+"):
        first, *_ = split_at(part, "-")
        bar = _bar_in(first)
        if bar is None:
            kept += ["+", *part] if part else []
            continue
        effects, *groups = split_at(first[1:-1], bar)
        if len(groups) > 1 or not effects or not groups[0]:
            raise ValueError("A random term has effects, one bar and a column: (1 + t | id).")
        terms += [RandomTerm(" ".join(effects), bar == "|", one) for one in _factors(groups[0])]
        kept += part[len(first) :]
    if any(len(split_at(kept, bar)) > 1 for bar in ("|", "||")):
        raise ValueError("A random term goes in brackets of its own: 'y ~ x + (1 + t | id)'.")
    if not terms:
        return formula, []
    return " ".join([*sides[0], "~", *(kept or ["1"])]), terms


def _bar_in(tokens: list[str]) -> str | None:
    """Return the bar of a term that is one pair of brackets around it."""
    depths = np.cumsum([(token == "(") - (token == ")") for token in tokens])
    if tokens[:1] != ["("] or not depths[:-1].all():
        return None
    return next((bar for bar in ("||", "|") if len(split_at(tokens[1:-1], bar)) > 1), None)


def _factors(tokens: list[str]) -> list[tuple[str, ...]]:
    """Return the columns of each factor in ``a/b:c``: as in lme4, (a) and then (b, c, a)."""
    factors: list[tuple[str, ...]] = [()]
    for part in split_at(_bare(tokens), "/"):
        own = map(group_column, split_at(_bare(part), ":"))
        factors.append(tuple(dict.fromkeys([*own, *factors[-1]])))
    return factors[1:]


def _bare(tokens: list[str]) -> list[str]:
    """Return tokens without one pair of brackets around them all."""
    depths = np.cumsum([(token == "(") - (token == ")") for token in tokens])
    return tokens[1:-1] if tokens[:1] == ["("] and depths[:-1].all() else tokens


def group_column(tokens: list[str]) -> str:
    """Return the column that some tokens name."""
    if len(tokens) == 4 and tokens[0] in ("C", "factor", "as.factor", "Q") and tokens[1] == "(":
        tokens = [tokens[2].strip("'\"")]
    if len(tokens) != 1:
        raise ValueError(
            f"The groups must be columns, as in a, a:b or a/b, not {shortened(' '.join(tokens))}. "
            "For crossed factors, write a term for each: (1 | a) + (1 | b)."
        )
    return tokens[0].strip("`")


def parse_random(
    terms: list[RandomTerm], response: str, table: Table, functions: Mapping[str, Any]
) -> list[Formula]:
    """Read each term's effects as a formula."""
    formulas = []
    for term in terms:
        if "." in tokenize(term.text):
            raise ValueError("A random term takes no dot. Name its columns: (1 + t | id).")
        formulas.append(parse(f"{response} ~ {term.text}", table, functions, []))
        if formulas[-1].offsets or not (formulas[-1].terms or formulas[-1].intercept):
            raise ValueError(
                f"({shortened(term.text)} | ...) has no random effects. Write (1 | id), say."
            )
    return formulas


@dataclass(frozen=True, eq=False)
class RandomCoding:
    """How the random terms become columns: each one's intercept, coding and correlation."""

    parts: list[tuple[bool, Coding, bool]]

    @classmethod
    def learn(
        cls,
        terms: list[RandomTerm],
        formulas: list[Formula],
        table: Table,
        functions: Mapping[str, Any],
        states: States,
        weights: Vector | None,
    ) -> "RandomCoding":
        """Learn levels and transforms from complete rows."""
        return cls(
            [
                (
                    formula.intercept,
                    learn_coding(formula, table, functions, states, weights),
                    term.correlated,
                )
                for term, formula in zip(terms, formulas, strict=True)
            ]
        )

    @property
    def columns(self) -> list[Hashable]:
        """The data's columns that the terms use."""
        return [label for _, coding, _ in self.parts for label in coding.columns]

    def usable_rows(self, table: Table, functions: Mapping[str, Any]) -> Indices:
        """Return the rows in which no term is missing."""
        codings = [coding for _, coding, _ in self.parts]
        variables = [one for coding in codings for one in coding.variables.values()]
        direct = [label for coding in codings for label in coding.direct]
        return usable_rows(direct, variables, table, functions)

    @property
    def widths(self) -> list[int]:
        """The number of random effects in each term."""
        return [intercept + len(coding.names) for intercept, coding, _ in self.parts]

    def require_row_wise(self) -> None:
        """Refuse terms that would mean something else on new rows."""
        for _, coding, _ in self.parts:
            for variable in coding.variables.values():
                require_row_wise(variable)

    def encode(self, table: Table, functions: Mapping[str, Any], unseen: str) -> RandomColumns:
        """Return the columns of complete rows."""
        matrices, blocks = [], []
        names: list[Hashable] = []
        for intercept, coding, correlated in self.parts:
            matrix = coding.matrix(table, functions, unseen)
            dense = matrix.toarray() if is_sparse(matrix) else matrix
            matrices += [np.ones((len(table), int(intercept))), dense]
            own = ["Intercept"] * intercept + coding.names
            blocks += [len(names) + k * (not correlated) for k in range(len(own))]
            names += own
        return RandomColumns(np.hstack(matrices), names, np.array(blocks, dtype=np.intp))
