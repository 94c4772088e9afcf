"""At lam=0, statsmodels' names give statsmodels' numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import penreg
from penreg import NotAvailableError, PenalizedGLM, Ridge, SparseLM
from tests.every_model import CASES, table

RNG = np.random.default_rng(3)
DATA = table(150).assign(k=RNG.poisson(2, 150), n=RNG.integers(1, 4, 150), w=RNG.uniform(1, 3, 150))
DATA["event"] = 1.0 * (DATA.y + 3 * RNG.logistic(size=150) > 0)
DATA["count"] = RNG.poisson(np.exp(1 + DATA.a / 3))
DATA["size"] = RNG.gamma(4, np.exp(DATA.a / 3))
NEW = DATA[::9].assign(a=lambda rows: rows.a * 2)
RIGHT = " ~ g + a + b + k"
FAMILIES = {
    "y": sm.families.Gaussian(),
    "event": sm.families.Binomial(),
    "count": sm.families.Poisson(),
    "size": sm.families.Gamma(sm.families.links.Log()),
}


def pair(response, **options):
    """Return our fit and statsmodels'. "ols" is the linear model."""
    if response == "ols":
        return SparseLM.from_formula("y" + RIGHT, DATA).fit(0), smf.ols("y" + RIGHT, DATA).fit()
    arguments = {"formula": response + RIGHT, "data": DATA, "family": FAMILIES[response]} | options
    ours = PenalizedGLM.from_formula(**arguments).fit(0, tol=1e-12)
    return ours, smf.glm(**arguments).fit(tol=1e-14, maxiter=200)


def same(ours, theirs, tolerance=1e-8):
    if isinstance(theirs, pd.DataFrame):
        assert ours.columns.to_list() == theirs.columns.to_list()
    assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol=tolerance, atol=1e-10)


@pytest.fixture(scope="module", params=["ols", "event", "count"])
def fits(request):
    return pair(request.param)


