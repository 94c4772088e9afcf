import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import penreg
from penreg import SparseLM
from tests.support import fit


def names(formula, data, **options):
    return SparseLM.from_formula(formula, data, **options).exog_names


def assert_as_patsy(terms, data):
    expected = patsy.dmatrix(terms, data, return_type="dataframe")
    found = SparseLM.from_formula(f"y ~ {terms}", data).exog
    assert list(found.columns) == list(expected.columns)
    assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    "terms",
    [
        "a + g*b",
        "0 + g + a",
        "a:g - 1",
        "g/a",
        "(a + b + g)**2 - a:b",
        "C(g, Sum) + C(g, Treatment('v')):a",
        "C(g, levels=['w', 'v', 'u'])",
        "np.exp(a) + I(a**2) + I(b>0) + I(-a*1.5e-2)",
        "bs(a, df=5) + cr(b, df=4, constraints='center'):g + center(c) + standardize(np.abs(c))",
        "a.clip(0) + np.maximum(b,0).round(1)",
    ],
)
def test_columns_are_patsys(frame, terms):
    assert_as_patsy(terms, frame)


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "g", "h", "np.exp(c)"]),
    lambda inner: st.tuples(inner, st.sampled_from("+*:/"), inner).map(
        lambda parts: "({} {} {})".format(*parts)
    ),
    max_leaves=5,
)


@given(EXPRESSIONS, st.sampled_from(["", " - 1", " - a"]))
def test_random_formulas_are_patsys(terms, ending):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30, 4)), columns=list("yabc"))
    assert_as_patsy(
        terms + ending, data.assign(g=np.tile(list("uvw"), 10), h=np.tile(list("pq"), 15))
    )


@pytest.mark.parametrize(
    ("short", "spelled"),
    [
        (".", "a + b + c + g"),
        (". - g", "a + b + c"),
        (". + a:b", "a + b + c + g + a:b"),
        (".**2", "(a + b + c + g)**2"),
        ("(a + b)^2", "a*b"),
        ("a + b %in% g", "a + b:g"),
        ("1", "a - a"),
    ],
)
def test_expansion(frame, short, spelled):
    assert names(f"y ~ {short}", frame) == names(f"y ~ {spelled}", frame)


def test_dot_leaves_out_columns_with_another_use(frame):
    data = frame.assign(w=1.5, o=0.1, n=2.0, fold=np.arange(80) % 4, y=np.exp(frame.y))
    model = SparseLM.from_formula("log(y) ~ . + offset(log(n))", data, weights="w", offset="o")
    res = model.fit(cv="fold")
    assert list(res.params.index) == ["Intercept", "g[T.v]", "g[T.w]", "a", "b", "c"]
    assert "fold" in model.exog_names
    assert res.predict(data.drop(columns=["fold", "w", "y"]).assign(later=1)).notna().all()


def test_factors_by_position_allow_for_a_fold_column(frame):
    data = frame.drop(columns="g").assign(fold=np.arange(80) % 4)
    res = SparseLM.from_formula("y ~ .", data, penalty_factor=[1, np.inf, 1]).fit(cv="fold")
    assert res.params["b"] == 0 != res.params["a"]


@pytest.mark.parametrize("spelled", [False, True])
def test_twenty_thousand_columns(spelled):
    X = np.random.default_rng(0).normal(size=(30, 20_000))
    data = pd.DataFrame(X).add_prefix("v")
    terms = " + ".join(data.columns) if spelled else "."
    res = fit(f"y ~ {terms}", data.assign(y=3 * X[:, 777]), lam=0.5)
    assert res.selected == ["v777"]


@pytest.mark.parametrize(
    "name", ["a b", "HLA-A", "1377", "class", "C", "größe", 7, "F.Under", "x~y", "np"]
)
@pytest.mark.parametrize("way", [". - g", "`{}` + b + c", "Q('{}') + b + c"])
def test_awkward_names(frame, name, way):
    data = frame.rename(columns={"a": name})
    res, plain = fit(f"y ~ {way.format(name)}", data), fit("y ~ a + b + c", frame)
    assert list(res.params.index) == ["Intercept", name, "b", "c"]
    assert_allclose(res.params, plain.params)
    assert_allclose(res.predict(data), plain.fittedvalues)


def test_awkward_names_inside_calls(frame):
    data = frame.rename(columns={"a": "F.Under", "b": "x y", "g": "class", "c": "C"})
    found = fit("y ~ exp(F.Under) + np.abs(`x y`) + C(class) + C", data).params
    assert list(found.index[1:]) == [
        "C(class)[T.v]",
        "C(class)[T.w]",
        "exp(F.Under)",
        "np.abs(`x y`)",
        "C",
    ]
    assert_allclose(found, fit("y ~ np.exp(a) + np.abs(b) + g + c", frame).params)


