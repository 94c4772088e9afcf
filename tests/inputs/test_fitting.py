"""The problems and options that users bring, against every model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from sklearn.model_selection import KFold

import penreg
from tests.every_model import CASES
from tests.inputs.support import SHADOWS_REMINDERS, assert_same, only
from tests.support import SM_FAMILY

pytestmark = SHADOWS_REMINDERS
PATHS = ("linear", "logistic", "multinomial", "cox", "mixture", "mixed", "shadow", "dwd")


def test_bad_options_are_named(case, data):
    with pytest.raises(ValueError, match="weight cannot be negative"):
        case.fit(data, weights=-np.ones(len(data)))
    with pytest.raises(TypeError, match="Did you mean 'missing'"):
        case.fit(data, mising="drop")
    with pytest.raises(TypeError, match="Did you mean 'progress'"):
        case.model(data).fit(progres=False)
    with pytest.raises(ValueError, match="Did you mean 'a'"):
        case.fit(data, "y ~ aa")


def test_a_design_too_large_is_refused_before_it_is_built(case, data):
    wide = pd.concat([data, pd.DataFrame(np.ones((len(data), 5000))).add_prefix("v")], axis=1)
    with pytest.raises(penreg.DesignTooLargeError, match="GB"):
        case.model(wide, "y ~ .**3")


def test_whole_weights_are_repeated_rows(case, data):
    counts = np.random.default_rng(0).integers(0, 3, len(data))
    assert_same(case.fit(data, freq_weights=counts), case.fit(data.loc[data.index.repeat(counts)]))


def test_sparse_and_dense_matrices_give_the_same_fit(case, data):
    X = data[["a", "b", "c"]].where(lambda values: values > -0.3, 0).to_numpy()
    options = {
        name: data.get(value, value) if isinstance(value, str) else value
        for name, value in case.options.items()
    }
    y = data[["y", "dead"]] if case.family == "cox" else data.y
    dense, stored = (
        case.kind(y, one, **options).fit(**case.fitting) for one in (X, sparse.csr_array(X))
    )
    assert_same(dense, stored)


@only("linear", "logistic", "cox")
def test_no_penalty_gives_statsmodels_estimate_or_says_why_not(case, data):
    model = case.model(data)
    if case.family == "cox":
        expected = sm.PHReg(data.y, model.exog, data.dead).fit()
    else:
        expected = sm.GLM(data.y, model.exog, SM_FAMILY[case.family]).fit()
    np.testing.assert_allclose(model.fit(0).params, expected.params, atol=1e-7)
    with pytest.raises(penreg.NoEstimateError, match="rows"):
        case.model(data[:12], "y ~ a * b * c * g").fit(0)


@only(*PATHS)
def test_whole_weights_give_the_lams_of_repeated_rows(case, data):
    counts = np.random.default_rng(0).integers(0, 3, len(data))
    weighted, repeated = (
        model.fit_path(n_lams=3).lams
        for model in (
            case.model(data, freq_weights=counts),
            case.model(data.loc[data.index.repeat(counts)]),
        )
    )
    np.testing.assert_allclose(weighted[:3], repeated[:3], rtol=1e-5)


@only("logistic", "multinomial", "cox")
def test_separation_ends_the_path_and_is_told(case, data):
    separated = {"binomial": data.a > 0, "multinomial": np.digitize(data.a, [-0.5, 0.5])}
    data = data.assign(y=separated.get(case.family, np.exp(-data.a)))
    with pytest.warns(penreg.PenregWarning, match="the last that could be compared"):
        path = case.model(data, "y ~ a").fit("aic", n_lams=20, lam_min_ratio=1e-12).path
    assert path.stop_reason and len(path.lams) < 20 and np.isfinite(path.params).all(axis=None)
    with pytest.raises(penreg.NoEstimateError, match=r"separat|perfect order"):
        case.model(data).fit(0)


@only("logistic", "cox", "dwd")
def test_two_events_and_a_level_seen_once_are_cross_validated(case, data):
    data = data[:66].assign(g=lambda rows: rows.g.where(rows.index != 5, "once"))
    events = data.index.isin([3, 40])
    data = data.assign(**{"dead" if case.family == "cox" else "y": events})
    res = case.model(data).fit(n_lams=10, lam_min_ratio=0.2)
    assert res.converged and res.cv.folds[events].nunique() == 2 and "g[T.u]" in res.params.index


@only("linear", "logistic", "multinomial", "cox", "mixture", "shadow", "dwd")
def test_folds_divide_the_counts_of_a_table(case, data):
    data, fitting = data.assign(w=np.arange(120) % 3 + 1), {"lam": "cv", "cv": 3, "n_lams": 4}
    res = case.model(data, freq_weights="w").fit(**fitting)
    rows = case.model(data.loc[data.index.repeat(data.w)].drop(columns="w")).fit(**fitting)
    np.testing.assert_allclose(res.cv.table["mean"], rows.cv.table["mean"], rtol=1e-4)


@only("linear", "logistic", "multinomial", "cox", "mixture", "shadow", "dwd")
def test_repeated_splits_keep_the_standard_error(case, data):
    splits = list(KFold(3, shuffle=True, random_state=0).split(data))
    once, twice = (case.model(data).fit("cv", cv=cv, n_lams=4) for cv in (splits, splits * 2))
    np.testing.assert_allclose(once.cv.table["se"], twice.cv.table["se"], rtol=1e-5)


@only("cox")
def test_rounded_times_and_a_huge_value_in_a_cox_model(case, data):
    data = data.assign(y=np.ceil(10 * data.y) / 10)
    rounded = data.assign(y=(data.y + data.index % 7) - data.index % 7)
    assert rounded.y.nunique() > data.y.nunique()
    assert_same(case.fit(rounded), case.fit(data), 1e-9)
    first = data.iloc[:1].assign(y=0.01, dead=True, a=1e5)
    assert_same(*(case.model(one).fit(0) for one in (pd.concat([first, data]), data)))


@only("linear", "logistic", "multinomial", "cox")
def test_weights_over_twelve_decades_reach_cvxpys_optimum(case, data):
    res = case.fit(data[:24], "y ~ a + b", weights=10.0 ** np.linspace(-6, 6, 24))
    assert res.converged and res.cross_check().objective_gap < 1e-8


def test_an_optimum_on_the_edge_of_the_possible_means():
    data = pd.DataFrame({"x": [0, 0, 1, 1, 2, 2], "y": [0, 0, 1, 3, 5, 3]})
    family = sm.families.Poisson(sm.families.links.Identity())
    res = penreg.PenalizedGLM.from_formula("y ~ x", data, family=family).fit(0)
    # With the mean at x = 0 held at zero, the slope is sum(y) / sum(x).
    assert res.converged and res.params.tolist() == pytest.approx([0, 2], abs=1e-6)


@only("mixed")
def test_unidentified_variances_are_refused(case, data):
    with pytest.raises(penreg.NoEstimateError, match="does not identify"):
        case.model(data, "y ~ a + C(unit)").fit(0)


@only("logistic", "multinomial", "cox", "mixture", "mixed", "shadow", "dwd")
@pytest.mark.parametrize("lam", [0.003, "cv"])
def test_no_convergence_is_one_warning(case, data, lam):
    options = {"n_components": 2} if case.kind is penreg.MixtureRegression else {}
    with pytest.warns(penreg.PenregWarning) as caught:
        res = case.model(data, **options).fit(lam, cv=3, n_lams=4, max_iter=1, tol=1e-14)
    told = [str(one.message) for one in caught if one.category is penreg.ConvergenceWarning]
    assert len(told) == 1 and "lam" in told[0] and "max_iter" in told[0]
    assert not res.converged or (lam == "cv" and f"{res.lam:.4g}, converged" in told[0])


@only(*PATHS[:-1], "ensemble")
def test_a_misspelt_penalty_and_a_parameter_out_of_range(case, data):
    with pytest.raises(ValueError, match="Did you mean 'lasso'"):
        case.model(data, penalty="laso")
    with pytest.raises(ValueError, match="lam must be"):
        case.model(data).fit(-1)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ " + " * ".join(f"I(a + {k})" for k in range(30)), "1,073,741,82[34]"),
        ("y ~ bs(a, df=10**6)", "1,000,000"),
        ("y ~ " + "(" * 5000 + "a" + ")" * 5000, "nest"),
    ],
    ids=["product", "spline", "parentheses"],
)
def test_a_formula_past_a_limit_is_refused_briefly(case, data, formula, message):
    with pytest.raises((ValueError, penreg.DesignTooLargeError), match=message) as refusal:
        case.model(data, formula)
    assert len(str(refusal.value)) < 600


@only(*PATHS, "ensemble")
@pytest.mark.parametrize("option", [{"n_lams": 10**7}, {"lams": range(1, 10**7 + 1)}])
def test_ten_million_lams_are_refused(case, data, option):
    with pytest.raises(ValueError, match="10,000,000, which is past the limit of 100,000"):
        case.model(data).fit("cv", **option)


@pytest.mark.parametrize(
    ("name", "option", "limit"),
    [
        ("mixture", {"n_components": 500}, "100"),
        ("mixture", {"n_components": range(1, 10**9)}, "100"),
        ("segmented", {"n_segments": 10**6}, "1,000"),
        ("ensemble", {"n_subspaces": 10**9}, "100,000"),
    ],
)
def test_too_many_parts_are_refused(name, option, limit):
    with pytest.raises(ValueError, match=f"past the limit of {limit}"):
        CASES[name].model(CASES[name].data(), **option)
