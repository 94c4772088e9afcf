"""R's matching of a call's arguments: by name, by the start of a name, and then by position."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

Value = TypeVar("Value")

# The parameters in R's order, under the function's name in code. Dots in names are underscores.
PARAMETERS = {
    "_cut": ("x", "breaks", "labels", "include_lowest", "right", "dig_lab", "ordered_result"),
    "_ifelse": ("test", "yes", "no"),
    "_log": ("x", "base"),
    "_round": ("x", "digits"),
    "_scale": ("x", "center", "scale"),
    "bs": ("x", "df", "knots", "degree", "intercept", "Boundary_knots"),
    "factor": ("x", "levels", "labels", "exclude", "ordered"),
    "ns": ("x", "df", "knots", "intercept", "Boundary_knots"),
    "ordered": ("x", "levels", "labels"),
    "poly": ("x", "degree"),
    "relevel": ("x", "ref"),
    "Surv": ("time", "time2", "event"),
}


def matched(
    parameters: Sequence[str], arguments: Iterable[tuple[str | None, Value]]
) -> tuple[list[Value], dict[str, Value]]:
    """Return arguments, each with its name or None, as the positional and named ones of Python."""
    arguments = list(arguments)
    exact = {name for name, _ in arguments}
    named: dict[str, Value] = {}
    for name, value in arguments:
        if name is None:
            continue
        fitting = [one for one in parameters if one.startswith(name) and one not in exact]
        name = fitting[0] if len(fitting) == 1 and name not in parameters else name
        if name in named:
            raise ValueError(f"The argument {name[:50]}= is given twice. Give it once.")
        named[name] = value
    unnamed = [value for name, value in arguments if name is None]
    positional: list[Value] = []
    for parameter in parameters:
        if parameter not in named and not unnamed:
            break
        if parameter in named and positional and not unnamed:
            break
        positional.append(named.pop(parameter) if parameter in named else unnamed.pop(0))
    if unnamed and exact.intersection(parameters):
        raise ValueError(f"The call has an argument too many. It takes {', '.join(parameters)}.")
    return [*positional, *unnamed], named
