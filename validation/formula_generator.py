"""Seeded random formulas in R's grammar, and a table that has their columns."""

import random
import re

import numpy as np
import pandas as pd

# Each <name> is replaced by one of its choices. Operators are joined without brackets, so that the
# two parsers must agree on their precedence.
GRAMMAR = {
    "column": ["a", "b", "p", "k"],
    "constant": ["2", "3", "0.5", "1.5", "2L", "1e1", ".25", "pi"],
    "number": [
        *["<column>"] * 6,
        *["<number> <arithmetic> <number>"] * 3,
        *["<number> <arithmetic> <constant>"] * 2,
        "<constant> * <number>",
        "<number> <division> <constant>",
        "<number> <division> p",
        "<column><power>",
        "(<number>)<power>",
        "2^-<column>",
        "p^0.5^2",
        "-<number>",
        "+<column>",
        "(<number>)",
        "(<logical>) * <column>",
        "<column> + k %in% <set>",
        "<column> * k %in% <set>",
        *["<function>"] * 3,
    ],
    "arithmetic": ["+", "-", "*"],
    "division": ["/", "%%", "%/%"],
    "power": ["^2", "**2", "^3"],
    "function": [
        "<of_positive>(p)",
        "<of_any>(<number>)",
        "<of_any>(<number>)",
        "<of_small>(<column>)",
        "log(p, <base>)",
        "log(base = 3, p)",
        "log(2, x = p)",
        "round(<number>, <digits>)",
        "round(digits = 1, <column>)",
        "<extreme>(<number>, <number>)",
        "<extreme>(<column>, 0, <column>)",
        "ifelse(<logical>, <number>, <number>)",
        "ifelse(no = <column>, <logical>, <constant>)",
        "ifelse(y = <column>, n = 0, t = <logical>)",
        "as.numeric(<logical>)",
        "as.numeric(d)",
    ],
    "of_positive": ["log", "log2", "log10", "log1p", "sqrt"],
    "of_any": ["abs", "sign", "floor", "ceiling", "round", "sin", "cos"],
    "of_small": ["exp", "expm1", "tan"],
    "base": ["2", "10", "base = 5", "b = 2"],
    "digits": ["1", "digits = 1", "dig = 2", "-1", "0"],
    "extreme": ["pmin", "pmax"],
    "logical": [
        *["<number> <comparison> <number>"] * 2,
        *["<column> <comparison> <threshold>"] * 3,
        *["<logical> <connective> <logical>"] * 3,
        "!<logical>",
        "!(<logical>)",
        "(<logical>)",
        "l",
        "l == <flag>",
        "k %in% <set>",
        "-k %in% -2:0",
        "k %% 2 == 0",
        "k == '2'",
        "g <comparison> 'v'",
        "f != 'mid'",
        "g %in% c('u', \"w\")",
        "f %in% c('low', 'high')",
        "d <comparison> '2020-03-01'",
    ],
    "comparison": ["<", "<=", ">", ">=", "==", "!="],
    "threshold": ["0", "1", "2", "0.5"],
    "connective": ["&", "|"],
    "flag": ["T", "F", "TRUE", "FALSE"],
    "set": ["1:3", "3:2", "c(0, 2)", "c(0:1, 4)", "c('1', '3')", "2", "(1:2 * 2)", "c(1, NA)"],
    "smooth": ["a", "b", "p", "log(p)", "a + b", "as.numeric(d)"],
    "learned": [
        "poly(<smooth>, <degree>)",
        "poly(<column>, 2, raw = <flag>)",
        "poly(degree = 2, x = <column>)",
        "scale(<smooth>)",
        "scale(<column>, <centre>)",
        "scale(<column>, <centre>, <spread>)",
        "scale(<column>, scale = <spread>)",
        "scale(<column>, cent = <centre>, <spread>)",
        "<spline>(<smooth>, <df>)",
        "<spline>(<smooth>, <df>)",
        "<spline>(a, knots = <knots>)",
        "<spline>(a, NULL, <knots>)",
        "<spline>(b, df = 5, <intercept> = <flag>)",
        "<spline>(a, 4, <boundary> = <ends>)",
        "bs(<smooth>, df = 4, <order>)",
        "bs(<smooth>)",
        "ns(<smooth>, 2)",
        "bs(<extreme>(a, 0), df = 6)",
    ],
    "degree": ["1", "2", "3", "degree = 2", "deg = 3"],
    "centre": ["T", "FALSE", "5", "-1"],
    "spread": ["TRUE", "F", "2", "0.5"],
    "spline": ["bs", "ns"],
    "df": ["4", "df = 3", "df = 5"],
    "knots": ["0", "c(-0.5, 0.5)", "c(0.4, -0.2)", "-1:1 / 2", "0:1"],
    "intercept": ["intercept", "int"],
    "boundary": ["Boundary.knots", "Bound"],
    "ends": ["c(-4, 4)", "c(-1, 1)"],
    "order": ["degree = 1", "deg = 2"],
    "factor": [
        *["g", "h", "f", "l"] * 2,
        "factor(k)",
        "as.factor(k %% 3)",
        "factor(<logical>)",
        "factor(g, levels = c('w', 'u', 'v'))",
        "factor(k, 4:0)",
        "factor(g, <labels> = c('C', 'A', 'B'))",
        "factor(f, labels = 1:3)",
        "factor(k, 0:4, c('x', 'x', 'y', 'z', 'z'))",
        "factor(lev = c('q', 'p'), h, c('Q', 'P'))",
        "factor(g, ordered = <flag>)",
        "ordered(<levelled>)",
        "factor(ordered(g), labels = 1:3)",
        "relevel(factor(<levelled>), <reference>)",
        "relevel(f, <reference>)",
        "relevel(factor(k), ref = '2')",
        "relevel(factor(g), 'w')",
        "ifelse(<logical>, 'yes', 'no')",
        *["<cut>"] * 5,
    ],
    "labels": ["labels", "lab"],
    "levelled": ["g", "k", "f"],
    "reference": ["2", "ref = 3", "r = 1"],
    "cut": [
        "cut(<column>, <intervals>)",
        "cut(<column>, <intervals>, right = <flag>)",
        "cut(a, c(-Inf, 0, Inf))",
        "cut(k, c(0, 2, 4), <lowest> = <flag>, right = <flag>)",
        "cut(k, breaks = c(4, -1, 1), labels = c('few', 'many'))",
        "cut(k, 0:2 * 2 - 0.5, labels = FALSE)",
        "cut(b, c(-9, -0.5, 0.5, 9), ordered = TRUE)",
    ],
    "intervals": ["2", "3", "breaks = 3"],
    "lowest": ["include.lowest", "include"],
    "gappy": [
        "m",
        "s",
        "is.na(<with_gaps>)",
        "I(!is.na(<with_gaps>) & <logical>)",
        "ifelse(is.na(m), <number>, m)",
        "ifelse(is.na(s), 'none', s)",
        "ifelse(<logical>, m, 0)",
        "ifelse(k > 0, <column>, NA)",
        "I(m > 0 <connective> <logical>)",
        "I(s %in% c('x', <NA>))",
        "<extreme>(m, <column>, na.rm = <flag>)",
        "cut(m, c(-9, 0, 9))",
    ],
    "with_gaps": ["m", "s"],
    "NA": ["NA", "'z'"],
    "variable": [
        *["<column>"] * 2,
        *["I(<number>)"] * 3,
        *["I(<logical>)"] * 2,
        *["<function>"] * 2,
        *["<learned>"] * 3,
        *["<factor>"] * 3,
    ],
    "simple": ["a", "b", "p", "g", "h", "l"],
    "terms": [
        *["<simple>"] * 5,
        *["<terms> <joint> <terms>"] * 4,
        "(<terms>)",
        "(<terms> + <terms>)",
        "(<simple> + <simple> + <terms>)^2",
    ],
    "joint": ["+", "+", "-", "*", "*", ":", "/", "%in%"],
    "start": [*[""] * 8, "0 + ", "-1 + ", "1 + "],
    "end": [
        *[""] * 12,
        *[" - 1", " + 0", " - (1)", " + (0)", " - 0", " + -1", " - (a - 1)", " - 1 + 1"],
        " + offset(log(p))",
        " + offset(<number>)",
    ],
    "right": [
        *["<variable>"] * 4,
        *["<variable> + <variable>"] * 2,
        "<variable> * <simple>",
        *["<terms> <joint> <terms>"] * 2,
        "<gappy> + <simple>",
    ],
}
_DEEPEST = 6


