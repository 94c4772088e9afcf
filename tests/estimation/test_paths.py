import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import penreg
from penreg import AdaptiveLasso, ElasticNet, Lasso, PenalizedGLM, SparseLM
from tests.support import MEAN, SM_FAMILY, VARIANCE, fit, simulate, violation

NAMES = [
    "lasso",
    "ridge",
    "elastic_net",
    "adaptive_lasso",
    "mcp",
    "scad",
    "log_penalty",
    "geman_reynolds",
]


@pytest.mark.parametrize("penalty", [name for name in NAMES if name != "ridge"])
def test_the_path_starts_where_the_first_column_enters(family, penalty):
    X, y = simulate(family)
    model = PenalizedGLM(y, X, family=family, penalty=penalty)
    path = model.fit_path(n_lams=7, lam_min_ratio=0.1)
    assert_allclose(path.lams, path.lams[0] * np.geomspace(1, 0.1, 7))
    assert path.at(path.lams[0]).selected == []
    assert model.fit(path.lams[0] * 0.999).selected


@pytest.mark.parametrize("penalty", NAMES)
def test_a_number_is_solved_and_not_interpolated(family, penalty):
    X, y = simulate(family, 60, 30)
    model = PenalizedGLM(y, X, family=family, penalty=penalty)
    path = model.fit_path()
    between = np.sqrt(path.lams[12] * path.lams[13])
    assert_allclose(path.at(between).params, model.fit(between).params, atol=1e-7)
    assert_allclose(path.params.iloc[12], model.fit(path.lams[12]).params, atol=1e-5)
    assert path.at(between).lam == between


@pytest.mark.parametrize("penalty", NAMES)
@pytest.mark.parametrize("p", [6, 45])
def test_integer_weights_repeat_and_delete_rows(family, penalty, p):
    X, y = simulate(family, 40, p)
    w = np.random.default_rng(0).integers(0, 4, 40)
    options = {"family": family, "penalty": penalty}
    weighted = PenalizedGLM(y, X, freq_weights=w, **options).fit_path(n_lams=20)
    repeated = PenalizedGLM(y.repeat(w), X.repeat(w, axis=0), **options).fit_path(n_lams=20)
    assert_allclose(weighted.lams[:4], repeated.lams[:4], rtol=1e-5)
    assert_frame_equal(weighted.params.head(4), repeated.params.head(4), atol=1e-5)
    assert_allclose(weighted.table.bic.head(4), repeated.table.bic.head(4), rtol=1e-5)


def test_rows_of_no_weight_teach_nothing(frame):
    data = frame.assign(w=np.where(np.arange(80) < 5, 0, 1.5))
    data.loc[0, ["a", "g"]] = [1e6, "a level of its own"]
    res, expected = (fit("y ~ center(a) + g", rows, weights="w") for rows in (data, data[5:]))
    assert_allclose(res.params, expected.params)
    assert res.nobs == 75
    assert_allclose(res.fittedvalues, expected.fittedvalues)
    assert_allclose(
        fit("y ~ a", data, weights="w").fittedvalues, fit("y ~ a", data[5:]).predict(data)
    )
    assert fit("y/w ~ log(w)", data, weights="w").nobs == 75


@pytest.mark.parametrize("penalty", NAMES)
@pytest.mark.filterwarnings("ignore:The counts vary")  # The model leaves out real effects.
def test_degenerate_problems_have_finite_fits(data, family, penalty):
    for formula, rows in [("y ~ .", data.assign(copy=data.a)), ("y ~ a", data), ("y ~ 1", data)]:
        model = PenalizedGLM.from_formula(formula, rows, family=family, penalty=penalty)
        res = model.fit(cv=3, n_lams=10)
        assert res.converged and np.isfinite(res.params).all()
        assert "Intercept" in str(res.summary())
    assert MEAN[family](res.params["Intercept"]) == pytest.approx(data.y.mean())


@pytest.mark.parametrize("penalty", NAMES)
@pytest.mark.parametrize("lam", ["cv", "bic", 0.1, 0])
def test_a_constant_response(frame, penalty, lam):
    res = fit("y ~ .", frame.assign(y=0.1), lam, penalty=penalty)
    assert res.params.tolist() == [0.1, 0, 0, 0, 0, 0]
    assert res.converged
    assert "0 of 5" in str(res.summary())


def test_nothing_to_fit_at_all(data, family):
    res = fit("y ~ 0 + offset(a)", data, "bic", family=family)
    assert res.params.empty
    assert_allclose(res.fittedvalues, MEAN[family](data.a))


