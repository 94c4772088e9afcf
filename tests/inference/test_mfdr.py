"""The comparison with ncvreg is in validation/. These are the cases that it lacks."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from penreg import NotAvailableError, PenalizedGLM, SparseLM
from tests.support import respond, simulate


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_the_expected_number_is_what_noise_gives(family, bounds):
    rng, expected, found = np.random.default_rng(0), [], []
    for _ in range(30):
        X = rng.normal(size=(200, 100))
        model = PenalizedGLM(respond(family, X[:, 0], rng), X, family=family, bounds=bounds)
        path = model.fit_path([0.06 if family == "binomial" else 0.14])
        expected.append(path.mfdr().expected_false.iloc[0])
        found.append(np.count_nonzero(path.params.iloc[0, 2:]))
    assert np.mean(expected) == pytest.approx(np.mean(found), rel=0.25)


def test_counts_sparse_columns_and_relaxed_fits(family):
    X, y = simulate(family)
    counts, lams = np.arange(100) % 3, [0.2, 0.1, 0.03]
    repeated = PenalizedGLM(y.repeat(counts), X.repeat(counts, axis=0), family=family)
    weighted = PenalizedGLM(y, sparse.csr_array(X), family=family, freq_weights=counts)
    relaxed = weighted.fit("aic", lams=lams, relax=0.5).path
    pd.testing.assert_frame_equal(relaxed.mfdr(), repeated.fit_path(lams).mfdr(), rtol=1e-4)
    pd.testing.assert_frame_equal(weighted.fit(0.1).mfdr(), repeated.fit(0.1).mfdr(), rtol=1e-4)


def test_local_rates_are_a_ratio_of_densities_even_beside_an_outlier():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 500))
    rates = SparseLM(1e7 * X[:, 0] + X[:, 1] + rng.normal(size=100), X).fit(0.2).mfdr(sigma=1)
    z = rates.z.to_numpy()
    width = 0.9 * stats.iqr(z) / 1.34 * 500**-0.2
    expected = stats.norm.pdf(z) / stats.norm.pdf(z[:, None], z, width).mean(axis=1)
    np.testing.assert_allclose(rates.mfdr, np.minimum(expected, 1), rtol=1e-3)


@pytest.mark.parametrize("penalty", ["ridge", "adaptive_lasso"])
def test_it_needs_a_fixed_threshold(penalty):
    X, y = simulate("gaussian")
    with pytest.raises(NotAvailableError, match="stability_selection"):
        SparseLM(y, X, penalty=penalty).fit_path().mfdr()
