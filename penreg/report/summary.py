"""The one layout of a summary: facts in two columns, coefficients, and notes."""

import math
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import pandas as pd

from penreg.report.tables import TextSummary, TextTable

_LONGEST_FACT = 26
FRAME_COLUMNS = ["penalized", "estimate", "std_err", "pvalue", "lower", "upper"]


def number(value: float, digits: int = 4) -> str:
    """Write a number with about `digits` significant figures, and an exponent only if it must."""
    if math.isnan(value):
        return ""
    if 10**digits <= abs(value) < 1e10:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


@dataclass
class Report:
    """What a summary says, as data.

    Attributes
    ----------
    model, fit : The facts in the left and in the right column of its header.
    tables : The tables below that, under their titles, which may be empty.
    coefficients : The numbers behind the rows of coefficients, as `summary_frame` returns them.
    inference : What gave their errors, if they have any.
    cautions, notes : What casts doubt on the numbers, which comes first; and what explains them.
    """

    title: str
    model: dict[str, str] = field(default_factory=dict)
    fit: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    coefficients: pd.DataFrame | None = None
    inference: Any = None
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_coefficients(self, params: pd.Series | pd.DataFrame) -> None:
        """Record coefficients that have no inference. A frame has a column for each output."""
        flat = params if params.ndim == 1 else pd.concat(dict(params.items()))
        frame = flat.to_frame("penalized").reindex(columns=FRAME_COLUMNS)
        self.coefficients = pd.concat([self.coefficients, frame])

    def summary(self) -> TextSummary:
        """Lay the report out."""
        long = [f"{name}: {text}" for name, text in self.model.items() if len(text) > _LONGEST_FACT]
        left = [
            (f"{name}:", text if len(text) <= _LONGEST_FACT else "see below")
            for name, text in self.model.items()
        ]
        right = [(f"{name}:", text) for name, text in self.fit.items()]
        head = [[*one, *other] for one, other in zip_longest(left, right, fillvalue=("", ""))]
        tables = [
            TextTable(head, "lrlr", header=False, title=self.title),
            *(_table(title, frame) for title, frame in self.tables.items()),
        ]
        notes = list(dict.fromkeys([*self.cautions, *long, *self.notes]))
        return TextSummary(tables, notes, self.coefficients)


def _table(title: str, frame: pd.DataFrame) -> TextTable:
    body = [
        [str(name), *(cell if isinstance(cell, str) else number(cell) for cell in row)]
        for name, *row in frame.itertuples()
    ]
    aligns = "l" + "r" * frame.shape[1]
    return TextTable([["", *frame.columns], *body], aligns, header=True, title=title)
