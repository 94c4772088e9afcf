"""The public interface as data. Run as a module, it prints the record of a release."""

import inspect
import json
from dataclasses import fields

import penreg
import penreg.sklearn
import penreg.thresholding
from docs.build_reference import LOSS_METHODS, page_of
from penreg.base.specification import Options
from tests.saving.fits import FITS, fitted

MODULES = (penreg, penreg.sklearn, penreg.thresholding)


def arguments(function):
    """Return each argument that a caller can name, as "name", "name=default" or "*name=default"."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # An exception's is built in.
        return []
    return [
        "*" * (one.kind is one.KEYWORD_ONLY)
        + one.name
        + ("" if one.default is one.empty else f"={one.default!r}")
        for one in parameters
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD) and one.name != "self"
    ]


def members(kind):
    """Yield the public members that penreg itself defines for a class."""
    if kind is penreg.Loss:
        yield from LOSS_METHODS.split()
        return
    for base in kind.__mro__:
        if base.__module__.startswith("penreg"):
            yield from (name for name in vars(base) if not name.startswith("_"))


def signatures():
    """Return the arguments of every public function, class and method; None for an attribute."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            # Users receive results, and do not construct them.
            received = inspect.isclass(thing) and page_of(thing) in ("results", "saving")
            found[path] = None if received else arguments(thing)
            for member in members(thing) if inspect.isclass(thing) else ():
                value = getattr(thing, member)
                found[f"{path}.{member}"] = arguments(value) if callable(value) else None
            if hasattr(thing, "_own_options"):
                shared = {field.name for field in fields(Options)} - set(thing._fixed_options)
                found[f"{path}(**options)"] = [
                    f"*{option}=" for option in sorted({*shared, *thing._own_options})
                ]
    return found


def attributes(name):
    """Return what a fit, its model, its path and its cross-validation can give."""
    res, found = fitted(name), []
    for prefix in ("", "model", "path", "cv"):
        owner = getattr(res, prefix, None) if prefix else res
        public = [] if owner is None else [one for one in dir(owner) if not one.startswith("_")]
        found += [f"{prefix}.{one}".lstrip(".") for one in public if hasattr(owner, one)]
    return found


if __name__ == "__main__":
    record = signatures() | {f"fit {name}": attributes(name) for name in FITS}
    lines = (f"{json.dumps(name)}: {json.dumps(record[name])}" for name in sorted(record))
    print("{\n" + ",\n".join(lines) + "\n}")
