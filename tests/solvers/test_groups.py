"""Large group lasso paths, by batches of sweeps or by Newton steps, meet the KKT conditions."""

from unittest import mock

import numpy as np
import pytest

from penreg import GroupLasso, SparseLM
from penreg.solvers.quadratic import group
from penreg.solvers.quadratic.group import GroupQuadratic

pytestmark = pytest.mark.compiled


def columns(kind, rng):
    X = rng.normal(size=(150, 900) if kind == "wide" else (700, 320))
    if kind == "smooth":
        return X.cumsum(axis=1)
    if kind == "dependent":
        X[:, 1], X[:, 9], X[:, -1] = X[:, 0], X[:, 100], 0
    return X + rng.normal(size=(len(X), 1))


def worst_violation(X, y, labels, path):
    spreads, worst = X.std(axis=0), 0.0
    Z = (X - X.mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    levels = np.sqrt(np.bincount(labels, spreads > 0))
    for lam, params in zip(path.lams, path.params.to_numpy(), strict=True):
        score, beta = Z.T @ (y - params[0] - X @ params[1:]) / len(y) / lam, params[1:] * spreads
        norms = np.sqrt(np.bincount(labels, beta**2))
        excess = score - beta * (levels / np.where(norms > 0, norms, 1))[labels]
        worst = max(worst, (np.sqrt(np.bincount(labels, excess**2)) - levels * (norms == 0)).max())
    return worst


@pytest.mark.parametrize("kind", ["equal", "smooth", "dependent", "wide"])
@pytest.mark.parametrize("short_calls", [False, True])
def test_groups_of_any_size(kind, short_calls, monkeypatch):
    rng = np.random.default_rng(0)
    X = columns(kind, rng)
    labels = np.arange(X.shape[1]).repeat(rng.choice([1, 2, 5, 13], X.shape[1]))[: X.shape[1]]
    y = X[:, ::7] @ rng.normal(size=X[:, ::7].shape[1]) + rng.normal(size=len(X))
    if short_calls:
        monkeypatch.setattr(group, "WORK_PER_CALL", 500_000)
    swept = mock.patch.object(
        GroupQuadratic, "_swept", autospec=True, side_effect=GroupQuadratic._swept
    )
    with swept as batches:
        path = SparseLM(y, X, penalty=GroupLasso(labels)).fit_path(n_lams=60)
    assert batches.called and path.converged.all()
    assert worst_violation(X, y, labels, path) <= 1e-6
