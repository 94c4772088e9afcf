"""New rows and summaries, against every model."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import penreg
from tests.inputs.support import SHADOWS_REMINDERS, scores

pytestmark = SHADOWS_REMINDERS


def test_prediction_goes_by_name(case, data):
    res = case.fit(data)
    whole, new = scores(res, data), data.drop(columns="y").iloc[::-1, ::-1].assign(extra="x")
    np.testing.assert_allclose(scores(res, new).sort_index(), whole, atol=1e-12)
    np.testing.assert_allclose(scores(res, new.iloc[:1]), whole.iloc[-1:], atol=1e-12)
    np.testing.assert_allclose(scores(res), whole, atol=1e-12)
    assert res.fittedvalues.equals(res.predict())
    gaps = scores(res, data.assign(c=data.c.where(data.index != 4)))
    assert np.flatnonzero(pd.DataFrame(gaps).isna().any(axis=1)).tolist() == [4]
    with pytest.raises(ValueError, match="no column 'b'"):
        res.predict(data.drop(columns="b"))
    unseen = data.assign(g=data.g.where(data.index != 2, "new"))
    with pytest.raises(ValueError, match="'new'"):
        res.predict(unseen)
    assert np.flatnonzero(
        pd.DataFrame(res.predict(unseen, unseen="nan")).isna().any(axis=1)
    ).tolist() == [2]


def test_an_offset_is_read_again_or_asked_for(case, data):
    if case.options.get("family") == "multinomial" or case.kind is penreg.SparseDWD:
        pytest.skip("One offset for all the classes changes nothing.")
    data = data.assign(known=data.c / 4)
    named, given = (
        case.fit(data, offset="known"),
        case.fit(data, "y ~ . - known", offset=data.known.to_numpy()),
    )
    np.testing.assert_allclose(
        named.predict(data), given.predict(data, offset=data.known), atol=1e-9
    )
    assert not np.allclose(named.predict(data.assign(known=data.a)), named.predict(data))
    with pytest.raises(ValueError, match="offset"):
        given.predict(data)


def test_markup_in_names_is_text_in_every_summary(case, data):
    res = case.fit(data.rename(columns={"a": "<b>x</b>", "b": "=1+1", "g": "a_b&c"}))
    plain = {"inference": None} if hasattr(res, "inference") else {}
    summary = res.summary(**plain)
    assert "&lt;b&gt;x" in summary.as_html() and "<b>x" not in summary.as_html()
    assert r"a\_b\&c" in summary.as_latex() and "a_b&c" not in summary.as_latex()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)
