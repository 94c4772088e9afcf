import io
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import penreg
from penreg import PenregWarning
from tests.support import fit

lm = penreg.SparseLM.from_formula
TWINS = [
    unicodedata.normalize("NFD", "Le Pré"),
    *(f"Le{space}Pré" for space in ["\xa0", "\u202f", "\t", "  ", " \u200b"]),
    "LE PRÉ",
    "Le Pré\u3000",
]


@pytest.mark.parametrize("twin", TWINS)
@pytest.mark.parametrize("term", ["g", "factor(g)"])
def test_levels_that_look_alike_are_named(frame, twin, term):
    frame["g"] = frame.g.map({"u": "Aix", "v": "Le Pré", "w": twin})
    with pytest.warns(PenregWarning, match="differ only in case, spaces or Unicode") as caught:
        assert len(lm(f"y ~ {term}", frame).exog_names) == 3
    (message,) = (str(one.message) for one in caught)
    assert repr(twin) in message and "'Le Pré'" in message and "Aix" not in message


def test_a_number_looks_like_its_text(five):
    with pytest.warns(PenregWarning, match="differ only.* 1, '1'"):
        lm("y ~ C(g)", five.assign(g=[1, "1", "a", "a", 1]))


def test_an_event_that_is_not_rs_is_named():
    data = pd.DataFrame({"y": ["no"] * 3 + ["Yes", "no"] + ["Yes"] * 3, "x": [0] * 4 + [1] * 4})
    with pytest.warns(PenregWarning, match="has the event 'no'.* R's .* 'Yes'"):
        res = fit("y ~ x", data, lam=0, family="binomial")
    assert res.params["x"] == pytest.approx(-np.log(9), rel=1e-5)
    res = fit("factor(y, c('no', 'Yes')) ~ x", data, lam=0, family="binomial")
    assert res.params["x"] == pytest.approx(np.log(9), rel=1e-5)


def test_a_reference_that_is_not_rs_is_named(five):
    data = five.assign(g=["no", "Yes", "no", "Yes", "no"])
    with pytest.warns(PenregWarning, match=r"reference level 'Yes'.* relevel\(g, ref='no'\)"):
        assert lm("y ~ g", data).exog_names == ["Intercept", "g[T.no]"]
    for terms in ("relevel(g, ref='no')", "0 + g", "C(g, Treatment('Yes'))"):
        lm(f"y ~ {terms}", data)
    lm("y ~ g", data.assign(g=pd.Categorical(data.g)))


def test_labels_go_to_the_levels_in_rs_order(five):
    data = five.assign(g=["no", "Yes", "no", "Yes", "no"])
    exog = lm("y ~ factor(g, labels=c('N', 'Y'))", data).exog
    assert exog.columns[1].endswith("[T.Y]") and exog.iloc[:, 1].tolist() == [0, 1, 0, 1, 0]


@pytest.mark.parametrize("formula", ["y ~ .", "a ~ y", "a ~ log(y)", "cbind(y, a) ~ 1"])
def test_a_footnote_is_the_cell_that_the_error_cites(formula):
    text = "y,a\n" + "".join(f"{k * 7 % 11}.5,{k}\n" for k in range(30)) + "Source: survey\n"
    with pytest.raises(ValueError, match="'Source: survey' in row 30"):
        lm(formula, pd.read_csv(io.StringIO(text)))


def test_a_polars_struct_matters_only_if_it_is_used(five):
    data = pl.DataFrame(five.to_dict("list")).with_columns(
        extra=pl.struct("x", "g"), pair=pl.concat_list("x", "x")
    )
    res = lm("y ~ x", data).fit(0)
    assert_allclose(res.params, [0.6, 0.8])  # R: lm(y ~ x)
    assert_allclose(res.predict(data), res.fittedvalues)
    with pytest.raises(ValueError, match="'extra' holds a dict"):
        lm("y ~ x + extra", data)
