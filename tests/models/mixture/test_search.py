import warnings

import numpy as np
import pandas as pd
import pytest
from faraway.datasets import ozone

from penreg import ConvergenceWarning, MixtureRegression, PenregWarning
from tests.models.mixture.support import BETAS, draw
from validation.mixtures import ozone_fit


@pytest.mark.parametrize("penalty", ["mcp", "adaptive_lasso"])
def test_the_components_and_their_columns_are_found(family, penalty):
    X, y, labels = draw(family, 400, 5)
    res = MixtureRegression(y, X, family=family, penalty=penalty, n_components=range(1, 4)).fit()
    assert res.n_components == 2 and res.converged and res.mixing.is_monotonic_decreasing
    np.testing.assert_allclose(res.params[:4].T, BETAS, atol=0.25)
    assert np.count_nonzero(res.params[1:]) <= 3
    assert (res.labels == labels).mean() > 0.8


@pytest.mark.parametrize("rule", ["bic", "icl", "aic", "cv", "cv1se"])
def test_the_rule_chooses_from_the_grid(rule):
    X, y, _ = draw()
    res = MixtureRegression(y, X, n_components=[1, 2]).fit(rule, cv=3, n_lams=8, n_starts=3)
    grid = res.grid[res.grid.flaw == ""]
    assert res.n_components == 2
    if rule == "cv1se":
        best = grid.loc[grid.cv_mean.idxmin()]
        assert (
            res.lam == res.cv.lam_1se == grid[grid.cv_mean <= best.cv_mean + best.cv_se].index[0][1]
        )
    else:
        assert grid["cv_mean" if rule == "cv" else rule].idxmin() == (2, res.lam)
    assert grid.llf[2, res.lam] == res.llf


def test_cross_validation_scores_the_held_out_likelihood():
    X, y, _ = draw()
    folds, scores = np.arange(200) % 2, []
    res = MixtureRegression(y, X, n_components=2, penalty=None).fit("cv", cv=folds, n_starts=3)
    for test in (folds == 0, folds == 1):
        part = MixtureRegression(y[~test], X[~test], n_components=2, penalty=None).fit(n_starts=3)
        z = (y[test, None] - part.predict(X[test], "components")) / part.sigma
        scores += [
            -2 * np.log((np.exp(-(z**2) / 2) / part.sigma) @ part.mixing / np.sqrt(2 * np.pi))
        ]
    assert res.cv.table["mean"].iloc[0] == pytest.approx(np.mean(scores), abs=2e-3)


def test_more_columns_than_rows():
    X, y, _ = draw(n=150, p=400)
    res = MixtureRegression(y, X, penalty="mcp", n_components=range(1, 4)).fit()
    assert res.n_components == 2 and res.selected == ["x1", "x2"]
    assert "degenerate" in res.path.stop_reason and "n/(n - df - 1)" in str(res.summary(None))


def test_noise_seldom_has_components_though_plain_bic_finds_them():
    rng, guarded, plain = np.random.default_rng(0), 0, 0
    for _ in range(6):
        y, X = rng.normal(size=100), rng.normal(size=(100, 40))
        res = MixtureRegression(y, X, penalty="mcp").fit(n_lams=25)
        guarded += res.n_components > 1
        plain += res.grid[res.grid.flaw == ""].bic.idxmin()[0] > 1
    assert guarded <= 1 and plain >= 3


def test_components_whose_effects_cancel():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 8))
    y = rng.choice([-2, 2], 300) * X[:, 0] + rng.normal(size=300) / 2
    res = MixtureRegression(y, X, penalty="mcp", n_components=[1, 2]).fit()
    assert sorted(res.params.loc["x1"]) == pytest.approx([-2, 2], abs=0.15)


def test_ozone():
    options = {"n_components": 2, "variance": "separate", "penalty": None}
    assert (
        MixtureRegression.from_formula("log(O3) ~ .", ozone.load(), **options).fit().llf > -128.85
    )
    assert all(row["meets"] for row in ozone_fit(1))


def test_the_seed_decides_and_the_threads_do_not():
    X, y, _ = draw(p=6)
    model = MixtureRegression(y, X, n_components=[2, 3])
    one, same = (model.fit(n_lams=10, n_starts=3, n_jobs=n_jobs).grid for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one, same, check_exact=True)


