import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit
from statsmodels.genmod import families

import penreg
from penreg import GLP, LPGP, MIST, NoEstimateError, NotAvailableError, PenalizedGLM, SparseLM

VARIANTS = [
    dict(zip(["norm", "relaxation", "pick", "hybrid"], values, strict=True))
    for values in itertools.product(
        ["exact", "approximate"],
        ["extended", "restricted"],
        ["objective", "correlation"],
        [False, True],
    )
]
PROBIT = families.Binomial(families.links.Probit())


def draw(family="gaussian", n=80, p=8, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1))
    eta = X[:, :3] @ [0.8, -0.6, 0.4]
    y = {
        "gaussian": eta + rng.normal(size=n),
        "poisson": rng.poisson(np.exp(eta)),
        "cox": np.column_stack([rng.exponential(np.exp(-eta)), rng.random(n) < 0.8]),
        "multinomial": (eta + rng.normal(size=n) > 0) + (X[:, 0] + rng.normal(size=n) > 1) * 1,
    }.get(family if isinstance(family, str) else "", rng.random(n) < expit(eta))
    return y, X * np.linspace(0.5, 4, p) + 1


def never_rises(history):
    return np.diff(history.objective).max(initial=0) <= 1e-13 * abs(history.objective[0])


@pytest.mark.parametrize("variant", VARIANTS, ids=lambda one: "-".join(map(str, one.values())))
@pytest.mark.parametrize("p", [8, 120])
def test_every_variant_of_lpgp_reaches_the_solution_within_its_bound(variant, p):
    model = SparseLM(*draw(p=p))
    res, exact = model.fit(0.05, solver=LPGP(**variant)), model.fit(0.05)
    np.testing.assert_allclose(res.params, exact.params, atol=1e-5)
    size = np.abs(exact.params[1:]) @ draw(p=p)[1].std(axis=0)
    least, history = exact.deviance / 160 + 0.05 * size, res.history
    assert res.converged and never_rises(history)
    assert (history.objective - least <= history.gap)[1:].all()
    if variant["pick"] == "objective":
        # Theorem 3.2.3, halved as the objective is.
        np.testing.assert_allclose(
            history.gap[1:], 2 * size**2 / (history.index[1:] + 1), rtol=1e-4
        )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.005, 0.3), st.integers(1, 30), st.sampled_from(VARIANTS))
def test_a_stopped_pursuit_reports_its_true_objective_and_a_true_bound(seed, lam, steps, variant):
    y, X = draw(n=30, p=40, seed=seed)
    model = SparseLM(y, X)
    res, exact = model.fit(lam, solver=LPGP(steps=steps, **variant)), model.fit(lam)
    own, least = (
        one.deviance / 60 + lam * np.abs(one.params[1:]) @ X.std(0) for one in (res, exact)
    )
    assert res.history.objective.iloc[-1] == pytest.approx(own) and never_rises(res.history)
    assert len(res.selected) <= steps and own - least <= res.history.gap.iloc[-1]


@pytest.mark.parametrize(("family", "solver"), [("gaussian", LPGP), ("binomial", GLP)])
def test_a_step_is_the_best_of_all_the_planes(family, solver):
    (y, X), lam = draw(family, p=5), 0.03
    model = PenalizedGLM(y, X, family=family)
    Z, before = (X - X.mean(axis=0)) / X.std(axis=0), model.fit(lam, solver=solver(steps=2))

    def objective(x, j):
        beta = before.params[1:].to_numpy() * X.std(axis=0) * abs(x[1])
        beta[j] = x[2]
        eta = x[0] + Z @ beta
        losses = (y - eta) ** 2 / 2 if family == "gaussian" else np.logaddexp(0, eta) - y * eta
        return losses.mean() + lam * np.abs(beta).sum()

    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-12}}
    best = min(minimize(objective, [0.1, 1, 0.1], (j,), **options).fun for j in range(5))
    assert model.fit(lam, solver=solver(steps=3)).history.objective[3] == pytest.approx(
        best, abs=1e-7
    )


