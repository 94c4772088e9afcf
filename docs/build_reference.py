"""Write the reference from the docstrings. `make reference` runs this."""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path
from types import FunctionType

import penreg
import penreg.sklearn
import penreg.thresholding

FOLDER = Path(__file__).parent
NOTICE = "<!-- Built from the docstrings by `make reference`. Edit those. -->"
INTRODUCTION = """# Reference

What is public is exported from `penreg`, `penreg.sklearn` or `penreg.thresholding`. All other
modules are internal. Bad input raises `ValueError`, and an unknown option `TypeError`.
"""
# A page's file, its title, and the modules whose public names it has. The first match counts.
PAGES = {
    "models": ("Models", r"models\..*model$"),
    "penalties": (
        "Penalties, losses and solvers",
        r"penalties|losses|solvers|estimation.screening",
    ),
    "results": ("Results", r"(?!base.saved|.*distribution)(base|models|tuning|inference)"),
    "saving": ("Saved results", "base.saved"),
    "sklearn": ("`penreg.sklearn`", "sklearn"),
    "thresholding": ("`penreg.thresholding`", "thresholding"),
    "other": ("The q-Gaussian, warnings and errors", ""),
}
MEMBERS = (property, cached_property, classmethod, FunctionType)
# The rest of Loss is between the solver and its own families.
LOSS_METHODS = "curvature mean residual rough_intercept saturated_log_likelihood unit_deviance"
BASES = (penreg.Loss, penreg.Penalty)
LISTS = ("Parameters", "Attributes", "Returns", "Raises", "Warns")


def public():
    """Return every public object by its name."""
    modules = (penreg, penreg.sklearn, penreg.thresholding)
    found = {name: getattr(module, name) for module in modules for name in module.__all__}
    return dict(sorted(found.items(), key=lambda pair: pair[0].lower()))


def page_of(thing):
    """Return the page on which an object stands."""
    module = thing.__module__.removeprefix("penreg.")
    return next(page for page, (_, pattern) in PAGES.items() if re.match(pattern, module))


def one_line(text):
    """Join the lines of a text."""
    return " ".join(text.split())


def bullets(section, body):
    """Write the entries of a NumPy-style section as a list."""
    lines = []
    for entry in re.split(r"\n(?=\S)", body.strip()):
        head, _, meaning = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        head = head if section == "Returns" and not kind else f"`{names}`"
        line = f"- {head}{f' ({kind})' * bool(kind)}{': ' * bool(meaning)}{one_line(meaning)}"
        lines.append(line)
    return "\n".join(lines)


def markdown(docstring):
    """Turn a NumPy-style docstring into Markdown."""
    text, *sections = re.split(r"\n([A-Z][\w ]+)\n-{3,}\n", docstring)
    parts = [text.strip()]
    for section, body in zip(sections[::2], sections[1::2], strict=True):
        if section == "Examples":
            parts.append(f"```pycon\n{textwrap.dedent(body).strip()}\n```")
        elif section == "Returns":
            parts.append(f"Returns: {bullets(section, body)[2:]}")
        else:
            parts += [f"{section}:", bullets(section, body) if section in LISTS else body.strip()]
    return "\n\n".join(parts)


def call_of(name, function):
    """Write a call with its defaults, and without annotations."""
    if inspect.isclass(function) and issubclass(function, Exception):
        return f"`{name}({', '.join(base.__name__ for base in function.__bases__)})`"
    found = inspect.signature(function)
    parameters = [
        one.replace(annotation=one.empty)
        for one in found.parameters.values()
        if one.name not in ("self", "unknown")
    ]
    return f"`{name}{inspect.Signature(parameters)}`"


def members(kind):
    """Yield the name and the definition of each public member that penreg gives a class."""
    for name in (one for one in sorted(dir(kind)) if not one.startswith(("_", "set_"))):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        member = vars(owner)[name]
        if kind is penreg.Loss and name not in LOSS_METHODS.split():
            continue
        if owner.__module__.startswith("penreg") and isinstance(member, MEMBERS):
            yield name, member


def entry(name, thing, seen):
    """Write one name's section. Members that are `seen` already get a link."""
    parts = [f"## {name}", call_of(name, thing)]
    if inspect.isclass(thing) and (page_of(thing) in ("results", "saving") or thing in BASES):
        parts.pop()  # penreg makes these; you do not.
    parts.append(markdown(inspect.getdoc(thing)))
    properties, methods, shared = [], [], {}
    for member, definition in members(thing) if inspect.isclass(thing) else ():
        docstring = inspect.getdoc(getattr(thing, member)) or ""
        if docstring.startswith("Not available"):
            shared.setdefault("Not available", []).append(f"`{member}`")
        elif (member, docstring) in seen:
            shared.setdefault(f"As in {seen[member, docstring]}", []).append(f"`{member}`")
        elif isinstance(definition, property | cached_property):
            properties.append(f"- `{member}`: {one_line(docstring)}")
        else:
            call = call_of(member, getattr(thing, member))
            methods += [f"### {name}.{member}", call, markdown(docstring)]
        seen.setdefault((member, docstring), link(name, thing, ""))
    parts += ["Properties:", "\n".join(properties)] if properties else []
    parts += [f"{fact}: {', '.join(names)}." for fact, names in shared.items()]
    return "\n\n".join(parts + methods)


def link(name, thing, folder):
    """Return a link to a name's section."""
    return f"[`{name}`]({folder}{page_of(thing)}.md#{name.lower()})"


def pages():
    """Return the text of each file."""
    index, files, seen = [NOTICE, INTRODUCTION.strip()], {}, {}
    leading = (
        "SparseLM",
        "PenalizedGLM",
        "PenalizedResults",
        "PenalizedPath",
        "Inference",
        "Penalty",
    )
    everything = {name: getattr(penreg, name) for name in leading} | public()
    for page, (title, _) in PAGES.items():
        own = {name: thing for name, thing in everything.items() if page_of(thing) == page}
        entries = [entry(name, thing, seen) for name, thing in own.items()]
        files[FOLDER / "reference" / f"{page}.md"] = [NOTICE, f"# {title}", *entries]
        rows = [
            f"| {link(name, thing, 'reference/')} | {inspect.getdoc(thing).splitlines()[0]} |"
            for name, thing in own.items()
        ]
        index += [f"## {title}", "\n".join(["| Name | What it is |", "|---|---|", *rows])]
    files[FOLDER / "reference.md"] = index
    return {file: "\n\n".join(parts) + "\n" for file, parts in files.items()}


if __name__ == "__main__":
    (FOLDER / "reference").mkdir(exist_ok=True)
    for file, text in pages().items():
        file.write_text(text, encoding="utf-8")
