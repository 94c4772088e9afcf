"""The example of a new model in CONTRIBUTING.md gets what it promises from base/."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso
from sklearn.preprocessing import StandardScaler

import penreg
from tests.every_model import CASES, table

PAGE = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text("utf-8")
SOURCE = re.search(r"## A model.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(scope="module")
def subagging():
    exec(SOURCE, scope := {"__name__": __name__})
    return scope["Subagging"]


def predictions(X, y, lam, new):
    """The same average of half-samples, by scikit-learn."""
    rng, total = np.random.default_rng(0), 0
    for _ in range(10):
        half = np.sort(rng.permutation(len(y))[: len(y) // 2])
        scale = StandardScaler().fit(X[half]).transform
        total += Lasso(lam, tol=1e-12).fit(scale(X[half]), y[half]).predict(scale(new))
    return total / 10


def test_it_uses_no_private_name():
    assert not re.search(r"(?<![\w])_\w", SOURCE)


def test_its_cross_validation_is_that_of_a_loop_over_the_folds(subagging):
    X, y, folds = table()[["a", "b", "c"]].to_numpy(), table().y.to_numpy(), np.arange(120) % 3
    res = subagging(y, X).fit(cv=folds, lams=[1, 0.3, 0.03])
    for lam, mean in res.cv.table["mean"].items():
        held = [folds == k for k in range(3)]
        errors = [y[out] - predictions(X[~out], y[~out], lam, X[out]) for out in held]
        assert mean == pytest.approx(np.mean(np.square(errors)), rel=1e-7)
    assert res.lam == res.cv.table["mean"].idxmin()
    np.testing.assert_allclose(res.predict(X), predictions(X, y, res.lam, X), atol=1e-7)


@pytest.mark.parametrize("name", ["linear", "logistic", "multinomial", "cox"])
def test_it_has_a_summary_and_is_saved(subagging, name, tmp_path):
    case = CASES[name]
    model = subagging.from_formula(case.formula("y ~ ."), data := case.data(), **case.options)
    res = model.fit(cv=3, n_lams=5, lam_min_ratio=0.1)
    assert all(text in res.summary().as_text() for text in ("Subagging Results", "3-fold CV"))
    res.save(tmp_path / "fit.penreg")
    loaded = penreg.load(tmp_path / "fit.penreg")
    assert pd.DataFrame(loaded.predict(data)).equals(pd.DataFrame(res.predict(data)))
    assert loaded.summary().as_text() == res.summary().as_text()
    assert loaded.path.params.equals(res.path.params) and loaded.cv.lam_min == res.lam


def test_it_keeps_the_meaning_of_residuals_df_and_the_paths_end(subagging):
    data = CASES["cox"].data()
    cox = subagging.from_formula("Surv(y, dead) ~ .", data, family="cox").fit(0.05)
    assert abs(cox.resid.sum()) < 1e-10 and cox.predict_survival(data).le(1).all().all()
    model = subagging.from_formula("y ~ a + b + c", table())
    assert model.fit_path(max_selected=1).stop_reason.startswith("capped")
    ridge = subagging.from_formula("y ~ a + b + c", table(), penalty="ridge").fit(100)
    assert not hasattr(ridge, "aic") and "AIC" not in ridge.summary().as_text()
