"""Which of a formula's expressions may run when they come from a file."""

import ast
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from penreg.design.factors import Factor
from penreg.design.from_formula import FormulaEncoder
from penreg.design.transforms import BUILT_IN

_NUMPY = {"where", "clip", "round", "pi", "e", "inf", "nan"} | {
    name for name, value in vars(np).items() if isinstance(value, np.ufunc)
}
_TRANSFORMS = {*BUILT_IN, "_arithmetic"} - {"np", "pd"}
_PLAIN = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop),
)


def expressions(encoder: Any) -> Iterator[Factor]:
    """Yield every factor whose code the encoder can evaluate."""
    if not isinstance(encoder, FormulaEncoder):
        return
    random = [] if encoder.random is None else [coding for _, coding, _ in encoder.random.parts]
    variables = [one for coding in (encoder.coding, *random) for one in coding.variables.values()]
    for variable in (*variables, *encoder.offsets, *encoder.response):
        if variable.factor.code is not None:
            yield variable.factor


def is_built_in(code: str, own: Collection[str]) -> bool:
    """Say whether code has only arithmetic, columns, built-in transforms and the `own` names."""

    def allowed(node: ast.AST) -> bool:
        if isinstance(node, ast.Name):
            return node.id in _TRANSFORMS or node.id in own or bool(re.fullmatch(r"_\d+", node.id))
        if isinstance(node, ast.Attribute):
            return (
                isinstance(node.value, ast.Name) and node.value.id == "np" and node.attr in _NUMPY
            )
        if isinstance(node, ast.Call) and not isinstance(node.func, ast.Name | ast.Attribute):
            return False
        return isinstance(node, (*_PLAIN, ast.Call)) and all(
            map(allowed, ast.iter_child_nodes(node))
        )

    return allowed(ast.parse(code, mode="eval"))