def test_the_measures_of_fit(fits):
    ours, theirs = fits
    own = (
        ["rsquared", "rsquared_adj"]
        if hasattr(theirs, "rsquared")
        else ["llnull", "resid_deviance"]
    )
    for name in ["df_resid", "scale", "resid_pearson", *own]:
        same(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("response", ["y", "event", "count"])
@pytest.mark.parametrize(
    "options",
    [{}, {"offset": DATA.c / 5}, {"var_weights": DATA.w}, {"freq_weights": DATA.n}],
    ids=["plain", "offset", "precisions", "counts"],
)
def test_a_glm_with_weights_or_an_offset(response, options):
    ours, theirs = pair(response, **options)
    for name in ["df_resid", "scale", "resid_pearson", "resid_deviance", "pearson_chi2"]:
        same(getattr(ours, name), getattr(theirs, name))
    if not options or "offset" in options:
        same(ours.llnull, theirs.llnull)
        same(*([one.pseudo_rsquared(), one.pseudo_rsquared("mcf")] for one in (ours, theirs)))


def test_the_tests(fits):
    ours, theirs = fits
    same(ours.wald_test_terms().table, theirs.wald_test_terms(scalar=True).table)
    options = {"skip_single": True, "combine_terms": ["a"], "scalar": True}
    options["extra_constraints"] = [("equal", "a = b")]
    same(ours.wald_test_terms(**options).table, theirs.wald_test_terms(**options).table)
    tests = (one.f_test("a = 1, b = k") for one in fits)
    same(*([test.fvalue, test.pvalue, test.df_denom, test.df_num] for test in tests))


def test_the_predictions(fits):
    for data in (NEW, None):
        same(*(one.get_prediction(data).summary_frame(0.1) for one in fits))
    assert fits[0].get_prediction(NEW).summary_frame().index.equals(NEW.index)


def test_predictions_with_precisions_robust_errors_and_other_links():
    ours = SparseLM.from_formula("y" + RIGHT, DATA, var_weights="w").fit(0)
    theirs = smf.wls("y" + RIGHT, DATA, weights=DATA.w)
    same(
        ours.get_prediction(NEW).summary_frame(),
        theirs.fit().get_prediction(NEW, weights=NEW.w).summary_frame(),
    )
    same(
        ours.get_prediction(NEW, cov_type="HC3").summary_frame(),
        theirs.fit(cov_type="HC3").get_prediction(NEW, weights=NEW.w).summary_frame(),
    )
    same(*(one.get_prediction(NEW).summary_frame() for one in pair("size")), 1e-6)


def test_the_influence(fits):
    ours, theirs = (one.get_influence() for one in fits)
    same(ours.summary_frame(), theirs.summary_frame())
    for name in ["hat_matrix_diag", "resid_studentized", "cooks_distance", "dfbetas"]:
        same(getattr(ours, name), getattr(theirs, name))


def test_ridges_influence_is_that_of_leaving_a_row_out():
    X, y, lam = DATA[["a", "b", "c"]], DATA.y, 0.5
    options = {"penalty": Ridge(), "standardize": False, "convention": "plain"}
    res = SparseLM(y, X, **options).fit(lam)
    without = SparseLM(y[1:], X[1:], **options).fit(lam * 150 / 149)
    influence = res.get_influence()
    same(influence.d_params[0], res.params - without.params, 1e-6)
    same(influence.hat_matrix_diag.sum(), res.df_model + 1)


@pytest.mark.parametrize("response", ["y", "event", "count"])
@pytest.mark.parametrize(
    "options",
    [
        *({"at": at} for at in ("overall", "mean", "median", "zero")),
        *({"method": method} for method in ("eyex", "dyex", "eydx")),
        {"dummy": True},
        {"count": True, "at": "mean"},
        {"dummy": True, "count": True, "method": "eydx"},
        {"atexog": {3: 1.5}},
    ],
    ids=str,
)
def test_the_marginal_effects(response, options):
    ours, theirs = pair(response)
    if response == "y" and options.get("method", "").startswith("ey"):
        ours, theirs = pair("size")
    found, expected = ours.get_margeff(**options), theirs.get_margeff(**options)
    same(found.margeff, expected.margeff, 1e-7)
    # statsmodels takes some derivatives numerically.
    same(found.summary_frame(), expected.summary_frame(), 1e-6)
    assert "g[T.v]" in found.summary().as_text()


def test_summary2_and_summary_col(fits):
    ours, theirs = fits
    same(ours.summary2().tables[1], theirs.summary2().tables[1])
    assert "Dep. Variable" in ours.summary2().as_text()
    assert str(summary_col([ours], stars=True)) == str(summary_col([theirs], stars=True))


def test_a_penalized_fit_counts_its_selected_columns():
    res = SparseLM.from_formula("y ~ g + a + b + c + k", DATA).fit(0.3)
    assert res.df_resid == 150 - len(res.selected) - 1 > 150 - 7
    same(res.scale, (res.resid**2).sum() / res.df_resid)
    same(res.get_influence().hat_matrix_diag.sum(), len(res.selected) + 1)
    same(res.get_margeff().margeff, res.inference().params[1:])
    table = res.summary2().tables[1]
    same(
        table[["Coef.", "FCR p", "Penalized"]].to_numpy(),
        res.summary_frame().iloc[:, [1, 3, 0]].to_numpy(),
    )


def test_a_wide_fits_marginal_effects_rest_on_its_own_predictions():
    X = np.random.default_rng(0).normal(size=(150, 40))
    res = PenalizedGLM(DATA.event, np.column_stack([DATA.a, X]), family="binomial").fit(0.05)
    slope, effects = (res.fittedvalues * (1 - res.fittedvalues)).mean(), res.get_margeff()
    same(
        [effects.margeff, effects.margeff_se],
        [slope * res.inference().params[1:], slope * res.bse[1:]],
    )


def test_a_multinomial_term_is_tested_in_all_classes():
    data = CASES["multinomial"].data(300)
    data["y"] = data.y.mask(data.index % 3 == 0, np.random.default_rng(0).permutation(data.y))
    table = CASES["multinomial"].model(data, "y ~ g + a").fit(0).wald_test_terms().table
    theirs = smf.mnlogit("k ~ g + a", data.assign(k=data.y.factorize()[0])).fit(disp=0)
    expected = theirs.wald_test(np.eye(8)[[1, 2, 5, 6]], scalar=True)
    same(table.loc["g"], [expected.statistic, expected.pvalue, 4], 1e-6)


def test_a_saved_fit_keeps_what_needs_no_rows(fits, tmp_path):
    (res := fits[0]).save(tmp_path / "fit.penreg")
    loaded = penreg.load(tmp_path / "fit.penreg")
    for name in ("df_resid", "scale", "llnull", "penalty"):
        assert getattr(loaded, name) == getattr(res, name)
    assert loaded.pseudo_rsquared() == res.pseudo_rsquared()
    assert loaded.f_test("a = b").pvalue == pytest.approx(res.f_test("a = b").pvalue)
    same(loaded.wald_test_terms().table, res.wald_test_terms().table)
    same(loaded.summary2().tables[1], res.summary2().tables[1])
    same(*(one.get_prediction(NEW).summary_frame() for one in (loaded, res)))
    with pytest.raises(NotAvailableError, match="rows=True"):
        _ = loaded.resid_pearson