@pytest.mark.parametrize(
    ("r", "python"),
    [
        ("log(n)", "np.log(n)"),
        ("log(n, 2)", "np.log2(n)"),
        ("factor(n)", "C(n)"),
        ("as.factor(n)", "C(n)"),
        ("relevel(g, ref='w')", "C(g, Treatment('w'))"),
        ("relevel(factor(n), ref='2')", "C(n, Treatment(2))"),
        ("I((a > 0) + (b > 0))", "I(np.where(a > 0, 1, 0) + np.where(b > 0, 1, 0))"),
        ("I(-(a > 0)) + exp(b > 0)", "ifelse(a > 0, -1, 0) + ifelse(b > 0, exp(1), 1)"),
        ("I(a > 0 & !b > 0 | n == 1)", "I(np.where(a > 0, b <= 0, 0) + (n == 1) > 0)"),
        ("I(g %in% c('u', 'w'))", "I(g != 'v')"),
        ("I(n.astype(str) == '1')", "I(n == 1)"),
        ("pmax(a, 0, b)", "np.maximum(np.maximum(a, 0), b)"),
        ("I(2*n^2)", "I(2*n**2)"),
        ("ifelse(a > 0, a, 0)", "pmax(a, 0)"),
        ("poly(a, 2, raw=TRUE)", "a + I(a**2)"),
    ],
)
def test_r_habits(frame, r, python):
    data = frame.assign(n=np.arange(80) % 3 + 1)
    assert_allclose(*(SparseLM.from_formula(f"y ~ {terms}", data).exog for terms in (r, python)))


def test_poly_is_rs():
    # R: poly(c(1, 2, 4, 8), 2)
    expected = [
        [-0.5128776, -0.3263767, 0.04662524, 0.7926291],
        [0.5296271, -0.1059254, -0.7679594, 0.3442576],
    ]
    data = pd.DataFrame({"x": [1, 2, 4, 8], "y": 0.0})
    assert_allclose(SparseLM.from_formula("y ~ 0 + poly(x, 2)", data).exog.T, expected, atol=1e-7)


def test_small_integers_do_not_overflow(frame):
    data = frame.assign(n=np.arange(80, dtype=np.int8))
    assert SparseLM.from_formula("y ~ I(n**12)", data).exog.iloc[-1, 1] == pytest.approx(79.0**12)


def test_offset_term_is_the_option(frame):
    data = frame.assign(n=np.arange(1.0, 81))
    expected = fit("y ~ a", data, offset=np.log(data.n)).params
    assert_allclose(fit("y ~ offset(log(n)) + a", data).params, expected)
    assert_allclose(fit("y ~ a + b + offset(log(n)) - b", data).params, expected)


def test_a_power_of_one_term_warns(frame):
    with pytest.warns(penreg.PenregWarning, match=r"I\(a\^2\)"):
        assert names("y ~ a^2", frame) == ["Intercept", "a"]


def test_own_functions_are_passed_in(frame):
    with pytest.raises(ValueError, match="eval_env"):
        names("y ~ half(a)", frame)
    model = SparseLM.from_formula("y ~ half(a)", frame, eval_env={"half": lambda x: x / 2})
    assert_allclose(model.exog["half(a)"], frame.a / 2)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + b", "one ~"),
        ("y ~ a +", "lacks a term"),
        ("y ~ (a + b", "brackets"),
        ("y ~ a b", "Join terms"),
        ("y ~ a + (1 | g)", "Random effects .* QGaussianLMM"),
        ("y ~ a + y", "also among"),
        ("y ~ . - dosee", "Did you mean 'dose'"),
        ("y ~ HLA-A", "`HLA-A`"),
        ("y ~ a**0.5", "whole number"),
        ("y ~ a:offset(b)", "term of its own"),
        ("y ~ log(a)", r"log\(a\) is undefined"),
        ("y ~ I(a.mean())", "one value for each row"),
        ("y ~ relevel(g, ref='z')", "'u', 'v', 'w'"),
    ],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises(ValueError, match=message):
        names(formula, frame.assign(dose=1.0, **{"HLA-A": 1.0}))


@pytest.mark.parametrize("terms", [".**3", ".:.:."])
def test_a_huge_design_is_refused_with_its_size(terms):
    data = pd.DataFrame(np.zeros((2000, 5001))).rename(columns={0: "y"})
    with pytest.raises(penreg.DesignTooLargeError, match=r"2,000 rows and [\d,]+ columns.* GB"):
        names(f"y ~ {terms}", data)


def test_huge_factor_interactions_are_refused():
    codes = np.arange(6000) % 3000
    with pytest.raises(penreg.DesignTooLargeError):
        names("y ~ C(a):C(b):C(c)", pd.DataFrame({"y": 1.0, "a": codes, "b": codes, "c": codes}))


def test_values_for_each_row_belong_in_the_frame(frame):
    with pytest.raises(ValueError, match="Add it to the frame"):
        SparseLM.from_formula("y ~ I(a*v)", frame[::-1], eval_env={"v": frame.b})


def test_relevel_sets_the_event(frame):
    data = frame.assign(y=np.where(frame.y > 1, "yes", "no"))
    flipped, usual = (
        fit(f"{y} ~ a", data, family="binomial") for y in ("relevel(y, ref='yes')", "y")
    )
    assert_allclose(flipped.params, -usual.params)