def test_labels_follow_the_components_along_the_path():
    rng = np.random.default_rng(3)
    X, first = rng.normal(size=(300, 4)), np.arange(300) < 185
    y = np.where(first, 3 + 2 * X[:, :3].sum(axis=1), -3 + X[:, 3]) + rng.normal(size=300) / 2
    res = MixtureRegression(y, X, n_components=2, variance="separate").fit(
        lams=np.geomspace(0.4, 0.01, 12)
    )
    path = res.path
    assert path.converged.all() and path.kkt.max() <= 1e-6
    assert np.ptp(path.mixing.to_numpy().argmax(axis=1)) == 1, "the shares should cross"
    assert (path.params[0].Intercept > path.params[1].Intercept).all()
    for lam in (path.lams[0], res.lam, 0.39):
        at = path.at(lam)
        assert at.converged and at.mixing.is_monotonic_decreasing
        assert (at.labels == ~first).mean() > 0.8 and at.params[0].Intercept > 0
    pd.testing.assert_frame_equal(path.at(res.lam).params, res.params)


def test_a_number_gives_the_fit_that_the_rule_chose():
    X, y, _ = draw(p=8)
    model = MixtureRegression(y, X, penalty="mcp", n_components=2)
    res = model.fit()
    np.testing.assert_allclose(model.fit(res.lam).params, res.params, atol=1e-5)
    np.testing.assert_allclose(
        model.fit_path([0.3, res.lam]).at(res.lam).params, res.params, atol=1e-5
    )


def test_a_lost_component_is_reported():
    X, y, _ = draw()
    with pytest.warns(PenregWarning, match="1 of the 2 components were lost"):
        res = MixtureRegression(y, X, n_components=2, intercept=False).fit(50.0)
    assert (res.n_components, res.lost_components) == (1, 1)
    assert res.grid.flaw.to_list() == ["", "lost component"]


def test_a_variance_stops_at_its_floor():
    X, y, _ = draw()
    y[:60] = 0
    with pytest.warns(PenregWarning, match="collapsed"):
        res = MixtureRegression(y, X, variance="separate", penalty=None).fit(start=y == 0)
    assert 0 < res.sigma.min() < 1e-5 and np.isfinite(res.llf)
    assert res.starts.loc[2, ["starts", "failed", "collapsed variance"]].to_list() == [1, 1, 1]
    assert "No inference is shown" in str(res.summary())


def test_lines_without_noise_are_returned_with_a_warning():
    X, _, labels = draw()
    with pytest.warns(PenregWarning, match="collapsed"):
        res = MixtureRegression(
            np.where(labels, X[:, 0], -X[:, 1]), X, n_components=2, penalty=None
        ).fit()
    np.testing.assert_allclose(res.params.T, [[0, 0, -1, 0], [0, 1, 0, 0]], atol=1e-7)


def test_excess_zeros_are_a_component_without_finite_coefficients():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    y = rng.poisson(np.exp(3.5 + X[:, 0] / 2)) * (rng.random(400) < 0.7)
    with pytest.warns(PenregWarning, match="excess zeros"):
        res = MixtureRegression(y, X, family="poisson", n_components=[1, 2]).fit(n_lams=10)
    assert res.mixing.to_list() == pytest.approx([0.7, 0.3], abs=0.05)


def test_no_convergence_is_one_warning():
    X, y, labels = draw()
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        res = MixtureRegression(y, X).fit(0.01, start=labels, max_iter=1)
    assert len(caught) == 1 and not res.converged


@pytest.mark.parametrize(
    ("options", "fit_options", "message"),
    [
        ({"n_components": 0}, {}, "at least 1"),
        ({"n_components": []}, {}, "empty"),
        ({"n_components": 150}, {}, "past the limit of 100"),
        ({"n_component": 2}, {}, "Did you mean 'n_components'"),
        ({"variance": "seperate"}, {}, "Did you mean 'separate'"),
        ({"mixing_power": 0.5}, {}, "0 or 1"),
        ({"family": "gamma"}, {}, "'binomial' or 'poisson'"),
        ({"family": "poisson", "variance": "separate"}, {}, "no variance"),
        ({"penalty": "group_lasso"}, {}, "grouped"),
        ({"convention": "glmnet"}, {}, "plain"),
        ({}, {"lam": "mdl"}, "Unknown rule"),
        ({}, {"solver": "cvxpy"}, "mist"),
        ({"n_components": 3}, {"start": np.arange(200) % 2}, "rules out"),
        ({}, {"start": np.full((200, 2), -1)}, "negative"),
        ({}, {"start": [0, 1]}, "2 rows"),
    ],
)
def test_bad_options(options, fit_options, message):
    X, y, _ = draw("poisson")
    with pytest.raises((ValueError, TypeError), match=message):
        MixtureRegression(y + 1, X, **options).fit(**fit_options)


