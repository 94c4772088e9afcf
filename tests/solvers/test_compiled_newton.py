"""The compiled Newton steps, alone and for five folds at once, give the general solver's paths."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax

from penreg import AdaptiveLasso, ElasticNet, GroupLasso, Lasso, PenalizedGLM, Ridge
from penreg.kernels import newton
from penreg.losses import Cox
from penreg.solvers.compiled_newton import CompiledNewtonSolver
from penreg.solvers.newton import NewtonSolver
from tests.support import respond, simulate, violation

pytestmark = pytest.mark.compiled
GROUPS = GroupLasso(list("abcbcbdcd"))


def general():
    return mock.patch.object(CompiledNewtonSolver, "suits", lambda *_: False)


def general_steps():
    """Record each lam that the general solver gets."""
    solve = NewtonSolver._solve_one
    return mock.patch.object(NewtonSolver, "_solve_one", autospec=True, side_effect=solve)


def options_of(rng, n, p):
    choices = {
        "var_weights": rng.uniform(0.2, 3, n),
        "offset": rng.normal(size=n) / 3,
        "penalty_factor": np.append([0, np.inf], rng.uniform(0.3, 3, p - 2)),
        "bounds": (-0.2, 0.3),
        "standardize": False,
        "intercept": False,
    }
    return {name: value for name, value in choices.items() if rng.random() < 0.35}


@given(
    st.sampled_from(["binomial", "poisson"]),
    st.sampled_from([Lasso(), Ridge(), ElasticNet(0.4), AdaptiveLasso(), GROUPS]),
    st.sampled_from([2, 5, 7]),
    st.integers(0, 10_000),
)
def test_folds_that_share_their_passes_give_the_same_curve(family, penalty, cv, seed):
    rng, n, p = np.random.default_rng(seed), 203, 9
    X = rng.normal(size=(n, p)) * rng.uniform(0.5, 2, p) + rng.normal(size=p) / 3
    X[:, -1] = np.arange(n) == 0  # It is constant without one fold.
    y = respond(family, X[:, :3] @ [0.3, -0.3, 0.2], rng)
    y[0] = y[0] if family == "binomial" else 2
    options = options_of(rng, n, p)
    if penalty is GROUPS:
        options.pop("bounds", None)
        if "penalty_factor" in options:
            options["penalty_factor"] = np.array([0, 2, 1, 2, 1, 2, 0.5, 1, 0.5])
    model = PenalizedGLM(y, X, family=family, penalty=penalty, **options)
    ours = model.fit(cv=cv, n_lams=25, lam_min_ratio=0.005, tol=1e-7)
    with general():
        theirs = model.fit(cv=cv, n_lams=25, lam_min_ratio=0.005, tol=1e-9)
    assert_allclose(ours.cv.table[["mean", "se"]], theirs.cv.table[["mean", "se"]], atol=1e-6)
    assert_allclose(ours.path.params, theirs.path.params, atol=2e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize(("n", "p"), [(300, 20), (4500, 60), (150, 400)])
def test_ordinary_data_needs_no_general_steps(family, n, p):
    X, y = simulate(family, n, p)
    model = PenalizedGLM(y, X, family=family)
    with general_steps() as steps:
        res = model.fit(cv=5, lam_min_ratio=0.05 if p > n else None)
    assert sum(call.args[1] > 0 for call in steps.call_args_list) <= 6
    for (lam, params), kkt in list(zip(res.path.params.iterrows(), res.path.kkt, strict=True))[::9]:
        found = violation(X, y, family, Lasso(), lam, params)
        assert found <= 1e-6 and kkt == pytest.approx(found, abs=1e-9)
    with general():
        assert_allclose(
            res.cv.table["mean"], model.fit(cv=5, lams=res.path.lams).cv.table["mean"], rtol=1e-5
        )


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("intercept", [True, False])
def test_correlated_interactions_outgrow_single_precision_but_not_the_kernel(family, intercept):
    rng, pairs = np.random.default_rng(0), np.triu_indices(6, 1)
    Z = np.column_stack([rng.normal(4, 1, (250, 4)), rng.random((250, 2)) < 0.4])
    X, offset = np.hstack([Z, Z[:, pairs[0]] * Z[:, pairs[1]]]), rng.normal(size=250) / 5
    y = respond(family, (Z[:, 0] - Z[:, 1]) / 2 + offset, rng)
    model = PenalizedGLM(y, X, family=family, offset=offset, intercept=intercept)
    with general_steps() as steps, mock.patch.object(newton, "follow", wraps=newton.follow) as run:
        res = model.fit(cv=5)
    assert steps.call_count <= 6 and any(call.args[4] > 0 for call in run.call_args_list)
    with general():
        theirs = model.fit(cv=5, tol=1e-9)
    assert res.lam == theirs.lam and res.path.kkt.max() <= 1e-6
    assert_allclose(res.cv.table["mean"], theirs.cv.table["mean"], rtol=1e-5)


@given(
    st.sampled_from([2, 3, 4, 7, 11]),
    st.sampled_from([{}, {"penalty": ElasticNet(0.5)}, {"grouped": True}, {"penalty": GROUPS}]),
    st.integers(0, 10_000),
)
def test_multinomial_paths(classes, penalty, seed):
    rng, n, p = np.random.default_rng(seed), 330, 9
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    y = np.argmax(X[:, :3] @ rng.normal(size=(3, classes)) / 2 + rng.gumbel(size=(n, classes)), 1)
    y[: 3 * classes] = np.arange(3 * classes) % classes
    options = options_of(rng, n, p)
    for name in ("offset", *["bounds", "penalty_factor"] * bool(penalty)):
        options.pop(name, None)
    model = PenalizedGLM(y, X, family="multinomial", **penalty, **options)
    with general_steps() as steps:
        ours = model.fit_path(n_lams=40, lam_min_ratio=0.01)
    with general():
        theirs = model.fit_path(lams=ours.lams, tol=1e-9)
    assert steps.call_count <= 3 and ours.kkt.max() <= 1e-6
    assert_allclose(ours.predict(X[:20]), theirs.predict(X[:20]), atol=1e-5)


@pytest.mark.parametrize("grouped", [False, True])
def test_a_large_multinomial_hessian_and_nearly_separated_classes(grouped):
    rng, n = np.random.default_rng(0), 1500
    X = rng.normal(size=(n, 30))
    y = np.argmax(4 * X[:, :6] + rng.gumbel(size=(n, 6)), axis=1)
    with general_steps() as steps:
        path = PenalizedGLM(y, X, family="multinomial", grouped=grouped).fit_path()
    assert steps.call_count <= 3 and path.converged.all()
    table = path.params.iloc[-1].to_numpy().reshape(6, 31)
    errors = np.eye(6)[y] - softmax(table[:, 0] + X @ table[:, 1:].T, axis=1)
    scores = errors.T @ (X / X.std(axis=0)) / n / path.lams[-1]
    slopes = table[:, 1:]
    sizes = np.linalg.norm(slopes, axis=0) if grouped else np.abs(slopes)
    assert_allclose(scores[slopes != 0], (slopes / (sizes + 1e-300))[slopes != 0], atol=2e-6)
    assert np.abs(scores).max() <= 1 + 2e-6


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("kind", ["plain", "strata", "start", "large"])
def test_cox_paths(kind, ties):
    rng, n = np.random.default_rng(0), 3000 if kind == "large" else 200
    X = rng.normal(size=(n, n // 45))
    stop = np.ceil(20 * rng.exponential(np.exp(X[:, 0])))
    y = np.column_stack([stop * rng.uniform(0, 0.7, n), stop, rng.random(n) < 0.7])
    strata = np.arange(n) % 3 if kind == "strata" else None
    weights = rng.uniform(1, 2, n)
    model = PenalizedGLM(
        y[:, kind != "start" :], X, family="cox", ties=ties, strata=strata, var_weights=weights
    )
    with general_steps() as steps:
        ours = model.fit_path()
    assert steps.call_count == 1
    with general():
        assert_allclose(ours.table, model.fit_path(tol=1e-9).table, rtol=1e-7)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("spread", [1, 500])
def test_a_cox_loss_of_many_predictors_is_that_of_each(efron, spread):
    rng, ones = np.random.default_rng(0), np.ones(60)
    times = rng.integers(0, 4, 60) - 0.5, rng.integers(4, 12, 60) * ones
    loss = Cox(
        1.0 * (rng.random(60) < 0.7),
        rng.uniform(1, 2, 60),
        False,
        ones,
        *times,
        np.arange(60) % 2,
        efron,
    )
    etas = spread * rng.normal(size=(4, 60))
    assert_allclose(loss.values(etas), [loss.value(eta) for eta in etas])
    assert_allclose(loss.residuals(etas), [loss.residual(eta) for eta in etas], atol=1e-15)


@pytest.mark.parametrize("error", [1e-4, np.nan])
def test_wrong_proposals_are_never_accepted(error):
    X, y = simulate("binomial", 200, 8)
    model, follow = PenalizedGLM(y, X, family="binomial"), newton.follow

    def spoiled(*arguments):
        outcome = follow(*arguments)
        arguments[-1][0, :, 0] += error
        return outcome

    with mock.patch.object(newton, "follow", spoiled):
        res = model.fit(cv=5, n_lams=30)
    assert_allclose(res.cv.table, model.fit(cv=5, n_lams=30).cv.table, atol=1e-6)
    assert res.path.kkt.max() <= 1e-6


def test_a_large_hessian_of_dependent_columns():
    rng, n = np.random.default_rng(0), 4000
    X = np.column_stack([np.eye(30)[rng.integers(0, 30, n)], rng.normal(size=(n, 25))])
    X = np.column_stack([X, X[:, -1], X[:, -2] + X[:, -3], X[:, -4] + 1e-4 * rng.normal(size=n)])
    y = respond("binomial", X @ rng.normal(size=58) / 8, rng)
    model = PenalizedGLM(y, X, family="binomial")
    res = model.fit(cv=5, n_lams=30)
    assert res.path.converged.all()
    with general():
        assert_allclose(
            res.cv.table["mean"], model.fit(cv=5, n_lams=30).cv.table["mean"], rtol=1e-5
        )


def test_the_folds_results_do_not_depend_on_the_threads():
    X, y = simulate("poisson", 3000, 70)
    one, two = (PenalizedGLM(y, X, family="poisson").fit(n_lams=30, n_jobs=k) for k in (1, 2))
    assert one.cv.table.equals(two.cv.table)


def test_an_error_names_the_fold_without_which_there_is_no_estimate():
    X, _ = simulate("binomial", 200, 4)
    folds = np.arange(200) % 5
    y = (X[:, 0] > 0) ^ (folds == 3)  # Without that fold, the unpenalized column separates.
    model = PenalizedGLM(y, X, family="binomial", penalty_factor=[0, 1, 1, 1])
    with pytest.raises(ValueError, match="Without fold 3: "):
        model.fit(cv=folds)
