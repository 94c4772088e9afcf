import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from penreg import (
    MCP,
    SCAD,
    ElasticNet,
    GroupLasso,
    GroupMCP,
    GroupSCAD,
    Lasso,
    NoEstimateError,
    PenalizedGLM,
    Ridge,
    SparseLM,
)
from tests.solvers.test_optimality import awkward_columns
from tests.support import MEAN, SM_FAMILY, fit, respond, simulate

AWKWARD = st.sampled_from(["ties", "copies", "near copies", "low rank", "skewed"])
FAMILY = st.sampled_from(["gaussian", "binomial", "poisson"])


def test_terms_enter_whole(data, family):
    path = PenalizedGLM.from_formula(
        "y ~ g + bs(a, df=4) + b", data, family=family, penalty="group_lasso"
    ).fit_path(n_lams=20)
    for term, size in (("g[", 2), ("bs(", 4)):
        assert set((path.params.filter(like=term) != 0).sum(axis=1)) == {0, size}


def test_the_group_lassos_objective(frame):
    model = SparseLM.from_formula(
        "y ~ g + a + b + c",
        frame,
        penalty=GroupLasso({"b": "bc", "c": "bc"}),
        penalty_factor={"g": 0.5},
    )
    X = model.exog.to_numpy()[:, 1:]
    beta = cp.Variable(5)
    cost = 0.5 * np.sqrt(2) * cp.norm(beta[:2]) + cp.abs(beta[2]) + np.sqrt(2) * cp.norm(beta[3:])
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    cp.Problem(
        cp.Minimize(
            cp.sum_squares((frame.y - frame.y.mean()).to_numpy() - Z @ beta) / 160 + 0.1 * cost
        )
    ).solve("SCS", eps=1e-10)
    assert_allclose(model.fit(0.1).params[1:] * X.std(axis=0), beta.value, atol=1e-7)


def test_groups_of_one_are_no_groups(data, family):
    for grouped, plain in (
        ("group_lasso", "lasso"),
        (GroupMCP(20), MCP(20)),
        (GroupSCAD(20), SCAD(20)),
    ):
        assert_allclose(
            *(
                fit("y ~ a + b + c", data, family=family, penalty=one, convention="plain").params
                for one in (grouped, plain)
            ),
            atol=1e-8,
        )


def test_the_group_lassos_degrees_of_freedom_are_its_divergence():
    X, y = simulate("gaussian", 30, 8)

    def at(y):
        return SparseLM(y, X, penalty=GroupLasso(np.arange(8) // 3)).fit(0.15)

    res = at(y)
    divergence = (
        sum((at(y + step).fittedvalues - res.fittedvalues) @ step for step in 1e-4 * np.eye(30))
        / 1e-8
    )
    assert res.df_model + 1 == pytest.approx(divergence, abs=1e-2)


def awkward_case(kind, p, family, seed):
    rng = np.random.default_rng(seed)
    X = awkward_columns(kind, 20, p, rng)
    y = np.round(respond(family, np.tanh(X[:, 0]), rng))
    assume(y.std() > 0)
    sd = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    return X, y, (X - X.mean(axis=0)) / sd, rng


@given(AWKWARD, st.sampled_from([4, 30, 150]), FAMILY, st.integers(0, 10_000))
def test_groups_of_awkward_columns(kind, p, family, seed):
    X, y, Z, rng = awkward_case(kind, p, family, seed)
    groups = rng.integers(1 + p // 3, size=p)
    path = PenalizedGLM(y, X, family=family, penalty=GroupLasso(groups)).fit_path(
        n_lams=10, lam_min_ratio=0.01
    )
    for lam, params in zip(path.lams, path.params.to_numpy(), strict=True):
        score, beta = (
            (y - MEAN[family](params[0] + X @ params[1:])) @ Z / 20,
            params[1:] * X.std(axis=0),
        )
        for members in (groups == group for group in set(groups)):
            level, size = (
                lam * np.sqrt(Z[:, members].any(axis=0).sum()),
                np.linalg.norm(beta[members]),
            )
            assert (
                np.linalg.norm(score[members] - level * beta[members] / (size or 1))
                - level * (size == 0)
                <= 1e-6 * lam
            )


@given(
    AWKWARD,
    st.sampled_from([4, 30, 300]),
    FAMILY,
    st.sampled_from([Lasso(), Ridge(), ElasticNet(0.1), MCP()]),
    st.integers(0, 10_000),
)
def test_bounds_on_awkward_columns(kind, p, family, penalty, seed):
    from tests.support import slope

    X, y, Z, rng = awkward_case(kind, p, family, seed)
    lower, upper = rng.choice([0, 0.05, np.inf], (2, p)) * [[-1], [1]]
    model = PenalizedGLM(
        y, X, family=family, penalty=penalty, bounds=(lower, upper), convention="plain"
    )
    path, share = model.fit_path(n_lams=10, lam_min_ratio=0.01), penalty.l1_share
    for lam, params in zip(path.lams, path.params.to_numpy(), strict=True):
        slopes, beta = params[1:], params[1:] * X.std(axis=0)
        assert np.all((lower <= slopes) & (slopes <= upper))
        held = slope(penalty, np.abs(beta), lam * share)
        push = (
            (y - MEAN[family](params[0] + X @ slopes)) @ Z / 20
            - lam * (1 - share) * beta
            - np.sign(beta) * held
        )
        push[np.where(push > 0, slopes == upper, slopes == lower)] = 0
        assert (np.abs(push) - held * (beta == 0)).max() <= 1e-6 * lam


def test_bounded_least_squares(frame):
    res = fit("y ~ a + b + c", frame, 0, bounds=({"b": -0.5, "c": 0}, 1.5))
    expected = lsq_linear(
        res.model.exog, frame.y, ([-np.inf, -np.inf, -0.5, 0], [np.inf, 1.5, 1.5, 1.5]), "bvls"
    )
    assert_allclose(res.params, expected.x, atol=1e-10)
    assert "At a bound other than zero: 'a', 'b'" in " ".join(str(res.summary()).split())


def test_a_bound_stops_separation(frame):
    assert (
        fit("y ~ a", frame.assign(y=frame.a > 0), 0, family="binomial", bounds=(None, 7)).params[
            "a"
        ]
        == 7
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 2)}, "zero between them"),
        ({"bounds": 0}, "a pair"),
        ({"bounds": ({"aa": 0}, None)}, "Did you mean 'a'"),
        ({"bounds": (0, None), "penalty": "group_lasso"}, "cannot go with"),
        ({"penalty": GroupLasso([1, 2])}, "2 values"),
        ({"penalty": "group_lasso", "penalty_factor": {"g[T.v]": 0}}, "one penalty_factor"),
        ({"grouped": True}, "several classes"),
    ],
)
def test_bad_options(frame, options, message):
    with pytest.raises(ValueError, match=message):
        fit("y ~ .", frame, **options)


