"""At lam=0, and wherever the inverse Hessian is exact, the numbers are statsmodels'."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse

from penreg import NotAvailableError, PenalizedGLM, PenregWarning, SparseLM
from tests.support import SM_FAMILY, fit, simulate

FORMULA = "y ~ a + b + c + g"
GROUPS = np.arange(80) // 4
LINKS = sm.families.links


def assert_same(ours, theirs, alpha=0.1):
    expected = np.column_stack(
        [theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int(alpha)]
    )
    names = getattr(theirs.params, "index", None)
    order = slice(None) if names is None else names
    found = pd.concat([ours.table.iloc[:, :4], ours.conf_int(alpha)], axis=1).loc[order]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(
        ours.cov_params().loc[order, order], theirs.cov_params(), rtol=1e-6, atol=1e-12
    )


def options_of(cov_type, groups=GROUPS):
    clustered = cov_type == "cluster"
    return (
        {"cov_type": cov_type} | ({"groups": groups} if clustered else {}),
        {"cov_type": cov_type} | ({"cov_kwds": {"groups": groups}} if clustered else {}),
    )


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"])
@pytest.mark.parametrize("use_t", [None, True, False])
@pytest.mark.parametrize("lam", [0, 0.3])
def test_weighted_least_squares(frame, cov_type, use_t, lam):
    weights = np.linspace(0.5, 2, 80)
    ours, theirs = options_of(cov_type)
    assert_same(
        fit(FORMULA, frame, lam, weights=weights).inference(use_t=use_t, **ours),
        smf.wls(FORMULA, frame, weights=weights).fit(use_t=use_t, **theirs),
    )


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
@pytest.mark.parametrize(
    "family",
    [
        sm.families.Binomial(),
        sm.families.Binomial(LINKS.Probit()),
        sm.families.Poisson(),
        sm.families.Gamma(LINKS.Log()),
        sm.families.Gamma(check_link=False),
        sm.families.NegativeBinomial(alpha=0.5),
    ],
    ids=lambda family: type(family).__name__ + type(family.link).__name__,
)
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_glm(frame, family, cov_type):
    binary = isinstance(family, sm.families.Binomial)
    data = frame.assign(
        y=1.0 * (frame.y > 4 * np.sin(np.arange(80)))
        if binary
        else np.round(np.exp(frame.y / 5) * 3) + 1
    )
    offset = np.linspace(0, 0.01, 80)
    ours, theirs = options_of(cov_type)
    assert_same(
        fit(FORMULA, data, 0, family=family, offset=offset).inference(**ours),
        smf.glm(FORMULA, data, family=family, offset=offset).fit(tol=1e-14, atol=0, **theirs),
    )


@pytest.mark.parametrize("clustered", [False, True])
def test_cox(clustered):
    X, y = simulate("gaussian", 80, 4)
    time, event = np.exp(-y), np.arange(80) % 5 > 0
    event[time.argmin()] = True
    res = PenalizedGLM(np.column_stack([time, event]), X, family="cox").fit(0)
    groups, cov_type = (GROUPS, "cluster") if clustered else (None, None)
    ours = res.inference(cov_type=cov_type, groups=groups)
    assert_same(ours, sm.PHReg(time, X, event).fit(groups=groups))


def test_binomial_counts(frame):
    rng = np.random.default_rng(0)
    data = frame.assign(dead=rng.integers(0, 6, 80), alive=rng.integers(1, 6, 80))
    ours = fit("cbind(dead, alive) ~ a + g", data, 0, family="binomial")
    theirs = smf.glm("dead + alive ~ a + g", data, family=sm.families.Binomial())
    assert_same(ours.inference(), theirs.fit(tol=1e-14))
    assert_same(ours.inference(cov_type="HC0"), theirs.fit(tol=1e-14, cov_type="HC0"))


def test_the_names_on_the_results_are_the_default_methods(frame):
    ours, theirs = fit(FORMULA, frame, 0), smf.ols(FORMULA, frame).fit()
    for name in ("bse", "tvalues", "pvalues"):
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name), check_like=True)
    pd.testing.assert_frame_equal(ours.conf_int(0.2), theirs.conf_int(0.2), check_like=True)
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params(), check_like=True)
    assert ours.inference().sigma == pytest.approx(np.sqrt(theirs.scale))


@pytest.mark.parametrize(
    "hypothesis", ["a = 2", "a = -2*b, g[T.v] + 1 = c", ["a", "Intercept = 1"]]
)
def test_hypotheses(data, family, hypothesis):
    ours = fit(FORMULA, data, 0, family=family)
    theirs = smf.glm(FORMULA, data, family=SM_FAMILY[family]).fit(
        tol=1e-14, use_t=family == "gaussian"
    )
    np.testing.assert_allclose(
        ours.t_test(hypothesis).summary_frame(), theirs.t_test(hypothesis).summary_frame(), 1e-6
    )
    joint, expected = ours.wald_test(hypothesis), theirs.wald_test(hypothesis, scalar=True)
    assert (joint.statistic, joint.pvalue) == pytest.approx((expected.statistic, expected.pvalue))


def test_hypotheses_as_matrices_and_bad_ones(frame):
    res = fit("y ~ a + b", frame, 0)
    assert res.wald_test(([[0, 1, -1]], [3])).pvalue == res.wald_test("a - b = 3").pvalue
    assert res.t_test(np.eye(3)).pvalue == pytest.approx(res.pvalues.to_numpy())
    for bad in ("a = z", "zzz = 0", np.eye(2)):
        with pytest.raises(ValueError, match="names of params"):
            res.t_test(bad)
    with pytest.raises(ValueError, match="follows from the others"):
        res.wald_test("a = 0, b = 0, a = b")


def test_a_number_in_a_hypothesis_is_never_a_name(frame):
    res = SparseLM(frame.y, frame[["a", "b", "c"]].set_axis([0, 1, "HLA-A"], axis=1)).fit(0)
    assert res.t_test("`1` = 0").pvalue == pytest.approx(res.pvalues[1])
    assert res.t_test("`HLA-A` = 1").pvalue == res.t_test(([0, 0, 0, 1], 1)).pvalue
    with pytest.raises(ValueError, match="backticks"):
        res.t_test("1 = 0")


@pytest.mark.parametrize("options", [{"cov_type": "HC1"}, {"groups": GROUPS}])
@pytest.mark.parametrize("nodewise", [False, True])
def test_a_sandwich_on_a_level_seen_once_is_flagged(frame, options, nodewise):
    frame.loc[5, "g"] = "z"
    res = fit(FORMULA, frame, 1e-3)
    with pytest.warns(PenregWarning, match=r"errors of 'g\[T.z\]' rest on one"):
        assert "rest on one" in " ".join(str(res.summary(nodewise=nodewise, **options)).split())


def test_ill_conditioned_columns_keep_their_digits():
    longley = sm.datasets.longley.load_pandas()
    # The certified values of NIST's Statistical Reference Datasets.
    certified = [890420.383607373, 84.9149257747669, 0.0334910077722432, 0.488399681651699]
    found = SparseLM(longley.endog, longley.exog).fit(0).bse
    np.testing.assert_allclose(found[:4], certified, rtol=1e-8)

    x = np.linspace(1, 2, 60)
    X, y = x[:, None] ** np.arange(1, 8), np.random.default_rng(0).normal(size=60)
    expected = sm.OLS(y, sm.add_constant(X)).fit(method="qr")
    roots = np.linalg.inv(np.linalg.qr(sm.add_constant(X))[1])
    errors = np.sqrt(expected.scale * (roots**2).sum(axis=1))
    np.testing.assert_allclose(SparseLM(y, X).fit(0).bse, errors, rtol=1e-6)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_only_the_dependent_columns_lose_their_errors(family, convert):
    X, y = simulate(family, 200, 4)
    wider = np.column_stack([X, X[:, 0] - 2 * X[:, 1], np.full(200, 3.0)])
    res = PenalizedGLM(y, convert(wider), family=family).fit(0.01)
    table, expected = res.inference().table, sm.GLM(y, sm.add_constant(X), SM_FAMILY[family]).fit()
    assert table.loc[["x1", "x2", "x5", "x6"]].isna().all(axis=None)
    known = table.loc[["Intercept", "x3", "x4"]]
    np.testing.assert_allclose(known.std_err, expected.bse[[0, 3, 4]], rtol=1e-5)
    np.testing.assert_allclose(known.estimate, expected.params[[0, 3, 4]], rtol=1e-5)
    assert "does not determine" in " ".join(str(res.summary()).split())
    with pytest.raises(NotAvailableError, match="does not determine 'x1'"):
        res.t_test("x1 = x3")


def test_refit_is_the_ordinary_fit_of_the_selected_columns(data, family):
    res = fit("y ~ a + b + c", data, 0.12, family=family)
    assert 0 < len(res.selected) < 3
    model = smf.glm(f"y ~ {'+'.join(res.selected)}", data, family=SM_FAMILY[family])
    refit = res.inference("refit")
    assert_same(refit, model.fit(tol=1e-14, use_t=family == "gaussian"))
    assert "ignores" in refit.notes[0]
    with pytest.raises(ValueError, match="does not speak of 'c'"):
        refit.t_test("c = 0")


def test_a_known_sigma_gives_normal_intervals(frame):
    ours, theirs = fit(FORMULA, frame).inference(sigma=2), smf.ols(FORMULA, frame).fit()
    expected = 2 * theirs.bse / np.sqrt(theirs.scale)
    pd.testing.assert_series_equal(ours.bse, expected, check_like=True)
    assert ours.df_resid == np.inf


def test_groups_follow_the_rows_that_were_dropped(frame):
    data = frame.assign(id=GROUPS, w=np.where(np.arange(80) % 9, 1.5, 0)).set_axis([7, 3] * 40)
    data.iloc[[2, 50], 0] = np.nan
    res = fit(FORMULA, data, 0, weights="w")
    kept = data[data.a.notna() & (data.w > 0)]
    theirs = smf.ols(FORMULA, kept).fit(cov_type="cluster", cov_kwds={"groups": kept.id})
    for groups in ("id", GROUPS, data.id, data.id.astype(str).to_list(), data.dropna().id):
        assert_same(res.inference(cov_type="cluster", groups=groups), theirs)


def test_a_glm_says_that_it_has_only_hc0(frame):
    res = fit("I(y > 1) ~ a", frame, 0, family="binomial")
    with pytest.warns(PenregWarning, match="this is HC0"):
        found = res.inference(cov_type="HC3").bse
    pd.testing.assert_series_equal(found, res.inference(cov_type="HC0").bse)


def test_sampling_weights_of_a_cox_model_have_no_scale():
    X, y = simulate("gaussian", 80, 3)
    response, weights = np.column_stack([np.exp(y), y < 1]), np.linspace(0.1, 0.9, 80)
    one, other = (
        PenalizedGLM(response, X, family="cox", weights=k * weights).fit(0).bse for k in (1, 50)
    )
    pd.testing.assert_series_equal(one, other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "debias"}, "Did you mean 'debiased'"),
        ({"method": "stability"}, "stability_selection"),
        ({"cov_type": "cluster"}, "needs groups"),
        ({"cov_type": "HC1", "groups": GROUPS}, "Drop cov_type"),
        ({"cov_type": "HC1", "sigma": 1}, "Drop sigma"),
        ({"cov_type": "HAC"}, "Unknown cov_type"),
        ({"cov_kwds": {}}, "groups="),
        ({"groups": np.zeros(80)}, "one value only"),
        ({"groups": [np.nan, *range(79)]}, "missing in row 0"),
        ({"groups": "id"}, "no column 'id'"),
        ({"columns": ["aa"]}, "Did you mean 'a'"),
        ({"alpha": 95}, r"in \(0, 1\)"),
        ({"adjust": "holms"}, "Did you mean 'holm'"),
        ({"sigma": 0}, "greater than 0"),
        ({"method": "selective", "groups": GROUPS}, "no option 'groups'"),
    ],
)
def test_bad_options(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(FORMULA, frame).inference(**options)
