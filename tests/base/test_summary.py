import csv
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary

from penreg import MCP, SparseLM
from tests.support import fit


def test_what_it_says(frame):
    res = fit("y ~ .", frame, "cv1se", penalty=MCP(2.5))
    summary = res.summary(None)
    assert isinstance(summary, Summary)
    words = " ".join(str(summary).split())
    for fact in [
        "Penalty: MCP(gamma=2.5)",
        "Convention: ncvreg",
        "Chosen by: 10-fold CV (1 SE)",
        "No. Observations: 80",
        f"Selected: {len(res.selected)} of 5",
        f"BIC: {res.bic:.2f}",
    ]:
        assert fact in words
    rows = {row[0]: row[1:] for row in summary.tables[1].data[1:]}
    assert list(rows) == ["Intercept", *res.selected]
    expected = [res.params["a"], res.params["a"] * frame.a.std(ddof=0)]
    assert list(map(float, rows["a"])) == pytest.approx(expected, rel=1e-3)
    assert max(map(len, str(summary).splitlines())) == 78


def test_it_stays_short_with_twenty_thousand_columns():
    X = np.random.default_rng(0).normal(size=(30, 20_000))
    res = SparseLM(2 * X[:, 99], X, penalty="ridge").fit(1.0)
    text = str(res.summary())
    assert len(text.splitlines()) < 80
    assert "50 largest of the 20,000" in text and "x100 " in text
    assert len(res.summary(max_rows=3).tables[1].data) == 5


@pytest.fixture
def awkward(frame):
    names = {"a": "<b>x</b>", "b": "a_b&c", "c": "=1+1", "y": "-y,$"}
    return fit("`-y,$` ~ .", frame.rename(columns=names).assign(**{"<i>": 1}), 1e-4).summary()


def test_names_are_text_in_html(awkward):
    page = ElementTree.fromstring(f"<div>{awkward._repr_html_()}</div>")
    assert {"<b>x</b>", "a_b&c", "=1+1"} <= {cell.text for cell in page.iter("th")}
    assert not [*page.iter("b"), *page.iter("i")]
    assert "<b>" not in awkward.tables[1].as_html()


def test_names_are_text_in_latex(awkward):
    latex = awkward.as_latex()
    for name in (r"\textless{}b\textgreater{}x", r"a\_b\&c", r"-y,\$", "g{[}T.v{]}"):
        assert name in latex


def test_names_are_text_in_csv(awkward):
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(awkward.as_csv())) if row}
    assert "'=1+1" in rows
    assert rows["Dep. Variable:"][0] == "'-y,$"
    assert float(rows["a_b&c"][0]) < 0
