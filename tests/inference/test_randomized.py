"""Randomized selection, and the exact inference after it."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit
from sklearn.linear_model import Lasso

import penreg
from penreg import NotAvailableError, PenalizedGLM, SparseLM
from penreg.inference.coefficients import metric_at
from penreg.inference.randomized import Pivot, _correlated
from validation.simulation import autoregressive, respond

BETA = np.array([0.6, 0, -0.4, 0, 0, 0, 0, 0])


def drawn(family, seed=0, n=150, beta=BETA, **options):
    rng = np.random.default_rng(seed)
    X = autoregressive(rng, n, len(beta))
    y = respond(rng, family, X @ beta)
    return X, y, PenalizedGLM(y, X, family=family, **options)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(*(st.floats(low, high) for low, high in [(-2, 2), (0.01, 3), (0.01, 30), (0.3, 3), (-4, 4)]))
def test_the_pivot_is_the_integral_of_its_density(noise, below, above, spread, mean):
    def density(x):
        inside = np.diff(stats.norm.sf([noise + above, noise - below], x, spread))[0]
        return stats.norm.pdf(x, mean) * inside

    under, over = (integrate.quad(density, *ends, epsabs=0)[0] for ends in [(-15, 0), (0, 15)])
    pivot = Pivot(noise, below, above, spread)
    assert stats.norm.cdf(pivot.z(mean)) == pytest.approx(under / (under + over), abs=1e-5)
    assert pivot.z(pivot.mean_at(1.96)) == pytest.approx(1.96)
    # No interval is longer than that of a split of the data (Kivaranovic and Leeb 2020).
    assert 2 - 1e-6 <= pivot.mean_at(-1) - pivot.mean_at(1) <= 2 * np.hypot(1, 1 / spread) + 1e-6


def test_a_linear_fit_is_the_lasso_of_a_noisy_response_and_the_rest_is_independent():
    X, y, model = drawn("gaussian", standardize=False)
    res = model.fit("cv", randomize=0.8, sigma=1.0, n_lams=20)
    noise = res._randomization.noise * len(y)
    assert noise.std() == pytest.approx(0.5, rel=0.15)
    np.testing.assert_allclose(
        res.params[1:], Lasso(res.lam, tol=1e-12).fit(X, y + noise).coef_, atol=1e-6
    )
    rest = sm.OLS(y - noise / 0.25, sm.add_constant(X[:, res.params[1:] != 0])).fit()
    table = res.inference("selective").table
    np.testing.assert_allclose(table.estimate, rest.params)
    np.testing.assert_allclose(table.std_err**2, rest.normalized_cov_params.diagonal() / 0.2)
    assert res.deviance == pytest.approx(((y - res.predict(X)) ** 2).sum())


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_glm_meets_the_optimality_conditions_of_its_noisy_score(family):
    X, y, model = drawn(family, standardize=False)
    res = model.fit(0.04, randomize=0.5)
    residual = res.resid.to_numpy() / len(y) + res._randomization.noise
    scores, slopes = (X - X.mean(axis=0)).T @ residual, res.params.to_numpy()[-8:]
    np.testing.assert_allclose(scores[slopes != 0], 0.04 * np.sign(slopes[slopes != 0]), atol=1e-7)
    assert abs(scores).max() < 0.04 + 1e-7 and res.selected
    assert (
        pickle.loads(pickle.dumps(res)).summary("selective").as_text()
        == res.summary("selective").as_text()
    )


def test_a_cox_models_noise_has_the_covariance_of_its_score():
    X, _, model = drawn("cox", n=40, beta=3 * BETA, strata=np.arange(40) % 2)
    loss, eta = model._spec.loss, X @ (3 * BETA)
    normals = np.random.default_rng(1).normal(size=(40, 40))
    root = np.linalg.solve(normals, np.array([_correlated(loss, eta, one) for one in normals]))
    hessian = metric_at(loss, eta).inner(X.T, X.T)
    np.testing.assert_allclose((root @ X).T @ (root @ X), hessian, atol=0.02 * hessian.max())


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_selected_noise_has_uniform_p_values(family):
    pvalues = []
    for seed in range(120):
        res = drawn(family, seed, beta=0 * BETA)[2].fit(0.06, randomize=0.5)
        pvalues += (
            res.inference("selective").pvalues.drop("Intercept", errors="ignore").to_list()[:1]
        )
    assert len(pvalues) > 80 and stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "options", [{"penalty": "mcp"}, {"penalty": "elastic_net"}, {"screen": "sis"}]
)
@pytest.mark.parametrize("lam", [0.05, "bic"])
def test_any_selection_has_intervals_near_the_refits(options, lam):
    res = drawn("binomial", n=400, **options)[2].fit(lam, randomize=0.5, n_lams=10)
    widths = [res.inference(name).conf_int().diff(axis=1)[1] for name in ("selective", "refit")]
    np.testing.assert_allclose(widths[0] / widths[1], np.sqrt(2), rtol=0.1)


def test_the_noise_is_seeded_and_differs_between_responses():
    X, y, model = drawn("gaussian")
    first, again, other = (model.fit(0.1, randomize=0.5, seed=seed) for seed in (0, 0, 1))
    assert first.params.equals(again.params) and not first.params.equals(other.params)
    np.testing.assert_allclose(
        SparseLM(10 * y, X).fit(1.0, randomize=0.5).params, 10 * first.params
    )
    noises = [
        one._randomization.noise for one in (first, SparseLM(y[::-1], X).fit(0.1, randomize=0.5))
    ]
    assert abs(np.corrcoef(noises)[0, 1]) < 0.3


def test_a_rare_level_that_separates_gets_a_finite_fit_and_interval():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=120), np.arange(120) < 3])
    y = (rng.random(120) < expit(X[:, 0])) | (X[:, 1] > 0)
    for seed in range(6):
        res = PenalizedGLM(y, X, family="binomial").fit(1e-3, randomize=0.5, seed=seed)
        inference = res.inference("selective")
        assert res.converged and np.isfinite(inference.table.to_numpy()).all()
        assert any("no finite estimate" in note for note in inference.notes)


def test_it_is_saved_with_its_inference(tmp_path):
    X, _, model = drawn("poisson")
    res = model.fit(randomize=0.5, cv=3, n_lams=8)
    res.save(tmp_path / "fit.penreg", inference="selective")
    loaded = penreg.load(tmp_path / "fit.penreg")
    assert loaded.summary_frame().equals(res.summary_frame("selective"))
    assert loaded.predict(X).equals(res.predict(X))


def test_what_cannot_be_randomized_is_refused():
    X, y, model = drawn("binomial")
    for options, message in [
        ({"randomize": 1}, "randomize must be"),
        ({"randomize": True}, "randomize must be"),
        ({"lam": 0}, "selects nothing"),
        ({"relax": True}, "relax="),
        ({"measure": "auc"}, "another measure"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(**{"randomize": 0.5} | options)
    with pytest.raises(ValueError, match="one linear predictor"):
        PenalizedGLM(np.arange(150) % 3, X, family="multinomial").fit(randomize=0.5)
    with pytest.raises(ValueError, match="divide the counts"):
        PenalizedGLM(y, X, family="binomial", freq_weights=np.full(150, 2)).fit(randomize=0.5)
    res = model.fit(0.05, randomize=0.5)
    for call in (res.mfdr, res.cross_check, lambda: res.inference("perturbation")):
        with pytest.raises(NotAvailableError, match="randomized fit"):
            call()


def test_an_empty_selection_without_an_intercept_has_an_empty_table():
    res = drawn("cox")[2].fit(10.0, randomize=0.5)
    assert not res.selected and res.summary_frame("selective").empty


def test_overdispersed_counts_are_told_to_fit_again_with_sigma():
    X, y, _ = drawn("poisson")
    res = PenalizedGLM(9 * y, X, family="poisson").fit(0.5, randomize=0.5)
    with pytest.warns(penreg.PenregWarning, match="fit again, with the root"):
        res.summary("selective")
    assert res.inference("selective", sigma=3).notes[0].startswith("90% of the information")


def test_the_selective_summary_checks_for_unequal_variances():
    X, y, _ = drawn("gaussian", n=400)
    res = SparseLM(X @ BETA + (y - X @ BETA) * np.exp(X[:, 0] / 2), X).fit(0.1, randomize=0.5)
    assert "variance is not constant" in " ".join(res.summary("selective").as_text().split())
