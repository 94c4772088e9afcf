import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_hess3

from penreg import MixtureRegression, NotAvailableError
from tests.models.mixture.support import draw, log_joint, log_likelihood


def unpenalized(family, n=200, **options):
    X, y, labels = draw(family, n)
    X = X * [1, 3, 0.5] + [2, 0, -1]
    return X, y, MixtureRegression(y, X, family=family, penalty=None, **options).fit(start=labels)


@pytest.mark.parametrize("separate", [False, True])
def test_the_information_is_the_numerical_hessian(family, separate):
    gaussian = family == "gaussian"
    X, y, res = unpenalized(family, **{"variance": "separate"} if gaussian and separate else {})
    sigmas = res.sigma[: gaussian * (1 + separate)]

    def value(vector):
        params, share, sigma = np.split(vector, [8, 9])
        return log_likelihood(family, X, y, params.reshape(2, 4).T, [share[0], 1 - share[0]], sigma)

    found = np.concatenate([res.params.T.to_numpy().ravel(), res.mixing[:1], sigmas])
    expected = np.linalg.inv(-approx_hess3(found, value))
    np.testing.assert_allclose(res.cov_params(), expected[:8, :8], rtol=1e-3, atol=1e-7)
    errors = [*res.bse.T.to_numpy().ravel(), res.mixing_bse[0], *res.sigma_bse[: len(sigmas)]]
    np.testing.assert_allclose(errors, np.sqrt(expected.diagonal()), rtol=1e-4)
    assert res.t_test("0:x1 = 1:x1").pvalue < 1e-6


@pytest.mark.filterwarnings("ignore:Separate variances fit much better")
def test_perturbation_agrees_with_the_information_where_both_hold(family):
    _, _, res = unpenalized(family, 1000)
    found = res.inference("perturbation", n_draws=150).bse
    np.testing.assert_allclose(found, res.inference().bse, rtol=0.35)


def test_resamples_keep_their_labels_when_the_shares_are_equal():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    y = np.tile([-2, 2], 100) * X[:, 0] + rng.normal(size=200) / 2
    res = MixtureRegression(y, X, n_components=2, penalty="adaptive_lasso").fit(n_lams=10)
    assert res.bse.loc["x1"].max() < 0.1 and res.inference().method == "perturbation"
    with pytest.raises(NotAvailableError, match="unpenalized"):
        res.inference("information")


def test_posteriors_and_predictions(family):
    X, y, res = unpenalized(family)
    expected = softmax(log_joint(family, X, y, res.params, res.mixing, res.sigma), axis=1)
    np.testing.assert_allclose(res.posterior, expected, atol=1e-12)
    np.testing.assert_allclose(res.predict_posterior(X[:5], y[:5]), expected[:5], atol=1e-12)
    assert res.labels.to_list() == expected.argmax(axis=1).tolist()
    np.testing.assert_allclose(
        res.predict(X, "linear"), res.params.iloc[0].values + X @ res.params[1:]
    )
    np.testing.assert_allclose(res.predict(X, "components") @ res.mixing, res.fittedvalues)
    with pytest.raises(ValueError, match="endog="):
        res.predict_posterior(X)


@pytest.fixture
def rows():
    X, y, labels = draw()
    data = pd.DataFrame(X, columns=["a", "b", "c"], index=np.arange(200)[::-1] // 2)
    return data.assign(y=np.exp(y), w=np.linspace(0.5, 2, 200), g=["u", "v"] * 100, first=labels)


def test_new_rows_by_formula(rows):
    formula = "scale(log(y)) ~ a + center(b) + g + offset(c / 10)"
    rows.iloc[7, 0] = np.nan
    res = MixtureRegression.from_formula(formula, rows, weights="w").fit(0.01, start="first")
    new = rows.iloc[:10, ::-1].copy()
    new.iloc[2, new.columns.get_loc("y")] = np.nan
    found = res.predict_posterior(new)
    assert found.index.equals(new.index) and found.isna().any(axis=1).sum() == 2
    np.testing.assert_allclose(found.dropna(), res.posterior.iloc[[0, 1, 3, 4, 5, 6, 7, 8]])
    assert res.predict(new.drop(columns=["y", "w"])).isna().sum() == 1
    with pytest.raises(ValueError, match="no column 'y'"):
        res.predict_posterior(new.drop(columns="y"))


@pytest.mark.filterwarnings("ignore::penreg.PenregWarning")
def test_new_rows_of_one_class(rows):
    rows["ill"] = np.where(rows.y > 2, "yes", "no")
    model = MixtureRegression.from_formula("ill ~ a + b", rows, family="binomial")
    res = model.fit(0.02, start="first")
    ill = (rows.ill == "yes").to_numpy()
    np.testing.assert_allclose(res.predict_posterior(rows[ill]), res.posterior[ill])
    assert set(res.predict(which="class")) == {"yes", "no"}
    with pytest.raises(ValueError, match="'maybe'"):
        res.predict_posterior(rows.assign(ill="maybe"))


def test_the_summary_has_a_block_for_each_component(rows):
    model = MixtureRegression.from_formula(
        "log(y) ~ a + b + c", rows, penalty="mcp", n_components=[1, 2]
    )
    res = model.fit(n_lams=10)
    summary = res.summary(n_draws=20)
    assert [[row[0] for row in table.data[1:]] for table in summary.tables[1:]] == [
        ["Intercept", "a"],
        ["Intercept", "b"],
    ]
    words = " ".join(str(summary).split())
    for fact in [
        "Components: 2 of 1, 2",
        "Inference: perturbation",
        f"Component 1: share {res.mixing[1]:.3f} (SE",
    ]:
        assert fact in words
    assert all(
        "Component 1" in text for text in (summary.as_html(), summary.as_latex(), summary.as_csv())
    )
    assert "observed information" in str(model.fit(0, n_starts=2).summary())
    assert str(pickle.loads(pickle.dumps(res)).summary(n_draws=20)) == str(summary)
