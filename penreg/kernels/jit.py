"""The decorator that compiles a kernel on first use and caches it on disk."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache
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


class _OptionalCache(FunctionCache):
    """Numba's disk cache, in which a full disk or a damaged file costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile `function` when it is first called."""
    # Numba rebuilds a kernel only when its own file changes. The cache is filed under this name,
    # so a change to anything that it calls rebuilds it too.
    function.__qualname__ += f"_{_FINGERPRINT}"
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder is writable.
        compiled._cache = _OptionalCache(function)
    return compiled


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
        if self.said or not module.startswith(__package__):
            return
        self.said = True
        with suppress(OSError, ValueError):  # The stream is closed, or its disk is full.
            print(
                "penreg is compiling its solver for this machine. That can take twenty seconds; "
                "the result is cached, so later runs start at once.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
