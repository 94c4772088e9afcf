"""A mixture does not take the shape of the errors for subgroups."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from sklearn.mixture import GaussianMixture

from penreg import MixtureRegression, PenregWarning
from penreg.models.mixture.error_shapes import SingleRegression, log_density

N = 300


def fit(errors, second=None, **options):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(N, 2))
    slopes = 1.0 if second is None else np.where(np.arange(N) < second, -2.0, 1.0)
    return MixtureRegression(
        slopes * X[:, 0] + errors(rng), X, **{"n_components": [1, 2, 3]} | options
    ).fit(n_lams=10, n_starts=4)


def test_the_density_is_the_skew_ts():
    z = np.linspace(-4, 4, 9)
    np.testing.assert_allclose(log_density(z, 0, 5)[0], stats.t.logpdf(z, 5))
    np.testing.assert_allclose(
        np.exp(log_density(z, 2, 1e7)[0]), stats.skewnorm.pdf(z, 2), atol=1e-6
    )
    assert integrate.quad(lambda x: np.exp(log_density(x, 3, 2.5)[0]), -np.inf, np.inf)[
        0
    ] == pytest.approx(1)
    for k, (in_z, in_slant) in enumerate([(1e-6, 0), (0, 1e-6)], 1):
        change = log_density(z + in_z, 2 + in_slant, 4)[0] - log_density(z, 2, 4)[0]
        np.testing.assert_allclose(change / 1e-6, log_density(z, 2, 4)[k], atol=1e-4)


def test_both_rivals_reach_their_maximum_likelihood():
    y = 5 * np.random.default_rng(0).gamma(4, size=N)
    res = MixtureRegression(y, np.arange(N) % 7, n_components=1).fit(10.0)
    single = SingleRegression(res._fits.track.mixture, np.array([1]))

    def loss(at):
        return (
            N * at[1]
            - log_density((y - at[0]) / np.exp(at[1]), at[2], min(np.exp(at[3]), 200))[0].sum()
        )

    least = optimize.minimize(loss, [10, 2.5, 3, 2], method="Nelder-Mead").fun
    assert single.skew_t_bic() == pytest.approx(2 * least + 4 * np.log(N), abs=0.02)
    tied = GaussianMixture(2, covariance_type="tied", tol=1e-9, max_iter=5000, random_state=0).fit(
        y[:, None]
    )
    posterior = np.array([y < 25, y >= 25], float)
    assert single.intercepts_bic(posterior) == pytest.approx(tied.bic(y[:, None]), abs=0.05)


@pytest.mark.parametrize(
    "errors",
    [
        lambda rng: rng.gamma(2, size=N),
        lambda rng: np.random.default_rng(0).standard_t(2.5, N),
    ],
)
def test_skewed_or_heavy_tailed_errors_get_a_warning(errors):
    with pytest.warns(PenregWarning) as caught:
        res = fit(errors)
    assert res.n_components > 1 and any(
        "skewed or heavy-tailed" in str(one.message) for one in caught
    )


def test_a_given_number_of_components_gets_a_note():
    res = fit(lambda rng: rng.gamma(2, size=N), n_components=2)
    assert "[1] One regression with skewed" in res.summary().as_text()


@pytest.mark.parametrize("share", [0.5, 0.25])
def test_groups_that_differ_only_in_intercept_are_kept(share):
    assert fit(lambda rng: rng.normal(size=N) + 3.5 * (np.arange(N) < share * N)).n_components == 2


def test_unequal_variances_name_the_option():
    def errors(rng):
        return rng.normal(size=N) * np.where(np.arange(N) < 150, 0.2, 1.0)

    with pytest.warns(PenregWarning, match="Use variance='separate'"):
        fit(errors, 150, n_components=2)
    assert fit(errors, 150, n_components=2, variance="separate").sigma.min() < 0.3


def test_a_handful_of_rows_is_no_subgroup():
    with pytest.warns(PenregWarning, match="only about 7 rows"):
        fit(lambda rng: rng.normal(size=N) + 9 * (np.arange(N) < 7), n_components=2)


def test_a_penalized_summary_shows_the_unpenalized_mixture_if_the_rows_allow():
    res = fit(lambda rng: rng.normal(size=N) / 2, 100, n_components=2)
    plain = fit(lambda rng: rng.normal(size=N) / 2, 100, n_components=2, penalty=None)
    names = ["estimate", "std_err"]
    frame = res.summary_frame()
    np.testing.assert_allclose(frame[names], plain.inference().table.loc[frame.index, names], 1e-4)
    assert "perturbation" in res.summary(n_draws=20).as_text()
