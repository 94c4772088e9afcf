import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from penreg import MCP, SCAD, AdaptiveLasso, ElasticNet, GemanReynolds, Lasso, LogPenalty, Ridge
from penreg.penalties import as_penalty
from tests.support import slope

PENALTIES = [Lasso(), MCP(2.5), SCAD(4), LogPenalty(3), GemanReynolds(2)]
SIZES, LEVEL = np.linspace(0, 4, 17), np.full(17, 0.7)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_value_integrates_the_slope(penalty):
    assert_allclose(penalty.slope(SIZES, LEVEL), slope(penalty, SIZES, LEVEL), atol=1e-15)
    areas = [quad(lambda t: slope(penalty, t, 0.7), 0, size)[0] for size in SIZES]
    assert_allclose(penalty.value(SIZES, LEVEL), areas, atol=1e-7)


@pytest.mark.parametrize("penalty", PENALTIES[:3])
def test_the_pieces_are_the_slope(penalty):
    starts, heights, bends = penalty.pieces.T
    piece = np.searchsorted(starts * 0.7, SIZES, side="right") - 1
    assert_allclose(
        heights[piece] * 0.7 + bends[piece] * SIZES, slope(penalty, SIZES, LEVEL), atol=1e-15
    )


def test_names():
    spelled = "lasso ridge elastic_net adaptive_lasso mcp SCAD log_penalty geman_reynolds"
    kinds = [Lasso, Ridge, ElasticNet, AdaptiveLasso, MCP, SCAD, LogPenalty, GemanReynolds]
    penalties = [as_penalty(name) for name in spelled.split()]
    assert penalties == [kind() for kind in kinds] == pickle.loads(pickle.dumps(penalties))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MCP(gamma=1), "greater than 1"),
        (lambda: SCAD(gamma=2), "greater than 2"),
        (lambda: ElasticNet(l1_ratio=1.5), r"in \[0, 1\]"),
        (lambda: MCP(l1_ratio=0), r"in \(0, 1\]"),
        (lambda: LogPenalty(np.nan), "greater than 0"),
        (lambda: AdaptiveLasso(power="2"), "greater than 0"),
        (lambda: ElasticNet(alpha=0.5), "lam.*l1_ratio"),
        (lambda: MCP(gama=2), "Did you mean 'gamma'"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
