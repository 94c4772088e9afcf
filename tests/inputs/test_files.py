"""Files as people save them, against every model."""

import io
from contextlib import suppress

import pandas as pd
import pytest

import penreg
from tests.inputs.support import SHADOWS_REMINDERS, assert_same

pytestmark = SHADOWS_REMINDERS


def _lines(data, **options):
    return data.to_csv(index=False, **options).splitlines()


def _read(lines, encoding="utf-8", **options):
    return pd.read_csv(io.BytesIO("\r\n".join(lines).encode(encoding)), **options)


def test_a_file_with_a_mark_and_blank_rows_gives_the_clean_fit(case, data):
    head, *rows = _lines(data)
    lines = ["", head, *rows[:9], "", "," * head.count(","), *rows[9:], "," * head.count(",")]
    assert_same(case.fit(_read(lines, "utf-8-sig")), case.fit(data))


MISREAD = {
    "sep=';'": lambda data: _read(_lines(data, sep=";")),
    'decimal=","': lambda data: _read(_lines(data, sep=";", decimal=",")[:2]),
    "takes decimal=": lambda data: _read(_lines(data, sep=";", decimal=","), sep=";"),
    r"sep='\\t'": lambda data: _read(_lines(data, sep="\t")),
    "skiprows": lambda data: _read(["Survey" + "," * (data.shape[1] - 1), *_lines(data)]),
    "above its header": lambda data: _read(["Survey of 2020", *_lines(data)]),
    "spaces or quotes": lambda data: _read([line.replace(",", ", ") for line in _lines(data)]),
    "stored as text": lambda data: _read([*_lines(data), *_lines(data)]),
    "missing in every row": lambda data: _read([f"{line}," for line in _lines(data)]),
}


@pytest.mark.parametrize("cause", MISREAD)
def test_a_misread_file_gets_its_cause(case, data, cause):
    with pytest.raises(ValueError, match=cause):
        case.fit(MISREAD[cause](data))


def test_a_mark_in_a_name_and_row_labels_as_a_predictor_are_named(case, data):
    marked = _read(_lines(data), "utf-8-sig").rename(columns={"a": "ï»¿a"})
    with pytest.raises(ValueError, match="byte-order mark"):
        case.fit(marked, "y ~ a + b")
    with pytest.warns(penreg.PenregWarning, match="index_col=0"):
        case.model(_read(data.to_csv().splitlines()))


def test_shifted_columns_and_blank_levels_are_warned_of(case, data):
    head, *rows = _lines(data.assign(last=1.5).round(2))
    with pytest.warns(penreg.PenregWarning, match="index_col=False"), suppress(ValueError):
        case.model(_read([head, *(f"{row}," for row in rows)]), "y ~ a")
    with pytest.warns(penreg.PenregWarning, match="decimal commas"), suppress(ValueError):
        case.model(_read(["y,a,b", "3,51,0,35,0,82", "1,2,3,4,5,6"]), "y ~ a")
    with pytest.warns(penreg.PenregWarning, match="level ' NA'"):
        case.model(data.assign(g=data.g.replace("u", " NA")))


def test_a_graph_of_an_unsplit_file_names_the_separator():
    with pytest.raises(ValueError, match="sep=';'"):
        penreg.GraphicalLasso(_read(["a;b", "1;2", "3;5", "2;2"]))


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-"])
def test_the_negative_amounts_of_accounts_are_named(case, data, form):
    amounts = [form.format(10 * value) for value in data.a.abs()]
    with pytest.raises(ValueError, match="'a' holds numbers stored as text"):
        case.model(data.assign(a=amounts))
