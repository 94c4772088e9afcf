"""Terms whose values are R's. Any warning fails a test, unless it is expected."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import penreg
from penreg import PenregWarning
from tests.support import fit

lm = penreg.SparseLM.from_formula


def last_column(term, data):
    return lm(f"y ~ {term}", data).exog.iloc[:, -1].tolist()


@pytest.mark.parametrize(
    ("term", "in_r"),
    [
        ("I(x + 1 %in% c(2, 3))", [1, 2, 3, 4, 5]),
        ("I(x * x %in% c(2, 3))", [0, 2, 3, 0, 0]),
        ("I(x %in% c('1', '2'))", [1, 1, 0, 0, 0]),
        ("I(x %in% 1:2 + 1)", [2, 2, 1, 1, 1]),
        ("I(x %in% -1:2)", [1, 1, 0, 0, 0]),
        ("I(2 * x %% 3)", [2, 4, 0, 2, 4]),
        ("I(-x %/% 2)", [-1, -1, -2, -2, -3]),
        ("I(-x^2)", [-1, -4, -9, -16, -25]),
        ("I(x^-1)", [1, 1 / 2, 1 / 3, 1 / 4, 1 / 5]),
        ("I(x + !x > 2)", [2, 3, 3, 4, 5]),
        ("I(x == 1 | x > 2 & x < 4)", [1, 0, 1, 0, 0]),
        ("I(x == '2')", [0, 1, 0, 0, 0]),
        ("scale(x, 5, 2)", [-2, -1.5, -1, -0.5, 0]),
        ("scale(x, cent=5, 2)", [-2, -1.5, -1, -0.5, 0]),
        ("scale(x)", np.arange(-2, 3) / np.sqrt(2.5)),
        ("scale(x, F)", np.arange(1, 6) / np.sqrt(55 / 4)),
        ("round(x / 10 + 0.05, 1)", [0.2, 0.2, 0.3, 0.4, 0.6]),
        ("ifelse(no=0, x > 3, x)", [0, 0, 0, 4, 5]),
        ("cbind(-x, x=x)", [1, 2, 3, 4, 5]),
    ],
)
def test_values(five, term, in_r):
    assert_allclose(last_column(term, five), in_r, atol=1e-14)


@pytest.mark.parametrize(
    ("term", "in_r"),  # R: fitted(lm(y ~ term))
    [
        ("ns(x, df=2)", [1.1820268, 2.2975143, 3.2409178, 3.8975143, 4.3820268]),
        ("cut(x, c(0, 2, 5))", [2, 2, 11 / 3, 11 / 3, 11 / 3]),
        ("I(x %in% 1:3)", [2, 2, 2, 4.5, 4.5]),
        ("poly(x, 1, raw=T)", [1.4, 2.2, 3, 3.8, 4.6]),
        ("factor(g, labels=c('A', 'B', 'C'))", [3, 3.5, 2, 3, 3.5]),
    ],
)
def test_fits(five, term, in_r):
    res = lm(f"y ~ {term}", five).fit(0)
    assert_allclose(res.fittedvalues, in_r, rtol=1e-6)
    assert_allclose(res.predict(five[3:]), in_r[3:], rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("x - (1)", ["x"]),
        ("x + (0)", ["x"]),
        ("0 + x - (y > 9) - (0)", ["Intercept", "x"]),
        ("0 + I(x %in% 1:3)", ["I(x %in% 1:3)[False]", "I(x %in% 1:3)[True]"]),
        ("0 + cut(x, 2)", ["cut(x, 2)[(0.996,3]]", "cut(x, 2)[(3,5]]"]),
    ],
)
def test_names(five, terms, names):
    assert lm(f"y ~ {terms}", five).exog_names == names


def test_a_column_comes_before_a_constant(five):
    assert last_column("I(x * T)", five.assign(T=2)) == [2, 4, 6, 8, 10]


def test_standardize_still_divides_by_n(five):
    assert_allclose(last_column("standardize(x)", five), np.arange(-2, 3) / np.sqrt(2))


@pytest.mark.parametrize("unit", ["s", "ns", "date"])
def test_dates_count_days(five, unit):
    days = pd.date_range("2020-01-01", periods=5)
    data = five.assign(date=days.date if unit == "date" else days.as_unit(unit))
    assert last_column("as.numeric(date)", data) == [18262, 18263, 18264, 18265, 18266]


def test_times_count_seconds_on_new_rows_too(five):
    data = five.assign(time=pd.date_range("1970-01-01", periods=5, freq="12h"))
    assert last_column("as.numeric(time)", data) == [0, 43200, 86400, 129600, 172800]
    res = fit("y ~ as.numeric(time)", data)
    assert_allclose(res.predict(data[::2]), res.fittedvalues[::2])


@pytest.mark.parametrize("term", ["relevel(k, ref=2)", "relevel(factor(n), 2)"])
def test_relevel_takes_a_position(five, term):
    data = five.assign(n=[0, 1, 2, 0, 1], k=pd.Categorical([0, 1, 2, 0, 1]))
    assert [name[-2] for name in lm(f"y ~ {term}", data).exog_names[1:]] == ["0", "2"]


def test_cut_keeps_its_breaks(five):
    res = lm("y ~ cut(x, 2)", five).fit(0)
    assert_allclose(res.predict({"x": [4, 4.5, 1, 9]}), [4.5, 4.5, 2, np.nan])


@pytest.mark.parametrize(
    ("term", "in_r"),  # m is NA, 2, NA, 4, 5
    [
        ("is.na(m)", [1, 0, 1, 0, 0]),
        ("ifelse(is.na(m), 0, m)", [0, 2, 0, 4, 5]),
        ("ifelse(x > 3, m, -1)", [-1, -1, -1, 4, 5]),
        ("I(m %in% c(2, 4))", [0, 1, 0, 1, 0]),
        ("I(m > 4 | x < 4)", [1, 1, 1, 0, 1]),
        ("I(!is.na(m) & m > 3)", [0, 0, 0, 1, 1]),
        ("pmax(m, 3, na.rm=T)", [3, 3, 3, 4, 5]),
    ],
)
def test_a_guarded_missing_value_keeps_its_row(five, term, in_r):
    data = five.assign(m=[np.nan, 2, np.nan, 4, 5])
    assert last_column(term, data) == in_r
    res = fit(f"y ~ {term}", data, missing="raise")
    assert_allclose(res.predict(data[:1]), res.fittedvalues[:1])


@pytest.mark.parametrize(
    "terms",
    [
        "m + is.na(m)",
        "ifelse(m > 3, 1, 0)",
        "ifelse(np.abs(m) > 3, 1, 0)",
        "I(m > 3 & x > 0)",
        "ifelse(x > 1, x, NA)",
        "cut(x, c(1, 3, 5))",
    ],
)
def test_a_missing_term_drops_its_row(five, terms):
    data = five.assign(m=[np.nan, 2, 3, 4, 5])
    res = fit(f"y ~ {terms}", data)
    assert res.fittedvalues.index.tolist() == [1, 2, 3, 4]
    assert res.predict(data).isna().tolist() == [True, False, False, False, False]


@pytest.mark.parametrize(
    "response",
    ["Surv(event=e, s, t)", "Surv(time2=t, s, e)", "Surv(t, e, time=s)", "Surv(s, t, ev=e)"],
)
def test_surv_matches_its_arguments(frame, response):
    data = frame.assign(s=frame.b.abs() / 9, t=1 + frame.y.abs(), e=frame.c > -1)
    found, expected = (
        fit(f"{left} ~ a", data, family="cox").params for left in (response, "Surv(s, t, e)")
    )
    assert_allclose(found, expected)


def test_the_names_in_cbind_do_not_order_it(five):
    found, expected = (
        fit(f"{left} ~ g", five, family="binomial").params
        for left in ("cbind(event=x, time=y)", "cbind(x, y)")
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + b > 0", "term of its own"),
        ("y ~ a + b + -b", "R keeps it"),
        ("y ~ a:b + a:g", "includes a. R leaves that out"),
        ("y ~ I(a - a[1])", "counts from 0"),
        ("y ~ I(round(a) %in% range(0, 2))", "Python's"),
        ("y ~ relevel(round(abs(a)), 1)", "position"),
        ("y + c ~ a", "R fits their sum"),
    ],
)
def test_a_meaning_that_is_not_rs_gets_a_warning(frame, formula, message):
    with pytest.warns(PenregWarning, match=message):
        lm(formula, frame)


@pytest.mark.parametrize("terms", ["a:g", "g/a", "g:h", "a:g + a:h", "0 + g:a + b", "(a+g+h)^2"])
def test_usual_interactions_get_none(frame, terms):
    lm(f"y ~ {terms}", frame.assign(h=frame.c > 0))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(1 < x < 3)", "Join comparisons"),
        ("I(x == c(1, 2))", "not recycled"),
        ("I(x:y)", "two numbers"),
        ("x %% 2", r"goes in I\(\)"),
        ("cut(x, 2, labels=c('a'))", "1 labels for 2 intervals"),
        ("factor(g, labels=c('a', 'b'))", "2 labels for 3 levels"),
        ("factor(g, exclude='u')", "exclude"),
        ("log(x, base=2, base=3)", "given twice"),
        ("C(g, 'contr.sum')", "patsy's contrasts"),
        ("as.numeric(factor(g))", "ambiguous"),
        ("I(log(x - 2) > 0)", "undefined"),
    ],
)
def test_refusals(five, term, message):
    with pytest.raises(ValueError, match=message):
        lm(f"y ~ {term}", five)


@pytest.mark.parametrize("name", ["is.finite", "as.Date", "mean"])
def test_the_advice_for_an_unknown_function_is_python(five, name):
    with pytest.raises(ValueError, match="eval_env") as refusal:
        lm(f"y ~ {name}(x)", five)
    ast.parse(re.search(r"eval_env=\{.*?\}", str(refusal.value))[0])


@pytest.mark.parametrize(
    "term", ["x.apply(lambda v: v * k)", "I([v * k for v in x])", "I([k * x[i] for i in range(5)])"]
)
def test_inner_scopes_see_the_formulas_names(five, term):
    assert lm(f"y ~ {term}", five, eval_env={"k": 2}).exog.iloc[:, -1].tolist() == [2, 4, 6, 8, 10]


def test_new_terms_are_saved_as_built_in(frame, tmp_path):
    data = frame.assign(
        m=frame.c.where(frame.c > -1), day=pd.date_range("2020-01-01", periods=len(frame))
    )
    terms = (
        "ns(a, 3) + cut(b, 3) + scale(c, 1, 2) + ifelse(is.na(m), 0, m) + as.numeric(day) + "
        "factor(g, labels=1:3) + I(round(a) %in% 0:1 & !b > 0)"
    )
    res = fit(f"y ~ {terms}", data, lam=0.001)
    res.save(tmp_path / "fit.penreg", inference=None)
    assert_allclose(penreg.load(tmp_path / "fit.penreg").predict(data[:9]), res.fittedvalues[:9])


@pytest.mark.parametrize("term", ["poly(a, b, degree=2)", "poly(a, 1, degree=2)"])
def test_a_polynomial_of_several_arguments_is_refused(frame, term):
    with pytest.raises(ValueError, match="an argument too many"):
        penreg.SparseLM.from_formula(f"y ~ {term}", frame)
