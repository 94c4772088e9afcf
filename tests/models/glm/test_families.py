"""Every family under every kind of penalty, checked in cvxpy, and dense against sparse."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_iris

import penreg
from penreg import MCP, ElasticNet, GroupLasso, GroupMCP, GroupSCAD, PenalizedGLM, SparseLM
from penreg.solvers import path as driver
from validation.datasets import LINKED, simulated

FAMILIES = ["gaussian", "binomial", "poisson", "cox", "multinomial", "mgaussian", *LINKED]
IN_CVXPY = [name for name in FAMILIES if name not in ("probit", "cloglog", "inverse Gaussian")]
GROUPS = [0, 0, 1, 2, 1, 1, 3, 3]


def model(name, X=None, n=80, p=8, **options):
    data = simulated(name, n, p)
    family = LINKED[name][1] if name in LINKED else name.replace("mgauss", "gauss")
    return PenalizedGLM(data.y, data.X if X is None else X(data.X), family=family, **options)


def midway(model):
    return model.fit_path(n_lams=1).lams[0] / 8


@pytest.mark.parametrize("name", IN_CVXPY)
@pytest.mark.parametrize(
    "options",
    [
        {
            "penalty": ElasticNet(0.5),
            "weights": np.linspace(1, 2, 80),
            "penalty_factor": np.arange(8),
        },
        {"penalty": GroupLasso(GROUPS)},
        {"penalty": GroupMCP(8, GROUPS)},
        {"penalty": GroupSCAD(8, GROUPS)},
        {"penalty": MCP(10, 0.8)},
        {"penalty": "adaptive_lasso"},
        {"bounds": (-0.05, [0, 0.1, 0.1, np.inf] * 2), "grouped": False},
    ],
    ids=["enet", "group", "group mcp", "group scad", "mcp", "adaptive", "bounds"],
)
def test_cvxpy_agrees(name, options):
    one = model(name, **options)
    check = one.fit(midway(one)).cross_check()
    assert abs(check.objective_gap) < 1e-8
    assert check.coefficient_gap < 1e-5
    assert check.tangent == isinstance(options.get("penalty"), MCP | GroupMCP | GroupSCAD)


def test_the_cross_check_sees_a_fit_that_is_off():
    with pytest.warns(penreg.ConvergenceWarning):
        check = model("binomial").fit(0.01, max_iter=1).cross_check()
    assert check.objective_gap > 1e-9 and check.coefficient_gap > 1e-5


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson", "multinomial"])
@pytest.mark.parametrize("penalty", ["lasso", GroupLasso(GROUPS)], ids=str)
def test_cvxpy_as_the_solver(name, penalty):
    one = model(name, penalty=penalty)
    ours, theirs = (one.fit(midway(one), solver=solver) for solver in ("auto", "cvxpy"))
    assert theirs.converged and theirs.selected == ours.selected
    assert_allclose(theirs.params, ours.params, atol=1e-5)


def test_what_cvxpy_cannot_do():
    with pytest.raises(ValueError, match="cross_check"):
        model("gaussian", penalty="mcp").fit(0.1, solver="cvxpy")
    with pytest.raises(ValueError, match="probit link"):
        model("probit").fit(0.1).cross_check()


@pytest.mark.filterwarnings("ignore:The InversePower link")
@pytest.mark.parametrize("name", LINKED)
def test_unpenalized_fits_are_statsmodels(name):
    data, res = simulated(name, 80, 8), model(name).fit(0)
    family = sm.families.Gamma(check_link=False) if name == "gamma inverse" else LINKED[name][1]
    expected = sm.GLM(data.y, sm.add_constant(data.X), family).fit(
        tol=1e-14, tol_criterion="params", maxiter=300
    )
    assert_allclose(res.params, expected.params, atol=1e-8)
    assert_allclose([res.deviance, res.null_deviance], [expected.deviance, expected.null_deviance])


@pytest.mark.parametrize("name", ["gamma", "gamma inverse", "Tweedie"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_a_positive_response(name, scale):
    data = simulated(name, 80, 8)
    usual, scaled = (
        PenalizedGLM(data.y * s, data.X, family=LINKED[name][1]).fit_path(n_lams=9)
        for s in (1, scale)
    )
    assert scaled.converged.all()
    assert_allclose(
        scaled.at(scaled.lams[3]).fittedvalues,
        usual.at(usual.lams[3]).fittedvalues * scale,
        rtol=1e-5,
    )


def test_responses_that_a_family_forbids():
    X = np.arange(5.0)
    with pytest.raises(ValueError, match=r"is 0 in row 0.*positive"):
        PenalizedGLM(X, X**2, family="gamma")
    with pytest.raises(ValueError, match="no valid mean"):
        PenalizedGLM(X + 1, X, family="gamma", intercept=False).fit(0.1)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    "penalty",
    ["lasso", "ridge", "scad", "log_penalty", "adaptive_lasso", "group_mcp", "group_scad"],
)
def test_every_pair_is_tuned_and_summarized(name, penalty):
    one = model(name, penalty=penalty)
    for res in (
        one.fit(cv=3, n_lams=6, lam_min_ratio=0.2),
        one.fit("bic", n_lams=6, lam_min_ratio=0.2),
    ):
        assert res.converged and np.isfinite([res.llf, res.bic, res.df_model]).all()
        assert_allclose(res.predict(simulated(name, 80, 8).X), res.fittedvalues)
        assert "Selected" in str(res.summary())
    assert res.criterion[res.lam] == pytest.approx(res.bic)


def thin(X):
    return X * (np.random.default_rng(0).random(X.shape) < 0.3)


@pytest.mark.parametrize(
    "name", ["gaussian", "binomial", "cox", "multinomial", "mgaussian", "gamma"]
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "ridge"},
        {"penalty": MCP(30)},
        {"bounds": (0, 0.2), "grouped": False},
        {"standardize": False, "intercept": False},
    ],
    ids=["lasso", "ridge", "mcp", "bounds", "raw"],
)
@pytest.mark.parametrize("sweeps", [False, True])
def test_sparse_and_dense_agree(name, options, sweeps, monkeypatch):
    if name == "multinomial" and options.get("penalty") == MCP(30):
        options = {"penalty": MCP(30, 0.8)}  # Without a ridge part it has no one solution.
    if sweeps:
        monkeypatch.setattr(driver, "_SPARSE_GRAM", 0)
    options = {"freq_weights": np.arange(80) % 4, **options}
    dense, kept = (model(name, X, **options) for X in (thin, lambda X: sparse.coo_matrix(thin(X))))
    expected, res = (one.fit(cv=3, n_lams=5, lam_min_ratio=0.1) for one in (dense, kept))
    assert_allclose(res.path.params, expected.path.params, atol=1e-5)
    assert_allclose(res.cv.table, expected.cv.table, atol=1e-5)
    assert_allclose(
        res.predict(sparse.csr_array(thin(simulated(name, 80, 8).X))),
        expected.fittedvalues,
        rtol=1e-4,
        atol=1e-5,
    )
    assert res.df_model == pytest.approx(expected.df_model, abs=1e-4)


@pytest.mark.parametrize("name", ["cox", "multinomial", "mgaussian", "probit"])
@pytest.mark.parametrize("penalty", ["ridge", ElasticNet(0.01)], ids=str)
def test_a_ridge_part_on_wide_data(name, penalty):
    dense, kept = (
        model(name, X, 20, 400, penalty=penalty).fit_path(n_lams=8, lam_min_ratio=0.03)
        for X in (None, sparse.csr_array)
    )
    assert_allclose(dense.params, kept.params, atol=1e-5)
    assert 0 < dense.table.df_model.iloc[-1] < 60


def test_the_multinomial_at_zero_is_statsmodels():
    data = sm.datasets.anes96.load_pandas().data
    data["party"] = np.array(list("dddirrr"))[data.PID.astype(int)]
    res = PenalizedGLM.from_formula("party ~ age + selfLR + educ", data, family="multinomial").fit(
        0
    )
    expected = sm.MNLogit(data.party, sm.add_constant(data[["age", "selfLR", "educ"]])).fit(
        disp=0, tol=1e-13
    )
    assert_allclose(res.params[["i", "r"]].sub(res.params["d"], axis=0), expected.params, atol=1e-8)
    assert_allclose(res.params.sum(axis=1), 0, atol=1e-12)
    assert_allclose(
        [res.llf, res.aic, res.bic, res.df_model],
        [expected.llf, expected.aic, expected.bic, expected.df_model],
    )
    assert_allclose(res.predict(data), expected.predict(), atol=1e-9)
    new = data.head(3).assign(age=[30, np.nan, 50])
    assert res.predict(new, "class").fillna("none").tolist() == [
        res.predict(new).iloc[0].idxmax(),
        "none",
        "d",
    ]
    counts = pd.crosstab([data.selfLR, data.educ], data.party).reset_index()
    grouped, rows = (
        PenalizedGLM.from_formula(f"{y} ~ selfLR + educ", frame, family="multinomial").fit(0.01)
        for y, frame in [("cbind(d, i, r)", counts), ("party", data)]
    )
    assert_allclose(grouped.params, rows.params, atol=1e-8)


def test_multinomial_refusals():
    X, y = np.arange(12.0), np.array([0, 1] * 5 + [2, 1])
    with pytest.raises(penreg.NoEstimateError, match="separate"):
        PenalizedGLM(np.sort(y), X, family="multinomial").fit(0)
    with pytest.raises(ValueError, match="no row of class 2"):
        PenalizedGLM(y, X, family="multinomial").fit(cv=3)
    with pytest.raises(ValueError, match="3 column"):
        PenalizedGLM(y, X, family="multinomial", offset=X)
    with pytest.raises(ValueError, match="label or a whole number"):
        PenalizedGLM(X / 7, X, family="multinomial")


def test_several_responses(frame):
    joint = SparseLM.from_formula("cbind(y, c) ~ .", frame).fit(0.2)
    assert list(joint.params.columns) == ["y", "c"]
    assert (joint.params["y"] != 0).equals(joint.params["c"] != 0)
    assert_allclose(joint.resid + joint.fittedvalues, frame[["y", "c"]])
    apart = SparseLM.from_formula("cbind(y, c) ~ .", frame, grouped=False).fit_path([0.2, 0.02])
    for name in ("y", "c"):
        assert_allclose(
            apart.params[name],
            SparseLM.from_formula(f"{name} ~ a + b + g", frame).fit_path([0.2, 0.02]).params,
            atol=1e-10,
        )


def test_offsets_are_matched_to_outputs_by_name(frame):
    offset = pd.DataFrame({"c": frame.b, "y": 0.0})
    res = SparseLM(frame[["y", "c"]], frame[["a"]], offset=offset).fit(0)
    assert_allclose(
        res.params, SparseLM(frame[["y", "c"]] - offset[["y", "c"]], frame[["a"]]).fit(0).params
    )
    assert_allclose(res.predict(frame, offset=offset), res.fittedvalues)


def test_impossible_held_out_means_are_reported():
    x = np.append(np.linspace(0, 1, 40), 1.5)
    y = np.append(1 / (1.2 - x[:-1]), 1.0)
    with pytest.warns(penreg.PenregWarning, match="impossible or infinite mean"):
        res = PenalizedGLM(y, x, family="gamma").fit()
    assert np.isfinite(res.cv.table["mean"][res.lam])


@pytest.mark.parametrize(("penalty", "relax"), [("lasso", True), ("mcp", False)])
def test_classes_of_which_one_is_separable(penalty, relax):
    X, y = load_iris(return_X_y=True)
    res = PenalizedGLM(y, X, family="multinomial", penalty=penalty).fit(
        "cv1se", cv=4, relax=relax, n_lams=12, lam_min_ratio=0.05
    )
    assert (res.predict(which="class") == y).mean() > 0.9


@pytest.mark.parametrize("n", range(150, 156))
def test_redundant_intercepts_are_not_taken_for_separation(n):
    for options in ({"penalty": GroupMCP(8, GROUPS)}, {"penalty": "mcp", "grouped": True}):
        one = model("multinomial", n=n, **options)
        assert one.fit(midway(one)).converged