@pytest.mark.parametrize(
    ("penalty", "convention"), [("lasso", None), ("mcp", None), ("mcp", "plain")]
)
def test_separable_classes(frame, penalty, convention):
    options = {"family": "binomial", "penalty": penalty, "convention": convention}
    model = PenalizedGLM.from_formula(
        "y ~ a + b", frame.assign(y=frame.a > 0, a=frame.a + np.sign(frame.a)), **options
    )
    path = model.fit_path()
    assert len(path) < 100 and path.converged.all()
    assert path.stop_reason.startswith(("saturated", "no finite solution"))
    with pytest.warns(penreg.PenregWarning, match="last that could be compared"):
        assert np.isfinite(model.fit().params).all()
    with pytest.warns(penreg.PenregWarning, match="1 of the 2 lams"):
        assert model.fit_path([1.0, 0]).stop_reason
    if penalty == "lasso":
        assert model.fit(1e-7).converged
    else:
        with pytest.raises(penreg.NoEstimateError, match="path ends at lam="):
            model.fit(1e-7)


def test_a_saturated_linear_path():
    X, y = simulate("gaussian", 20, 100)
    path = SparseLM(y, X).fit_path(lam_min_ratio=1e-6)
    assert path.stop_reason.startswith("saturated")
    assert SparseLM(2 * X[:, 0], X[:, :5]).fit_path().stop_reason is None


def test_given_lams_are_sorted_and_may_end_at_zero(family):
    X, y = simulate(family)
    model = PenalizedGLM(y, X, family=family)
    path = model.fit_path([0, 0.1, 1e9, 0.1, 1e-5])
    assert path.lams.tolist() == [1e9, 0.1, 1e-5, 0]
    assert_allclose(path.params.loc[0], model.fit(0).params)
    assert violation(X, y, family, Lasso(), 1e-5, path.params.loc[1e-5]) <= 1e-6


def test_no_convergence_gives_one_warning():
    X, y = simulate("binomial")
    with pytest.warns(penreg.ConvergenceWarning) as caught:
        res = PenalizedGLM(y, X, family="binomial").fit(max_iter=1, n_lams=5)
    (message,) = [str(warning.message) for warning in caught]
    assert f"chosen lam, {res.lam:.4g}, did not converge" in message
    assert "at lam = " in message and "max_iter" in message
    assert not res.converged and res.kkt > 1e-6
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_adaptive_weights_come_from_the_unpenalized_fit(family, l1_ratio):
    X, y = simulate(family)
    pilot = sm.GLM(y, sm.add_constant(X), SM_FAMILY[family]).fit(tol=1e-13).params[1:] * X.std(
        axis=0
    )
    res = PenalizedGLM(y, X, family=family, penalty=AdaptiveLasso(2, l1_ratio)).fit(0.01)
    assert_allclose(res.adaptive_weights, pilot**-2.0, rtol=1e-6)
    beta = res.params[1:].to_numpy() * X.std(axis=0)
    score = res.resid @ (X / X.std(axis=0)) / len(y) - 0.01 * (1 - l1_ratio) * beta
    share = score / (0.01 * l1_ratio * pilot**-2.0)
    assert_allclose(share[beta != 0], np.sign(beta[beta != 0]), atol=1e-5)
    assert np.abs(share).max() < 1 + 1e-5


def test_a_wide_adaptive_lasso_finds_the_signals():
    X = np.random.default_rng(0).normal(size=(80, 400))
    y = X[:, :3] @ [3, -2, 2] + np.random.default_rng(1).normal(size=80)
    assert SparseLM(y, X, penalty="adaptive_lasso").fit("ebic").selected == ["x1", "x2", "x3"]


@pytest.mark.parametrize("penalty", ["ridge", ElasticNet(0.3)])
@pytest.mark.parametrize("p", [8, 70])
def test_degrees_of_freedom_are_the_trace_of_the_hat_matrix(family, penalty, p):
    X, y = simulate(family, 40, p)
    factors = np.append(0, np.linspace(1, 2, p - 1))
    model = PenalizedGLM(
        y, X, family=family, penalty=penalty, penalty_factor=factors, convention="plain"
    )
    path = model.fit_path([0.3, 0.2, 0.05])
    for lam, df in path.table.df_model.items():
        res = path.at(lam)
        active = res.params.to_numpy() != 0
        A = sm.add_constant(X / X.std(axis=0))[:, active]
        hessian = (A.T * VARIANCE[family](res.fittedvalues.to_numpy())) @ A / 40
        ridge = np.diag(lam * (1 if penalty == "ridge" else 0.7) * np.append(0, factors)[active])
        expected = np.trace(np.linalg.solve(hessian + ridge, hessian)) - 1
        assert_allclose([df, res.df_model], expected)
