"""Trouble with the cache of compiled code costs a compilation, and never a fit."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from penreg.kernels.jit import kernel

pytestmark = pytest.mark.compiled


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Makes a kernel anew, with its cache in a folder of its own."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def double(x):
            return 2 * x

        return kernel(double)

    return make


def test_a_full_disk(compiled, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert compiled()(2.0) == 4


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(compiled, tmp_path, suffix):
    compiled()(1.0)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert compiled()(2.0) == 4
    later = compiled()
    assert later(3.0) == 6 and later.compiled.stats.cache_hits
