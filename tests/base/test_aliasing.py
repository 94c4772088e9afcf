"""At lam=0, aliased columns are dropped, named and shown as NaN."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import penreg
from penreg import NoEstimateError, PenregWarning, SparseLM
from tests.every_model import CASES, table

DATA = table().assign(total=lambda rows: rows.a + 2 * rows.b + 1)


@pytest.mark.parametrize("name", ["linear", "logistic", "cox", "mixed", "mixture", "shadow"])
def test_the_fit_is_that_without_the_column(name):
    case = CASES[name]
    data = case.data().assign(total=DATA.total)
    res = case.model(data, "y ~ a + b + total + c").fit(0)
    expected = case.model(data, "y ~ a + b + c").fit(0)
    assert res.aliased == ["total"] and np.isnan(res.params.loc["total"]).all()
    assert_allclose(res.params.drop("total"), expected.params, rtol=1e-5)
    assert_allclose(res.bse.drop("total"), expected.bse, rtol=1e-5)
    assert res.aic == pytest.approx(expected.aic)
    text = " ".join(res.summary().as_text().split())
    assert "Aliased, and so dropped: 'total'" in text and "nan" not in text.split()
    if name != "shadow":
        assert_allclose(res.predict(data), expected.predict(data), rtol=1e-5)


def test_it_is_least_squares_on_the_earlier_columns():
    model = SparseLM.from_formula("y ~ total + a + b + g", DATA)
    ols = smf.ols("y ~ total + a + g", DATA).fit()
    for res in (model.fit(0), model.fit_path().at(0)):
        assert res.aliased == ["b"] and res.df_resid == ols.df_resid
        assert_allclose(res.conf_int().drop("b"), ols.conf_int())
        assert_allclose(res.wald_test_terms().table, ols.wald_test_terms(scalar=True).table)
        assert_allclose(*(one.get_prediction(DATA).summary_frame() for one in (res, ols)))


def test_an_empty_cell_is_aliased_and_a_prediction_for_it_warns(tmp_path):
    data = DATA.assign(h=np.where(DATA.c > 0, "p", "q"))
    empty = (data.g == "w") & (data.h == "q")
    res = SparseLM.from_formula("y ~ g * h", data[~empty]).fit(0)
    assert res.aliased == ["g[T.w]:h[T.q]"] and not res.constant_columns
    res.save(tmp_path / "fit.penreg")
    for one in (res, penreg.load(tmp_path / "fit.penreg")):
        assert_allclose(one.predict(data[~empty]), res.fittedvalues)
        with pytest.warns(PenregWarning, match=f"In {empty.sum()} of these rows, the aliased"):
            one.predict(data)


def test_bounds_and_too_few_rows_still_have_no_estimate():
    with pytest.raises(NoEstimateError, match="linear combination"):
        SparseLM.from_formula("y ~ a + b + total", DATA, bounds=(0, None)).fit(0)
    with pytest.raises(NoEstimateError, match="only 3 rows"):
        SparseLM.from_formula("y ~ a + b + c + z", DATA[:3]).fit(0)
