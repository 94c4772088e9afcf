import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.decomposition import PCA

import penreg
from penreg import SegmentedRegression
from penreg.models.segmented import criteria, em
from validation.segments import two_regimes


def regimes(cuts, n=300, seed=0, noise=0.5):
    rng = np.random.default_rng(seed)
    X, labels = rng.normal(size=(n, 2)), np.searchsorted(cuts, np.arange(n), side="right")
    betas = np.array([[1.0, 0], [-1, 1], [1, 2], [0, -1]])[labels]
    y = labels + (X * betas).sum(axis=1) + noise * rng.normal(size=n)
    return pd.DataFrame({"y": y, "a": X[:, 0], "b": X[:, 1], "t": np.arange(n)})


def fit(data, *, lam=0, **options):
    return SegmentedRegression.from_formula("y ~ .", data, time="t", **options).fit(lam=lam)


@pytest.mark.parametrize("seed", range(4))
def test_with_all_the_components_it_is_least_squares_at_the_best_cut(seed):
    data = regimes([90], 150, seed, noise=2.5)
    res, X = fit(data, n_segments=2, n_components=2), sm.add_constant(data[["a", "b"]])
    fits = {
        cut: [sm.OLS(data.y[rows], X[rows]).fit() for rows in (slice(cut), slice(cut, None))]
        for cut in range(12, 139)
    }
    best = max(fits, key=lambda cut: sum(one.llf for one in fits[cut]))
    assert res.change_points.to_list() == [best]
    assert res.llf == pytest.approx(sum(one.llf for one in fits[best]))
    np.testing.assert_allclose(res.params.T, [one.params for one in fits[best]])
    np.testing.assert_allclose(res.segments.sigma, [one.resid.std(ddof=0) for one in fits[best]])
    assert res.aic == pytest.approx(2 * 9 - 2 * res.llf)


@pytest.mark.parametrize("cuts", [[], [200], [60, 220], [40, 150, 190]])
@pytest.mark.parametrize("criterion", ["icomp", "icomp_c1f", "caic"])
def test_the_number_of_segments_is_found(cuts, criterion):
    res = SegmentedRegression.from_formula("y ~ .", regimes(cuts, noise=0.3), time="t").fit(
        criterion
    )
    assert res.n_segments == len(cuts) + 1
    np.testing.assert_allclose(res.change_points, cuts, atol=2)


def test_the_loadings_find_the_factors():
    X, y = two_regimes(np.random.default_rng(0), 1500)
    res = SegmentedRegression(y, X, time=np.arange(1500), n_segments=2, n_components=4).fit()
    assert abs(res.change_points[0] - 1050) <= 5 and res.converged
    for segment in range(2):
        loadings = res.loadings[segment].to_numpy()
        assert sorted(tuple(np.flatnonzero(one)) for one in loadings.T) == [
            (0, 1, 2),
            (3, 4, 5),
            (6, 7, 8),
            (9, 10, 11),
        ]
        slopes = loadings @ res.component_params[segment] / X.std(axis=0)
        np.testing.assert_allclose(res.params[segment][1:], slopes)
    assert (res.posterior.idxmax(axis=1) == res.labels).mean() > 0.95


@pytest.mark.parametrize("p", [12, 400])
def test_without_a_threshold_they_are_the_principal_components(p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 2)) * [3, 1.5] @ rng.normal(size=(2, p)) + rng.normal(size=(80, p))
    res = SegmentedRegression(2 * X[:, 0], X, time=np.arange(80), n_segments=1, n_components=2).fit(
        lam=0
    )
    exact = PCA(2, svd_solver="full").fit(X / X.std(axis=0)).components_
    np.testing.assert_allclose(np.abs(exact @ res.loadings), np.eye(2), atol=1e-6)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2001-01-01", periods=300),
        pd.date_range("2001-01-01", periods=300, tz="Europe/Oslo"),
        pd.date_range("2001-01-01", periods=300).date,
        pd.period_range("1990-01", periods=300, freq="M"),
        pd.to_timedelta(np.arange(300), "h"),
        np.exp(np.arange(300) / 10),
        10**18 + np.arange(300),
    ],
)
def test_only_the_order_of_the_times_matters(times):
    data = regimes([200])
    plain, shuffled = fit(data), data.assign(t=times).sample(frac=1, random_state=0)
    res = fit(shuffled)
    assert str(res.change_points[0]).startswith(str(times[plain.change_points[0]]))
    pd.testing.assert_series_equal(res.predict(shuffled).sort_index(), plain.fittedvalues)
    assert "Segment 1" in res.summary().as_text()


