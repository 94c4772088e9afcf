from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import penreg
from tests.models.glm.other_families import RESPONSES, table
from tests.models.glm.other_families import model as model_of
from tests.support import MEAN, simulate


@settings(max_examples=25)
@given(
    st.integers(0, 1000),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
    st.sampled_from([0.05, 0.5, 0.95]),
    st.sampled_from([(80, 12), (40, 90)]),
)
def test_the_sparse_group_lasso_meets_its_conditions(seed, family, ratio, shape):
    X, y = simulate(family, *shape, seed=seed, rho=0.8)
    groups = np.random.default_rng(seed).integers(shape[1] // 3, size=shape[1])
    model = penreg.PenalizedGLM(y, X, family=family, penalty=penreg.SparseGroupLasso(ratio, groups))
    path, Z = model.fit_path(n_lams=12, lam_min_ratio=0.02), (X - X.mean(axis=0)) / X.std(axis=0)
    assert not path.at(path.lams[0] * 1.0001).selected and path.at(path.lams[0] * 0.999).selected
    for lam, params in zip(path.lams, path.params.to_numpy(), strict=True):
        scores = (y - MEAN[family](params[0] + X @ params[1:])) @ Z / len(y) / lam
        for own in groups == np.unique(groups)[:, None]:
            beta, level = (params[1:] * X.std(axis=0))[own], (1 - ratio) * np.sqrt(own.sum())
            rest = scores[own] - np.where(
                beta, ratio * np.sign(beta), scores[own].clip(-ratio, ratio)
            )
            size = np.linalg.norm(beta)
            gap = (
                np.linalg.norm(rest - level * beta / size) if size else np.linalg.norm(rest) - level
            )
            assert gap < 1e-6


@pytest.mark.parametrize(("ratio", "same"), [(0, "group_lasso"), (1, "lasso")])
def test_its_ends_are_the_group_lasso_and_the_lasso(data, family, ratio, same):
    ours, theirs = (
        penreg.PenalizedGLM.from_formula("y ~ .", data, family=family, penalty=one).fit(0.05)
        for one in (penreg.SparseGroupLasso(ratio), same)
    )
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-8)


def test_its_ratio_is_tuned_and_it_takes_classes(frame):
    penalty = penreg.SparseGroupLasso([0.05, 0.9])
    model = penreg.PenalizedGLM.from_formula(
        "cut(y, 3) ~ .", frame, family="multinomial", penalty=penalty, grouped=True
    )
    res = model.fit(cv=3, n_lams=8, lam_min_ratio=0.05)
    assert len(res.by_penalty) == 2 and abs(res.cross_check().objective_gap) < 1e-9


def interacting(n=200):
    """Only the product of two centred columns matters, beside a third column."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    return data.assign(y=data.a * data.b + data.c + rng.normal(size=n))


def has_hierarchy(names):
    parts = [name.split(":") for name in names]
    lower = [one for own in parts for k in range(1, len(own)) for one in combinations(own, k)]
    return all(":".join(one) in names for one in lower)


@pytest.mark.parametrize("penalty", ["lasso", "elastic_net", "mcp", "group_lasso", "group_scad"])
def test_an_interaction_brings_its_lower_terms(penalty):
    model = penreg.SparseLM.from_formula("y ~ .**3", interacting(), penalty=penalty, hierarchy=True)
    res = model.fit("bic", n_lams=25, lam_min_ratio=0.02)
    assert {"a", "b", "c", "a:b"} <= set(res.selected)
    assert penalty == "elastic_net" or len(res.selected) < 10
    assert all(has_hierarchy(list(row.index[row != 0])) for _, row in res.path.params.iterrows())
    assert res.cross_check().coefficient_gap < 1e-5
    plain = penreg.SparseLM.from_formula("y ~ .**3", interacting(), penalty=penalty)
    assert not has_hierarchy(plain.fit("bic").selected)


def test_hierarchy_is_the_overlapping_group_lasso():
    data = interacting(80)[["a", "b", "c", "y"]]
    res = penreg.SparseLM.from_formula("y ~ .**2", data, hierarchy=True).fit(0.1)
    Z = ((data - data.mean()) / data.std(ddof=0)).to_numpy()[:, :3]
    mains = cp.Variable(3)
    eta, penalty = cp.Variable() + Z @ mains, cp.norm1(mains)
    for pair in combinations(range(3), 2):
        own, product = np.column_stack([np.ones(80), Z[:, pair]]), Z[:, pair].prod(axis=1)
        rest, copies = product - own @ np.linalg.lstsq(own, product, rcond=None)[0], cp.Variable(3)
        eta += np.column_stack([Z[:, pair], rest / rest.std()]) @ copies
        penalty += np.sqrt(3) * cp.norm(copies)
    program = cp.Problem(cp.Minimize(cp.sum_squares(data.y.to_numpy() - eta) / 160 + 0.1 * penalty))
    program.solve("SCS", eps=1e-11)
    np.testing.assert_allclose(res.fittedvalues, eta.value, atol=1e-6)


@settings(max_examples=10)
@given(st.floats(-2000, 2000), st.floats(0.01, 100))
def test_the_origins_and_units_of_the_columns_do_not_matter(shift, unit):
    data = interacting()
    usual, moved = (
        penreg.SparseLM.from_formula("y ~ .**2", one, hierarchy=True).fit(0.1)
        for one in (data, data.assign(a=data.a * unit + shift * unit, b=data.b + 40))
    )
    assert usual.selected == moved.selected and usual.df_model == pytest.approx(moved.df_model)
    np.testing.assert_allclose(usual.fittedvalues, moved.fittedvalues, atol=1e-6)


@pytest.mark.parametrize("name", RESPONSES)
def test_hierarchy_in_each_family_with_a_factor(name):
    res = model_of(name, table(300), "(a + b + g)**2", hierarchy=True).fit(cv=3, n_lams=10)
    assert all(has_hierarchy(list(row.index[row != 0])) for _, row in res.path.params.iterrows())
    assert {"a", "b"} <= set(res.selected) and "hierarchy" in res.summary().as_text()


def test_free_and_excluded_terms_and_a_cap():
    factors = {"d:e": 0, "c": 0, "a:c": np.inf}
    model = penreg.SparseLM.from_formula(
        "y ~ .**2", interacting(), hierarchy=True, penalty_factor=factors
    )
    assert model.fit(10).selected == ["c", "d", "e", "d:e"] and not model.fit(1e-4).params["a:c"]
    path = model.fit_path(max_selected=7)
    assert path.table.nonzero.max() == 7 and path.stop_reason.startswith("capped")
    np.testing.assert_allclose(model.fit_path([0.1, 0]).params.loc[0], model.fit(0).params)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ .", {}, "needs a formula with interactions"),
        ("y ~ a*b", {"penalty": "adaptive_lasso"}, "cannot go with AdaptiveLasso"),
        ("y ~ a*b", {"bounds": (0, None)}, "cannot go with bounds="),
    ],
)
def test_what_hierarchy_refuses(formula, options, message):
    with pytest.raises(ValueError, match=message):
        penreg.SparseLM.from_formula(formula, interacting(), hierarchy=True, **options)


def test_an_excluded_column_takes_its_interactions_with_it():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 3)), columns=list("abc")).eval("y = a * b + b * c + c")
    options = {"hierarchy": True, "penalty_factor": {"a": np.inf}}
    res = penreg.SparseLM.from_formula("y ~ .**2", data, **options).fit(0.05)
    assert not res.params[["a", "a:b", "a:c"]].any() and res.params["b:c"]
