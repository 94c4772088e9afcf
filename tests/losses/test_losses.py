import numpy as np
import pytest
from numpy.testing import assert_allclose

from penreg.losses import read_family
from tests.support import SM_FAMILY, respond


@pytest.fixture
def case(family):
    rng = np.random.default_rng(0)
    eta = rng.normal(size=12)
    loss = read_family(family)[0](
        respond(family, eta, rng), rng.uniform(1, 3, 12), False, np.ones(12)
    )
    return loss, eta


def differences(function, eta):
    return (
        np.array([function(eta + step) - function(eta - step) for step in 1e-5 * np.eye(len(eta))])
        / 2e-5
    )


def test_derivatives(case):
    loss, eta = case
    assert_allclose(-loss.residual(eta), differences(loss.value, eta), atol=1e-8)
    assert_allclose(np.diag(loss.curvature(eta)), -differences(loss.residual, eta), atol=1e-8)


def test_deviance_is_statsmodels(case, family):
    loss, eta = case
    expected = SM_FAMILY[family].deviance(loss.y, loss.mean(eta), var_weights=loss.prior)
    assert loss.deviance(loss.value(eta)) == pytest.approx(expected)


def test_the_binomial_is_finite_far_out():
    loss = read_family("binomial")[0](np.array([0.0, 1.0]), np.ones(2), False, np.ones(2))
    eta = np.array([2000.0, -2000.0])
    assert loss.value(eta) == 2000
    assert_allclose(loss.residual(eta), [-0.5, 0.5])