def test_rows_of_one_time_stay_together():
    data = regimes([205]).assign(t=np.arange(300) // 20)
    assert fit(data).labels.groupby(data.t).nunique().max() == 1


def test_prediction_goes_by_time():
    data = regimes([200]).assign(t=pd.date_range("2001-01-01", periods=300))
    res = fit(data)
    new = pd.DataFrame(
        {"a": 1.0, "b": 0.0, "t": pd.to_datetime(["1990-01-01", "2030-01-01", None])}
    )
    np.testing.assert_allclose(res.predict(new), [*res.params.iloc[:2].sum(), np.nan])
    assert res.predict(new[["a", "b"]], "segments").shape == (3, 2)
    with pytest.raises(ValueError, match="Convert it"):
        res.predict(new.assign(t=3.0))
    with pytest.raises(ValueError, match=r"pd\.to_datetime"):
        fit(data.assign(t=data.t.astype(str)))


def test_a_needless_segment_and_a_wandering_error_are_warned_of():
    with pytest.warns(penreg.PenregWarning, match="hardly differ"):
        fit(regimes([]), n_segments=2)
    with pytest.warns(penreg.PenregWarning, match="autocorrelation"):
        fit(regimes([]).assign(y=np.random.default_rng(0).normal(size=300).cumsum()))


def test_the_complexities_are_those_of_the_matrix():
    root = np.random.default_rng(0).normal(size=(5, 5))
    matrix, values = root @ root.T, np.linalg.eigvalsh(root @ root.T)
    mean = np.trace(matrix) / 5
    assert criteria.complexity(values) == pytest.approx(
        2.5 * np.log(mean) - np.linalg.slogdet(matrix)[1] / 2
    )
    assert criteria.frobenius_complexity(values) == pytest.approx(
        ((matrix**2).sum() - 5 * mean**2) / (4 * mean**2)
    )


def test_the_entropy_penalty_starves_a_needless_component():
    from penreg.models.segmented.series import Series

    data = regimes([210], noise=0.2)
    series = Series(fit(data)._context.regression.base, np.arange(300))
    start = np.array([series.between(*ends) for ends in ((0, 170), (170, 210), (210, 300))])
    np.testing.assert_allclose(
        em.run_em(series, start, 2, 0, 15, lambda count: None), [0.7, 0.3], atol=0.02
    )


def test_segments_of_a_response_with_many_ties_get_a_warning():
    y = (np.random.default_rng(0).random(200) < 0.1).astype(float)
    with pytest.warns(penreg.PenregWarning, match="for a continuous response"):
        res = penreg.SegmentedRegression.from_formula(
            "y ~ 1", pd.DataFrame({"y": y}), time=np.arange(200)
        ).fit("bic")
    assert f"{res.bic:.2f}" in str(res.summary())


def test_a_common_threshold_counts_the_factors():
    from validation.segments import two_regimes

    X, y = two_regimes(np.random.default_rng(0), 1000)
    options = {"time": np.arange(1000), "n_segments": [1, 2], "n_components": range(3, 7)}
    res = penreg.SegmentedRegression(y, X, **options).fit("aic", common_threshold=True)
    assert (res.n_segments, res.n_components) == (2, 4)
