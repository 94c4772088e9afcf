"""`get_prediction` for penalized fits: CV+, and intervals for the mean that allow for bias."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import penreg
from penreg import NotAvailableError, PenalizedGLM, PenregWarning, SparseLM
from penreg.inference.conformal import Residuals
from tests.every_model import CASES, table

DATA, NEW = table(), table(200)[120:]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_cv_plus_is_that_of_the_article(family):
    data = DATA.assign(y=np.random.default_rng(0).poisson(np.exp(2 + DATA.a / 2)))
    res = PenalizedGLM.from_formula("y ~ a + b + g", data, family=family).fit(cv=4)
    lower, upper, power = [], [], 0.5 * (family == "poisson")
    for _, held in data.groupby(res.cv.folds):
        fit = PenalizedGLM.from_formula("y ~ a + b + g", data.drop(held.index), family=family).fit(
            res.lam
        )
        own, new = fit.predict(held).to_numpy(), fit.predict(NEW).to_numpy()
        margins = np.outer(np.abs(held.y - own) / own**power, new**power)
        lower.append(new - margins)
        upper.append(new + margins)
    # ⌊0.1·121⌋ = 12 and ⌈0.9·121⌉ = 109.
    expected = [np.sort(np.vstack(lower), axis=0)[11], np.sort(np.vstack(upper), axis=0)[108]]
    frame = res.get_prediction(NEW).summary_frame(0.1)
    assert_allclose(frame.iloc[:, 4:].T, np.maximum(expected, 0 if power else -np.inf), rtol=1e-5)
    assert_allclose(frame["mean"], res.predict(NEW))


@given(st.integers(1, 3000), st.sampled_from([0.01, 0.1, 0.5]), st.integers(0, 99))
def test_the_limits_hold_enough_residuals_and_few_more(count, alpha, seed):
    sizes = np.random.default_rng(seed).exponential(size=count)
    residuals = Residuals.of([(sizes, np.ones(count))], 1.0)
    (lower,), (upper,) = residuals.limits(np.zeros((1, 1)), np.ones((1, 1)), alpha)
    needed = np.ceil((1 - alpha) * (count + 1) - 1e-9)
    assert lower == -upper and np.isinf(upper) == (needed > count)
    assert min(needed, count) <= (sizes <= upper).sum() <= needed + count // 500


def test_with_enough_rows_the_mean_has_the_interval_of_least_squares():
    res = SparseLM.from_formula("y ~ a + b + c + g", DATA).fit(0.5)
    found, ols = res.get_prediction(NEW), smf.ols("y ~ a + b + c + g", DATA).fit()
    theirs, mean = ols.get_prediction(NEW).summary_frame(), res.predict(NEW)
    assert (found.method, found.obs_method) == ("debiased", "cv+")
    assert_allclose(found.se_mean, theirs.mean_se)
    expected = [
        np.minimum(theirs.mean_ci_lower, mean.to_numpy()),
        np.maximum(theirs.mean_ci_upper, mean.to_numpy()),
    ]
    assert_allclose(found.conf_int().T, expected)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_bayesian_interval_is_that_of_quadrature(form, intercept):
    rng, n = np.random.default_rng(0), 30
    X = (rng.normal(size=(n + 5, 50)) + 1) * rng.uniform(1, 9, 50)
    y = X[:n, :5].sum(axis=1) / 9 + rng.normal(size=n)
    res = SparseLM(y, form(X[:n]), penalty_factor=[0] + [1] * 49, intercept=intercept).fit(0.2)
    Z = (X - intercept * X[:n].mean(axis=0)) / X[:n].std(axis=0)
    F, K = np.column_stack([Z[:, 0], np.ones(n + 5)])[:, : 1 + intercept], Z[:, 1:] @ Z[:, 1:].T
    rest = np.eye(n) - F[:n] @ np.linalg.pinv(F[:n])
    logs, means, variances, df = [], [], [], n - F.shape[1]
    # A Gaussian process, on a grid that is uniform in the signal's share of the variance.
    for share in (np.arange(4000) + 0.5) / 4000:
        t = share / (1 - share) * n / np.trace(rest @ K[:n, :n])
        system = np.block([[np.eye(n) + t * K[:n, :n], F[:n]], [F[:n].T, 0 * F.T @ F]])
        cross, padded = np.hstack([t * K[n:, :n], F[n:]]), np.append(y, 0 * F[0])
        solved = np.linalg.solve(system, np.column_stack([padded, cross.T]))
        squares = padded @ solved[:, 0]
        logs.append(-np.linalg.slogdet(system)[1] / 2 - df / 2 * np.log(squares))
        means.append(cross @ solved[:, 0])
        variances.append(squares / (df - 2) * np.diag(t * K[n:, n:] - cross @ solved[:, 1:]))
    weights = np.exp(logs - np.max(logs))
    mean = np.average(means, axis=0, weights=weights)
    variance = np.average(variances + (means - mean) ** 2, axis=0, weights=weights)
    found = res.get_prediction(form(X[n:]))
    assert found.method == "bayesian"
    assert_allclose(found.se_mean, np.sqrt(variance), rtol=1e-3)
    assert_allclose(found.conf_int(alpha=1e-9).mean(axis=1), mean, atol=1e-3)


def test_frequency_weights_are_repeated_rows():
    data = DATA.assign(n=np.arange(120) % 3 + 1)
    weighted = SparseLM.from_formula("y ~ a + b", data, freq_weights="n").fit(0.1)
    repeated = SparseLM.from_formula("y ~ a + b", data.loc[data.index.repeat(data.n)]).fit(0.1)
    for method in ("debiased", "bayesian"):
        frames = (
            one.get_prediction(NEW, method=method).summary_frame() for one in (weighted, repeated)
        )
        assert_allclose(*frames, rtol=1e-6)


def test_a_precision_narrows_the_interval_of_an_observation():
    res = SparseLM.from_formula(
        "y ~ a + b", DATA.assign(w=np.linspace(1, 2, 120)), var_weights="w"
    ).fit()
    limits = res.get_prediction(pd.DataFrame({"a": 0, "b": 0, "w": [1, 4]})).conf_int(obs=True)
    widths = limits[1] - limits[0]
    assert widths[0] / widths[1] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    "name", ["linear", "logistic", "mixture", "mixed", "stepwise", "nonlocal", "ensemble"]
)
def test_every_model_covers_new_rows_and_saves_its_intervals(name, tmp_path):
    case = CASES[name]
    train, new = (data := case.data(1600))[:600], data[600:].copy()
    new.loc[600, "a"], res = np.nan, case.fit(train)
    frame = res.get_prediction(new).summary_frame(0.2)
    assert frame.loc[600].isna().all()
    assert_allclose(frame["mean"], res.predict(new))
    assert frame.mean_se[1:].notna().all() == (name not in ("mixture", "ensemble"))
    if name != "logistic":
        assert 0.74 < new.y.between(frame.obs_ci_lower, frame.obs_ci_upper).mean() < 0.86
    assert pickle.loads(pickle.dumps(res)).get_prediction(new).summary_frame(0.2).equals(frame)
    res.save(tmp_path / "fit.penreg")
    loaded = penreg.load(tmp_path / "fit.penreg")
    if name == "ensemble":
        with pytest.raises(NotAvailableError, match="saved without intervals"):
            loaded.get_prediction(new)
    else:
        pd.testing.assert_frame_equal(loaded.get_prediction(new).summary_frame(0.2), frame)


def test_a_link_with_an_edge_keeps_its_intervals_in_a_file(tmp_path):
    res = PenalizedGLM.from_formula("I(y + 20) ~ a + b", DATA, family="gamma").fit(n_lams=5)
    res.save(tmp_path / "fit.penreg")
    frames = [
        one.get_prediction(NEW).summary_frame()
        for one in (res, penreg.load(tmp_path / "fit.penreg"))
    ]
    assert_allclose(*frames, equal_nan=False)


def test_a_penalized_cox_models_bands_hold_its_curves():
    res = CASES["cox"].fit(data := CASES["cox"].data())
    new = data[:3].assign(a=[0, np.nan, 2])
    for method in (None, "bayesian"):
        frame = res.get_prediction(new, [0, 0.5, 2], method=method).summary_frame()
        assert_allclose(frame["mean"].unstack(), res.predict_survival(new, [0, 0.5, 2]))
        assert frame.loc[1].isna().all(axis=None) and frame.loc[0, 0].to_list() == [1, 0, 1, 1]
        later = frame.drop(1).drop(0, level="time")
        assert later.eval("0 <= mean_ci_lower <= mean <= mean_ci_upper < 1").all()


def test_what_has_no_interval_says_so():
    res = CASES["multinomial"].fit(CASES["multinomial"].data())
    with pytest.raises(NotAvailableError, match="one linear predictor"):
        res.get_prediction()
    res = CASES["logistic"].fit(CASES["logistic"].data())
    with pytest.raises(NotAvailableError, match="no intervals for a new observation"):
        res.get_prediction().conf_int(obs=True)
    with pytest.raises(TypeError, match=r"summary_frame\(alpha\)"):
        res.get_prediction(alpha=0.1)
    X = sparse.random_array((9000, 9000), density=1e-4, random_state=0)
    res = SparseLM(np.arange(9000) % 7, X).fit(1.0)
    with pytest.warns(PenregWarning, match="The mean gets no interval"):
        frame = res.get_prediction(X.tocsr()[:2]).summary_frame()
    assert frame.isna().all().to_list() == [False, True, True, True, False, False]