def _expanded(text, rng, depth=0):
    def choose(found):
        choices = GRAMMAR[found[1]]
        if depth >= _DEEPEST:
            choices = [one for one in choices if "<" + found[1] not in one]
        return _expanded(rng.choice(choices), rng, depth + 1)

    return re.sub(r"<(\w+)>", choose, text)


def formulas(seed):
    """Yield distinct formulas without end."""
    rng, seen = random.Random(seed), set()
    while True:
        text = _expanded("y ~ <start><right><end>", rng)
        if len(text) <= 120 and text not in seen:
            seen.add(text)
            yield text


def table(seed, count):
    """Return rows of numbers, text, booleans and dates. Only `m` and `s` have missing values."""
    rng = np.random.default_rng(seed)

    def levels(*values):
        return rng.permutation(np.resize(np.array(values, dtype=object), count))

    a, b, m, y = rng.normal(size=(4, count)).round(2)
    return pd.DataFrame(
        {
            "y": y,
            "a": a,
            "b": b,
            "p": rng.uniform(0.2, 5, count).round(2),
            "k": levels(0, 1, 2, 3, 4),
            "g": levels("u", "v", "w"),
            "h": levels("p", "q"),
            "f": levels("low", "mid", "high"),
            "l": levels("TRUE", "FALSE"),
            "d": np.datetime64("2020-01-01") + rng.integers(120, size=count),
            "m": np.where(np.arange(count) % 9 == 2, np.nan, m),
            "s": np.where(np.arange(count) % 11 == 4, None, levels("x", "y", "z")),
        }
    )