def test_a_relaxed_fit_blends_in_the_refit(family):
    X, y = simulate(family)
    model = PenalizedGLM(y, X, family=family)
    plain, relaxed = model.fit(0.05), model.fit(0.05, relax=0.25)
    kept = plain.params.to_numpy() != 0
    refit = sm.GLM(y, sm.add_constant(X)[:, kept], SM_FAMILY[family]).fit(tol=1e-13).params
    assert_allclose(relaxed.params[kept], 0.25 * plain.params[kept] + 0.75 * refit, atol=1e-8)
    assert relaxed.selected == plain.selected and relaxed.deviance < plain.deviance


def test_cross_validation_chooses_the_blend():
    X, y = simulate("gaussian", 40, 100)
    model = SparseLM(y, X)
    res = model.fit(relax=True, n_lams=15, lam_min_ratio=0.05)
    assert res.cv.by_blend.stack().idxmin() == (res.lam, res.blend)
    assert_allclose(res.cv.by_blend[1.0], model.fit(lams=res.cv.table.index).cv.table["mean"])
    assert_allclose(
        res.path.at(res.lam * 1.01).params, model.fit(res.lam * 1.01, relax=res.blend).params
    )
    assert "Relaxed blend" in str(res.summary())
    with pytest.raises(ValueError, match="Only cross-validation"):
        model.fit("bic", relax=True)


def test_a_cap_on_the_selected_columns(family):
    X, y = simulate(family, 60, 40)
    model = PenalizedGLM(y, X, family=family)
    whole, capped = model.fit_path(), model.fit_path(max_selected=5)
    assert len(capped) == np.argmax(whole.table.nonzero > 5)
    assert capped.stop_reason.startswith("capped")
    assert len(model.fit(max_selected=5).selected) <= 5
    with pytest.raises(NoEstimateError, match="max_selected=5"):
        model.fit(whole.lams[40], max_selected=5)


def test_the_convex_part_of_a_path():
    X, y = simulate("gaussian", 50, 30)
    path = SparseLM(y, X, penalty="mcp").fit_path()
    active, first = path.params.to_numpy()[:, 1:] != 0, path.locally_convex.sum()
    lowest = [
        np.linalg.eigvalsh(np.corrcoef(X[:, active[i] | active[i + 1]].T))[0]
        for i in (first - 1, first)
    ]
    assert lowest[0] > 1 / 3 > lowest[1]
    assert SparseLM(y, X).fit_path().locally_convex.all()


def test_a_path_under_bounds_starts_where_an_allowed_column_enters():
    noise = np.random.default_rng(0).normal(size=(100, 2))
    X = 10 * np.linalg.qr(np.c_[np.ones(100), noise])[0][:, 1:]
    path = SparseLM(X @ [-5e4, 2], X, bounds=(0, None)).fit_path()
    # The columns are orthonormal, so the lasso is soft thresholding.
    assert path.lams[0] == pytest.approx(2)
    assert_allclose(path.params.iloc[:, -1], 2 - path.lams, atol=1e-8)
