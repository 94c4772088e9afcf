"""statsmodels' summary and tables, in which any name comes out as text in every format."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from penreg.errors import NotAvailableError

WIDTH = 78
_LATEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    # Braces keep a bracket or star at the start of a row from joining the line break before it.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?|inf)")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _csv(rows: Sequence[Sequence[str]]) -> str:
    """Write rows as CSV. An apostrophe keeps a spreadsheet from running a cell as a formula."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [
            f"'{cell}" if re.match(r"\s*[-+=@]", cell) and not _NUMBER.fullmatch(cell) else cell
            for cell in row
        ]
        for row in rows
    )
    return out.getvalue().rstrip("\n")


class TextTable(SimpleTable):
    """A table of strings. `aligns` has an ``l`` or ``r`` for each column."""

    def __init__(
        self, rows: Sequence[Sequence[str]], aligns: str, *, header: bool, title: str = ""
    ) -> None:
        self._rows = [[re.sub(r"[\t\r\n]", " ", cell) for cell in row] for row in rows]
        self._aligns, self._has_header = aligns, header
        super().__init__(
            self._rows[header:] or [[""] * len(aligns)],
            self._rows[0] if header else None,
            title=title,
        )

    def as_text(self, width: int = WIDTH, **formats: Any) -> str:
        """Return the table as plain text, at least `width` wide."""
        widths = [max(map(len, column)) for column in zip(*self._rows, strict=True)]
        gap = 3 if sum(widths) + 3 * (len(widths) - 1) <= WIDTH else 2
        spare = max(width - sum(widths) - gap * (len(widths) - 1), 0)
        growing = [k for k, align in enumerate(self._aligns) if align == "l"]
        for place, k in enumerate(growing):
            widths[k] += (spare + place) // len(growing)
        lines = [
            (" " * gap).join(
                cell.ljust(width) if align == "l" else cell.rjust(width)
                for cell, width, align in zip(row, widths, self._aligns, strict=True)
            )
            for row in self._rows
        ]
        width = len(lines[0])
        if self._has_header:
            lines.insert(1, "-" * width)
        title = [self.title.center(width)] if self.title else []
        return "\n".join(line.rstrip() for line in [*title, "=" * width, *lines, "=" * width])

    def as_html(self, **formats: Any) -> str:
        """Return the table as HTML."""
        lines = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        for number, row in enumerate(self._rows):
            cells = []
            for cell, align in zip(row, self._aligns, strict=True):
                tag = "th" if align == "l" or (self._has_header and number == 0) else "td"
                side = "left" if align == "l" else "right"
                style = f"text-align: {side}; padding: 0.1em 0.5em"
                cells.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        # The last two classes keep notebooks from typesetting what lies between dollar signs.
        opening = '<table class="simpletable tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        """Return the table as LaTeX, with the rules of booktabs."""
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in self._rows]
        if self._has_header:
            lines.insert(1, r"\midrule")
        lines = [
            rf"\begin{{tabular}}{{{self._aligns}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        if self.title:
            lines.insert(0, rf"\textbf{{{_latex(self.title)}}}\par\smallskip")
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **formats: Any) -> str:
        """Return the table as CSV."""
        return _csv([[self.title], *self._rows] if self.title else self._rows)


class TextSummary(Summary):
    """Tables, and notes below them."""

    def __init__(self, tables: list[TextTable], notes: list[str], frame: Any = None) -> None:
        super().__init__()
        self.tables, self._frame = tables, frame
        self.extra_txt = (
            "\n".join(f"[{k}] {' '.join(note.splitlines())}" for k, note in enumerate(notes, 1))
            or None
        )

    def parts(self) -> dict[str, Any]:
        """Return the summary as lists and text."""
        tables = [[one._rows, one._aligns, one._has_header, one.title] for one in self.tables]
        notes = [note.partition("] ")[2] for note in self._notes]
        return {"tables": tables, "notes": notes, "frame": self._frame}

    def coefficients(self) -> Any:
        """Return the frame of numbers behind the rows of coefficients."""
        if self._frame is None:
            raise NotAvailableError("This summary was saved without its numbers. See inference().")
        return self._frame.copy()

    @classmethod
    def of(cls, parts: dict[str, Any]) -> "TextSummary":
        """Return the summary that has these `parts`."""
        tables = [
            TextTable(rows, aligns, header=header, title=title)
            for rows, aligns, header, title in parts["tables"]
        ]
        return cls(tables, parts["notes"], parts.get("frame"))

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        """Return the summary as plain text."""
        width = max(len(table.as_text().rpartition("\n")[2]) for table in self.tables)
        texts = [table.as_text(width) for table in self.tables]
        for k, table in enumerate(self.tables[1:]):
            # A table without a title shares its top rule with the one above.
            texts[k] = texts[k] + "\n" if table.title else texts[k].rpartition("\n")[0]
        notes = [textwrap.fill(note, WIDTH, subsequent_indent="    ") for note in self._notes]
        return "\n".join([*texts, *notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = "<br/>".join(map(html.escape, self._notes))
        tables = [table.as_html() for table in self.tables]
        return "\n".join([*tables, f'<p class="tex2jax_ignore mathjax_ignore">{notes}</p>'])

    def as_latex(self) -> str:
        """Return the summary as LaTeX. It needs the booktabs package."""
        notes = [rf"\noindent {_latex(note)}" for note in self._notes]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        parts = [table.as_csv() for table in self.tables]
        return "\n\n".join([*parts, _csv([[note] for note in self._notes])])
