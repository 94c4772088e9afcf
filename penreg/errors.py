"""The package's warnings and errors."""

import functools
import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

from statsmodels.tools import sm_exceptions

# A cached property is called through functools.
_NOT_THE_CALLER = (os.path.dirname(__file__) + os.sep, functools.__file__)
_LONGEST_SHOWN = 200


class PenregWarning(UserWarning):
    """Something in the data or the fit needs a look. The base of penreg's warnings."""


class ConvergenceWarning(PenregWarning, sm_exceptions.ConvergenceWarning):
    """A solution does not meet the optimality conditions to within ``tol``."""


class NoEstimateError(ValueError):
    """The estimate is infinite or not unique, as with separable classes at ``lam=0``."""


class AliasedError(NoEstimateError):
    """Some `columns` are linear combinations of earlier ones."""

    columns: Sequence[int] = ()


class NotAvailableError(AttributeError, ValueError):
    """The fit does not have what was asked for. The message names the alternative."""


class DesignTooLargeError(ValueError, MemoryError):
    """The design matrix would not fit in memory."""


def missing_extra(what: str, requirement: str) -> ImportError:
    """Return the error of a feature whose optional package is not installed."""
    return ImportError(
        f"{what} needs {requirement}. Install it with: pip install {shlex.quote(requirement)}"
    )


def unavailable(message: str) -> Any:
    """Return an attribute that the results of some model lack. `message` names the alternative."""

    def refuse(results: object) -> None:
        raise NotAvailableError(message)

    return property(refuse, doc=f"Not available. {message}")


_muted = ContextVar("muted", default=False)


@contextmanager
def warnings_muted() -> Iterator[None]:
    """Drop the package's warnings on this thread, for work that has already given them."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def _caller() -> tuple[FrameType | None, int]:
    """Return the nearest frame outside the package, and how many calls it is above this one."""
    frame: FrameType | None = sys._getframe()
    level = 0
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_CALLER):
        frame, level = frame.f_back, level + 1
    return frame, level


def called_from(module: str | tuple[str, ...]) -> bool:
    """Say whether the package was called by a module whose name starts so."""
    frame = _caller()[0]
    return frame is not None and frame.f_globals.get("__name__", "").startswith(module)


def warn(message: str, category: type[Warning] = PenregWarning) -> None:
    """Issue a warning that points at the caller's line, outside the package."""
    if not _muted.get():
        warnings.warn(message, category, stacklevel=_caller()[1])


class WarnOnce:
    """A warning, or none, that is given only the first time that it is called for."""

    def __init__(self, message: str | None = None) -> None:
        self._message = message

    def __call__(self) -> None:
        """Give the warning, unless it has been given."""
        if self._message is not None and not _muted.get():
            warn(self._message)
            self._message = None


def shown(value: object) -> str:
    """Write a value, or the start of a long one, as the user would type it."""
    plain = value.item() if type(value).__module__ == "numpy" and hasattr(value, "item") else value
    return shortened(repr(plain))


def shortened(text: str, most: int = _LONGEST_SHOWN) -> str:
    """Return the start of a long text, so that no message repeats a huge input."""
    return text if len(text) <= most else f"{text[:most]}..."


def listing(values: Sequence[object], most: int = 6) -> str:
    """List the first few values, and count the rest."""
    text = ", ".join(shown(value) for value in values[:most])
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"