@pytest.mark.parametrize(
    ("solver", "family"),
    [
        ("lpgp", "gaussian"),
        *itertools.product(["glp", "mist"], ["gaussian", "binomial", "poisson", PROBIT]),
        ("mist", "cox"),
    ],
)
@pytest.mark.parametrize("plain", [True, False])
def test_the_solvers_reach_the_default_solution(solver, family, plain):
    (y, X), options = draw(family), {}
    if not plain:
        X, factors = sparse.csc_array(X), [0, 2, 1, 1, 0.5, 1, np.inf, 1]
        options = {"weights": 1 + np.arange(80) % 3, "offset": np.linspace(0, 1, 80)}
        options |= {"penalty_factor": factors, "standardize": False}
    model = PenalizedGLM(y, X, family=family, **options)
    res = model.fit(0.04, solver=solver)
    np.testing.assert_allclose(res.params, model.fit(0.04).params, atol=1e-5)
    history = res.history
    assert res.converged and never_rises(history)
    assert not (history.objective - history.objective.min() > history.gap).any()
    assert history.gap[1:].notna().all() == (
        solver != "mist" and family in ("gaussian", "binomial")
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize(
    "penalty",
    [
        *("ridge", "elastic_net", "adaptive_lasso", "mcp", "scad"),
        *(penreg.LogPenalty(2), penreg.GemanReynolds(2)),
    ],
    ids=str,
)
def test_mist_is_stationary_for_every_penalty(family, penalty):
    model = PenalizedGLM(*draw(family, p=5), family=family, penalty=penalty, convention="plain")
    res = model.fit(0.05, solver=MIST(start="zero"))
    assert res.converged and never_rises(res.history)
    assert res.cross_check().coefficient_gap < 1e-4


@pytest.mark.parametrize("start", ["path", "zero", "mle", "one_step"])
def test_mist_starts_where_it_is_told(start):
    y, X = draw()
    model, sizes = SparseLM(y, X, penalty="scad"), X.std(axis=0)
    mle, scad = model.fit(0), penreg.SCAD()
    slopes = scad.slope(np.abs(mle.params[1:].to_numpy()) * sizes, np.full(8, 0.1))
    first = {
        "path": model.fit(0.1),
        "zero": model.fit(10),
        "mle": mle,
        "one_step": SparseLM(y, X, penalty_factor=slopes, convention="plain").fit(1),
    }[start]
    penalty = scad.value(np.abs(first.params[1:].to_numpy()) * sizes, np.full(8, 0.1)).sum()
    res = model.fit(0.1, solver=MIST(start=start))
    close = 1e-2 if start == "path" else 1e-9
    assert res.history.objective[0] == pytest.approx(first.deviance / 160 + penalty, rel=close)
    assert res.converged


def test_squarem_saves_most_of_the_updates():
    model = PenalizedGLM(*draw("binomial"), family="binomial")
    quick, slow = (model.fit(0.005, solver=MIST(accelerate=flag)) for flag in (True, False))
    assert 3 * len(quick.history) < len(slow.history) and never_rises(slow.history)


def test_mist_takes_bounds_and_several_classes():
    for model in (
        SparseLM(*draw(), bounds=(0, 0.3)),
        PenalizedGLM(*draw("multinomial"), family="multinomial"),
    ):
        np.testing.assert_allclose(
            model.fit(0.03, solver="mist").params, model.fit(0.03).params, atol=1e-5
        )


def test_mist_knows_separation():
    _, X = draw()
    model = PenalizedGLM(X[:, 0] > 1, X, family="binomial", penalty="mcp", convention="plain")
    with pytest.raises(NoEstimateError, match=r"separate|saturated"):
        model.fit(0.01, solver=MIST(start="zero"), max_iter=5)


@pytest.mark.parametrize("solver", ["lpgp", "glp", "mist"])
def test_paths_and_cross_validation(solver):
    model, options = SparseLM(*draw()), {"cv": 3, "n_lams": 8}
    res, usual = model.fit(solver=solver, **options), model.fit(**options)
    np.testing.assert_allclose(res.cv.table["mean"], usual.cv.table["mean"], rtol=1e-5)
    assert res.path.converged.all() and f"{solver}, " in res.summary().as_text()
    assert len(res.path.at(0.123).history) > 1
    assert model.fit_path(solver=solver, max_selected=2).table.nonzero.max() == 2


def test_a_stop_that_was_asked_for_is_no_warning_but_is_in_the_summary():
    model = SparseLM(*draw())
    res = model.fit(0.01, solver=LPGP(steps=2))
    assert not res.converged and "stopped by steps=" in res.summary(None).as_text()
    with pytest.raises(NotAvailableError, match="record steps"):
        _ = model.fit(0.01).history


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("lpgp", {}, "one Gaussian response"),
        ("glp", {"penalty": "elastic_net"}, "is for the lasso"),
        ("glp", {"bounds": (0, 1)}, "without bounds"),
        ("mist", {"penalty": "mcp"}, "convention='plain'"),
        ("mist", {"penalty": penreg.GroupLasso(np.arange(8) // 2)}, "no grouped penalty"),
    ],
)
def test_refusals(solver, options, message):
    with pytest.raises(ValueError, match=message):
        PenalizedGLM(*draw("binomial"), family="binomial", **options).fit(0.1, solver=solver)


def test_pursuit_reaches_the_tolerance_with_an_inverse_link():
    data = sm.datasets.anes96.load_pandas().data[:300]
    model = PenalizedGLM.from_formula("age ~ educ + TVnews + income", data, family="gamma")
    assert model.fit(0.01, solver=GLP(steps=300)).converged
