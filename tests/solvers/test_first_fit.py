"""With an empty cache, a small fit compiles nothing, and gives what compiled code gives."""

import io
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from penreg import PenalizedGLM
from penreg.kernels import jit, newton
from tests.every_model import CASES
from tests.support import simulate

pytestmark = pytest.mark.compiled
NAMES = ["linear", "logistic", "cox"]


def outcome(name):
    res = CASES[name].model(CASES[name].data(80), "y ~ a + b + c").fit(cv=3, n_lams=15)
    return [res.lam, res.path.kkt.max(), *res.params[-3:], *res.summary_frame().upper[-1:]]


def run(code, cache, **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | environment
    command, folder = [sys.executable, "-c", code], Path(__file__).parents[2]
    return subprocess.run(
        command, env=environment, cwd=folder, capture_output=True, text=True, check=True
    )


def test_both_routes_meet_tol_and_choose_the_same_lam(tmp_path):
    code = "from tests.solvers.test_first_fit import *\nfor name in NAMES: print(*outcome(name))"
    done = run(code, tmp_path)
    assert "compiling" not in done.stderr and not list(tmp_path.rglob("*.nbi"))
    found, expected = (
        np.loadtxt(io.StringIO(done.stdout)),
        np.array([outcome(one) for one in NAMES]),
    )
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-12)
    np.testing.assert_allclose(found[:, 2:], expected[:, 2:], atol=1e-5)
    assert found[:, 1].max() <= 1e-6


@pytest.fixture
def cold(monkeypatch):
    monkeypatch.setattr(jit._Route, "compiled", False)
    monkeypatch.setattr(jit._Route, "seconds", 0.0)
    monkeypatch.setattr(jit._Route, "necessary_only", False)


def test_the_python_route_ends_at_large_data_or_when_it_has_cost_enough(cold, monkeypatch):
    assert not jit.compiles(1000)
    monkeypatch.setattr(jit, "_MOST_SECONDS", 0.01)
    data = CASES["logistic"].data()
    res = PenalizedGLM.from_formula("y ~ .", data, family="binomial").fit()
    assert jit.compiles() and res.path.converged.all()
    jit._Route.compiled, jit._Route.seconds = False, 0.0
    assert jit.compiles(10**6)


def test_a_first_large_fit_does_without_the_optional_kernels(cold):
    X, y = simulate("binomial", 3000, 40)
    model = PenalizedGLM(y, X, family="binomial")
    with mock.patch.object(newton, "follow", wraps=newton.follow) as follow:
        first = model.fit(cv=3, n_lams=20)
        assert jit.compiles() and not follow.called
        second = model.fit(cv=3, n_lams=20)
        assert follow.called
    assert first.lam == pytest.approx(second.lam, rel=1e-12)
    np.testing.assert_allclose(first.params, second.params, atol=1e-5)


def test_a_warm_cache_is_used_from_the_start(monkeypatch):
    outcome("linear")
    monkeypatch.setattr(jit._Route, "compiled", None)
    assert jit.compiles()


def test_the_command_compiles_every_model(capsys):
    from penreg import compile

    compile.main()
    assert "MixtureRegression: " in capsys.readouterr().out
