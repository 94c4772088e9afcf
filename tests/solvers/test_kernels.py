import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from penreg.kernels import cholesky, jit
from penreg.solvers.quadratic.single_step import grams_of

# Its unsigned indices are for compiled code.
delete_column = numba.njit(cholesky.delete_column)


@given(st.integers(1, 11), st.integers(0, 10))
def test_deleting_a_column_keeps_the_factor_and_its_solve(size, position):
    position, rng = position % size, np.random.default_rng(size)
    X, b = rng.normal(size=(20, size)), rng.normal(size=size)
    factor, solved = np.linalg.cholesky(X.T @ X).T.copy(), b[None].copy()
    cholesky.forward_solve(factor, size, solved, 1)
    delete_column(factor, size, position, solved[0])
    found, rest = np.empty(size - 1), np.delete(X, position, axis=1)
    cholesky.back_solve(factor, size - 1, solved[0], found)
    assert_allclose(found, np.linalg.solve(rest.T @ rest, np.delete(b, position)))


@pytest.mark.compiled
def test_the_cache_is_used_and_never_stale(tmp_path):
    folder = tmp_path / "kernels"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "jit.py").write_text(Path(jit.__file__).read_text())
    outer = "from .callee import g\nfrom .jit import kernel\n@kernel\ndef f(x): return g(x)"
    (folder / "caller.py").write_text(outer)

    def run(factor):
        (folder / "callee.py").write_text(
            f"from kernels.jit import inner\n@inner\ndef g(x): return {factor} * x"
        )
        command = [sys.executable, "-B", "-c", "from kernels.caller import f; print(f(1), f(1.0))"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return done.stdout.split()[0], done.stderr.count("compiling")

    assert [run(2), run(2), run(3)] == [("2", 1), ("2", 0), ("3", 1)]


@pytest.mark.parametrize("width", [0, 1, 2, 3, 5, 8, 21, 60])
def test_weighted_cross_products(width):
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(width, 700)), rng.random((3, 700))
    np.testing.assert_allclose(
        grams_of(rows, weights), (weights[:, None] * rows) @ rows.T, atol=1e-11
    )
