"""The decorator that compiles a kernel on first use and caches it on disk."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would drop the checks for NaN and infinity.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def fingerprint(folder: Path) -> str:
    """Return a checksum of the source files in `folder`."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return f"{zlib.crc32(sources):08x}"


_FINGERPRINT = fingerprint(Path(__file__).parent)


def kernel(function: Function) -> Function:
    """Compile `function` when it is first called."""
    # Numba rebuilds a kernel only when its own file changes. The cache is filed under this name,
    # so a change to anything that it calls rebuilds it too.
    function.__qualname__ += f"_{_FINGERPRINT}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**_OPTIONS)(function)


def inner(function: Function) -> Function:
    """Mark `function` as callable from kernels. It compiles faster, having no Python entry."""
    return register_jitable(**_OPTIONS)(function)


def scalar(function: Function) -> Function:
    """Mark an inner function whose sums stay in order: vector gathers would be slower."""
    return register_jitable(**_OPTIONS | {"fastmath": {"contract"}})(function)


class _CompileNotice(event.Listener):
    """Say once why a fit is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(__package__):
            self.said = True
            print(
                "penreg is compiling its solver for this machine. That can take twenty seconds; "
                "the result is cached, so later runs start at once.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