def test_dependent_columns_are_dropped_or_penalized():
    X, y, _ = draw()
    X = np.column_stack([X, X[:, 0], np.ones(200) * 2])
    assert MixtureRegression(y, X, penalty=None, n_components=2).fit().aliased == ["x4"]
    res = MixtureRegression(y, X, n_components=2).fit(0.02)
    assert res.converged and res.constant_columns == ["x5"]


@pytest.mark.filterwarnings("ignore::penreg.PenregWarning")
@pytest.mark.parametrize("case", ["no column", "nothing at all", "constant", "5 rows", "binary"])
def test_degenerate_data_gives_a_finite_fit(case):
    X, y, _ = draw(n=60)
    model = {
        "no column": lambda: MixtureRegression(y, X[:, :0]),
        "nothing at all": lambda: MixtureRegression(y, X[:, :0], intercept=False),
        "constant": lambda: MixtureRegression(np.full(60, 3.0), X),
        "5 rows": lambda: MixtureRegression(y[:5], X[:5]),
        "binary": lambda: MixtureRegression(y > 0.5, X, family="binomial", n_components=2),
    }[case]()
    res = model.fit(n_lams=5, n_starts=2)
    assert np.isfinite(res.params).all(axis=None) and "Component 0" in str(res.summary(n_draws=20))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_unpenalized_excess_zeros_are_never_silent(family):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X, kept = rng.normal(size=(300, 3)), rng.random(300) < 0.7
        y = rng.binomial(20, 1 / (1 + np.exp(1 - 0.6 * X[:, 0]))) * kept
        y = y if family == "poisson" else np.column_stack([y, 20 - y])
        model = MixtureRegression(y, X, family=family, n_components=2, penalty=None)
        with warnings.catch_warnings(record=True, action="always") as caught:
            res = model.fit(n_starts=5)
        assert np.abs(res.params).max(axis=None) < 12 or "excess zeros" in str(caught[0].message)


def test_the_path_goes_on_while_the_criterion_falls():
    X, _, labels = draw()
    noise = np.random.default_rng(1).normal(size=200) / 500
    res = MixtureRegression(np.where(labels, X[:, 0], 2 * X[:, 1]) + noise, X, n_components=2).fit()
    assert res.sigma[0] == pytest.approx(0.002, rel=0.2)
    assert len(res.grid) > 50


def test_distorted_shares_are_pointed_out():
    X, _, labels = draw()
    y = np.random.default_rng(1).poisson(1e7 * np.exp(np.where(labels, -X[:, 1], 1 + X[:, 0] / 2)))
    options = {"family": "poisson", "n_components": 2, "penalty": "mcp"}
    with pytest.warns(PenregWarning, match="mixing_power=0"):
        MixtureRegression(y, X, **options).fit(lams=[300, 100])


@pytest.mark.parametrize("outlying", [30, 1e8])
def test_an_outlier_is_named(outlying):
    X, y, _ = draw()
    y[7] = outlying
    with pytest.warns(PenregWarning, match="rows 7 lie far"):
        MixtureRegression(y, X, penalty="mcp", n_components=[1, 2]).fit(n_lams=10)


def test_a_coefficient_without_rows_is_named():
    X, y, labels = draw()
    rare = np.arange(200) < 3
    labels[:3] = [0, 0, 1]
    with pytest.warns(PenregWarning, match="coefficient of 'x4' rests on two rows"):
        MixtureRegression(y, np.column_stack([X, rare]), penalty=None).fit(start=labels)


def test_too_few_rows_for_the_components():
    X, y, _ = draw("poisson")
    with pytest.raises(ValueError, match="20 rows are too few for 11 components"):
        MixtureRegression(y[:20], X[:20], n_components=11).fit()
