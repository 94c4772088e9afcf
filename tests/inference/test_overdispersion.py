"""Counts that vary more than their family allows do not get small p-values in silence."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import penreg

glm = penreg.PenalizedGLM.from_formula


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 10))).add_prefix("x")
    return data.assign(y=rng.negative_binomial(0.5, 0.5 / 20.5, 200))


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.pvalues,
        lambda res: res.conf_int(),
        lambda res: res.cov_params(),
        lambda res: res.wald_test("x0 = 0"),
        lambda res: res.inference(nodewise=True).table,
        lambda res: res.inference("refit").pvalues,
        lambda res: res.inference("selective").pvalues,
        lambda res: res.inference("split", n_splits=3).pvalues,
        lambda res: res.mfdr(),
        lambda res: res.path.mfdr(),
    ],
)
def test_every_way_to_an_error_warns(noise, ask):
    res = glm("y ~ .", noise, family="poisson").fit("bic", n_lams=10)
    with pytest.warns(penreg.PenregWarning, match="overdispersion") as caught:
        ask(res)
    assert len(caught) == 1


def test_the_dispersion_is_pearsons_and_the_advice_works(noise):
    res = glm("y ~ .", noise, family="poisson").fit(0)
    quasi = sm.GLM(noise.y, res.model.exog, sm.families.Poisson()).fit(scale="X2")
    with pytest.warns(penreg.PenregWarning, match=f"vary {quasi.scale:.3g} times"):
        assert f"vary {quasi.scale:.3g} times" in str(res.summary())
    np.testing.assert_allclose(res.inference(sigma=quasi.scale**0.5).bse, quasi.bse, rtol=1e-5)
    assert res.inference(cov_type="HC0").pvalues.iloc[1:].min() > 0.01


def test_saved_and_partitioned_fits_warn_too(noise, tmp_path):
    whole = glm("y ~ .", noise, family="poisson").fit(0)
    whole.save(tmp_path / "fit.penreg")
    dispersion = ((noise.y - whole.fittedvalues) ** 2 / whole.fittedvalues).sum() / 189
    parts = glm("y ~ .", dd.from_pandas(noise, npartitions=2), family="poisson")
    for res in (penreg.load(tmp_path / "fit.penreg"), parts.fit(0)):
        with pytest.warns(penreg.PenregWarning, match=f"vary {dispersion:.3g} times"):
            _ = res.pvalues


def test_overdispersed_proportions_warn_and_poisson_counts_do_not(noise):
    rng = np.random.default_rng(1)
    data = noise.assign(dead=rng.binomial(20, rng.beta(2, 2, 200)), y=rng.poisson(5, 200))
    with pytest.warns(penreg.PenregWarning, match="overdispersion"):
        _ = glm("cbind(dead, 20 - dead) ~ x0", data, family="binomial").fit(0).bse
    assert glm("y ~ x0", data, family="poisson").fit(0).bse.notna().all()


def test_mixtures_and_nonlocal_priors_warn_too(noise):
    pearson = sm.GLM.from_formula("y ~ x0", noise, family=sm.families.Poisson()).fit(scale="X2")
    options = {"family": "poisson", "n_components": 1, "penalty": None}
    res = penreg.MixtureRegression.from_formula("y ~ x0", noise, **options).fit()
    with pytest.warns(penreg.PenregWarning, match=f"vary {pearson.scale:.3g} times"):
        _ = res.bse
    with pytest.warns(penreg.PenregWarning, match="overdispersion"):
        penreg.NonlocalGLM.from_formula("y ~ x0 + x1", noise, family="poisson").fit(tau=1)
