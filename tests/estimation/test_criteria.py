import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import comb

from penreg import PenalizedGLM, SparseLM
from tests.support import respond, simulate


@pytest.mark.parametrize("penalty", ["lasso", "elastic_net", "mcp"])
@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
def test_the_smallest_criterion_is_chosen(family, penalty, rule):
    X, y = simulate(family)
    res = PenalizedGLM(y, X, family=family, penalty=penalty).fit(rule, n_lams=15, ebic_gamma=0.5)
    fits = [res.path.at(lam) for lam in res.path.lams]
    values = np.array([one.aic if rule == "aic" else one.bic for one in fits])
    if rule == "ebic":
        values += np.log(comb(8, [len(one.selected) for one in fits]))
    assert_allclose(res.criterion, values)
    assert res.criterion[res.lam] == res.criterion.min()


@pytest.mark.parametrize("penalty", ["lasso", "elastic_net", "mcp", "scad"])
@pytest.mark.parametrize(
    ("family", "n", "p"), [("gaussian", 60, 300), ("gaussian", 80, 75), ("binomial", 200, 600)]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_bic_stays_away_from_saturation(family, n, p, penalty, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    y = respond(family, X[:, :3] @ [1.5, -1.5, 1.5], rng)
    res = PenalizedGLM(y, X, family=family, penalty=penalty).fit("bic")
    assert {"x1", "x2", "x3"} <= set(res.selected)
    assert len(res.selected) <= 12
    assert "With this many columns" in str(res.summary())


@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
def test_the_choice_does_not_depend_on_the_units_of_y(rule):
    X, y = simulate("gaussian", 50, 200)
    assert SparseLM(y * 1e6, X).fit(rule).lam == pytest.approx(SparseLM(y, X).fit(rule).lam * 1e6)


def test_a_response_without_noise():
    X, _ = simulate("gaussian")
    res = SparseLM(X[:, 0] - 2 * X[:, 1], X, penalty="mcp").fit("bic")
    assert_allclose(res.params, [0, 1, -2, 0, 0, 0, 0, 0, 0], atol=1e-10)
