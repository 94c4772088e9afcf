"""The decorators that compile kernels, and cache them on disk.

Compiling takes far longer than a small problem does. So while the cache is empty, the `deferred`
kernels run as Python, until they have cost a share of their compilation or meet large data.
The fit that meets such data then compiles only the kernels that it cannot do without.
"""

import sys
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would drop the checks for NaN and infinity.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# The Python route ends after so many seconds in its kernels, or at data of so many cells.
_MOST_SECONDS, _MOST_CELLS = 4.0, 100_000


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


class _Route(threading.local):
    """The one choice between Python and compiled code. Only `inside` is by thread."""

    seconds = 0.0
    compiled: bool | None = None
    necessary_only = False
    inside = False
    kernels: ClassVar[list["_Kernel"]] = []


def compile_from_now() -> None:
    """Run no more kernels as Python."""
    _Route.compiled, _Route.necessary_only = not numba.config.DISABLE_JIT, False


def compiles(cells: int = 0) -> bool:
    """Say whether kernels are compiled, now that some data has so many `cells`."""
    if _Route.compiled is None:
        _Route.compiled = any(one.is_cached() for one in _Route.kernels)
    if not _Route.compiled and (cells > _MOST_CELLS or _Route.seconds > _MOST_SECONDS):
        compile_from_now()
        _Route.necessary_only = cells > _MOST_CELLS
    return bool(_Route.compiled)


def compiles_optional(cells: int) -> bool:
    """Say the same of the kernels that only speed up other code."""
    return compiles(cells) and not _Route.necessary_only


def begin_fit() -> None:
    """Allow the optional kernels, if an earlier fit has compiled the necessary ones."""
    _Route.necessary_only = False


class _Kernel:
    """A function that is compiled when it is called, unless it may still run as Python."""

    def __init__(self, function: Any, is_deferred: bool) -> None:
        update_wrapper(self, function)
        self._python, self._is_deferred = getattr(function, "numpy", function), is_deferred
        # Numba rebuilds a kernel only when its own file changes. The cache is filed under this
        # name, so a change to anything that it calls rebuilds it too.
        function.__qualname__ += f"_{_FINGERPRINT}"
        self.compiled = numba.njit(**_OPTIONS)(function)
        if not numba.config.DISABLE_JIT:
            self._numba_type_ = numba.typeof(self.compiled)
            with suppress(RuntimeError):  # No folder is writable.
                self.compiled._cache = _OptionalCache(function)

    def __reduce__(self) -> str:
        return vars(self)["__name__"]

    def is_cached(self) -> bool:
        """Say whether it was compiled before, for this processor."""
        with suppress(Exception):
            index = self.compiled._cache._cache_file._load_index()
            return any(key[1] == self.compiled.targetctx.codegen().magic_tuple() for key in index)
        return False

    def __call__(self, *arguments: Any) -> Any:
        if _Route.compiled:
            return self.compiled(*arguments)
        if _ROUTE.inside:
            return self._python(*arguments)
        cells = max(getattr(one, "size", 0) for one in arguments)
        if not numba.config.DISABLE_JIT and (not self._is_deferred or compiles(cells)):
            return self.compiled(*arguments)
        start, _ROUTE.inside = time.perf_counter(), True
        try:
            with np.errstate(all="ignore"):
                return self._python(*arguments)
        finally:
            _ROUTE.inside = False
            _Route.seconds += time.perf_counter() - start


_ROUTE = _Route()


def kernel(function: Function) -> Function:
    """Compile `function` when it is first called."""
    return cast(Function, _Kernel(function, False))


def deferred(function: Function) -> Function:
    """Make a kernel that runs as Python at first. On small data, one call of it must be short."""
    return cast(Function, _Kernel(function, True))


def marks_warm_cache(function: Function) -> Function:
    """Let a kernel that is slow to compile end the Python route, once it is in the cache."""
    _Route.kernels.append(cast(_Kernel, function))
    return function


def in_numpy(python: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a loop its equivalent in NumPy, which takes its place while it is not compiled."""

    def attach(function: Function) -> Function:
        vars(function)["numpy"] = python
        return function

    return attach


def inner(function: Function) -> Function:
    """Mark `function` as callable from kernels. It compiles faster, having no Python entry."""
    if (python := getattr(function, "numpy", None)) is None:
        return register_jitable(**_OPTIONS)(function)
    overload(python, jit_options=_OPTIONS, strict=False)(lambda *types, **named: function)
    return python


# An unsigned index in compiled code, and a plain one in Python.
uintp: Any = partial(int)
uintp._numba_type_ = numba.typeof(numba.uintp)
# The same with a sign.
intp: Any = partial(int)
intp._numba_type_ = numba.typeof(numba.intp)


@intrinsic
def borrowed(typing: Any, value: Any) -> Any:
    """Return an array, or a tuple of them, whose views count no references. It must be kept alive.

    The atomic counts would take a third of a small problem's time.
    """

    def strip(context: Any, builder: Any, kind: Any, one: Any) -> Any:
        if isinstance(kind, numba.types.BaseTuple):
            pairs = zip(kind, cgutils.unpack_tuple(builder, one, len(kind)), strict=True)
            return context.make_tuple(builder, kind, [strip(context, builder, *p) for p in pairs])
        if not isinstance(kind, numba.types.Array):
            return one
        array = context.make_array(kind)(context, builder, one)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()

    return value(value), lambda context, builder, _, values: strip(context, builder, value, *values)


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
