"""Arithmetic on columns, with the meaning that it has in R.

NumPy adds booleans as "or" and lets integers overflow. So an expression's operands pass through
the functions here.
"""

import ast
import operator
from collections.abc import Collection
from functools import partial, reduce
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

_OPERATIONS: dict[type, tuple[str, Any]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.Pow: ("**", operator.pow),
    ast.MatMult: ("@", operator.matmul),
}
_BY_SIGN = dict(_OPERATIONS.values())


class Combined(list[Any]):
    """The values of ``c()`` or of a range: a list, on which arithmetic is elementwise."""


def _kind(value: Any) -> str:
    """Return the kind of a column's dtype, or "" for anything but a column."""
    return str(value.dtype.kind) if isinstance(value, pd.Series | np.ndarray) else ""


def as_count(value: Any) -> Any:
    """Return booleans as 0 and 1, with NaN where they are missing."""
    if isinstance(value, Combined):
        value = np.array(value)
    if _kind(value) != "b":
        return value
    return value.astype(np.float64 if np.any(pd.isna(value)) else np.int64)


def _as_float(value: Any) -> Any:
    return value.astype(np.float64) if _kind(value) in ("i", "u") else value


def _operate(left: Any, sign: str, right: Any, keep_integers: bool) -> Any:
    left, right, operation = as_count(left), as_count(right), _BY_SIGN[sign]
    if sign != "@" and _kind(left) and _kind(right) and left.ndim != right.ndim:
        # A matrix of one column beside a vector would make a square.
        left, right = (np.ravel(x) if x.shape[1:] == (1,) else x for x in (left, right))
    if sign == "**" and isinstance(left, int | float) and isinstance(right, int | float):
        # Python's powers can be complex, or have billions of digits.
        power = float(np.float64(left) ** np.float64(right))
        return operation(left, right) if left and abs(power) < 2**63 else power
    kinds = {_kind(left), _kind(right)}
    if not kinds & {"i", "u"} or not kinds <= {"i", "u", "f", ""}:
        return operation(left, right)
    real = operation(_as_float(left), _as_float(right))
    if (sign in ("*", "**") and not keep_integers) or _kind(real) != "f":
        return real
    fits = np.all((np.abs(real) < 2**63) & (real == np.floor(real)))
    return operation(left, right) if fits and (sign != "**" or np.all(right >= 0)) else real


def _arithmetic(first: Any, *rest: Any, keep_integers: bool) -> Any:
    """Apply the operators between operands from the left, without recursion."""
    for sign, operand in zip(rest[::2], rest[1::2], strict=True):
        first = _operate(first, sign, operand, keep_integers)
    return first


def helpers(keep_integers: bool) -> dict[str, Any]:
    """Return what compiled code calls. With `keep_integers` products stay whole, as levels do."""
    return {
        "_arithmetic": partial(_arithmetic, keep_integers=keep_integers),
        "_count": as_count,
        "_all": lambda *values: reduce(np.logical_and, values),
        "_any": lambda *values: reduce(np.logical_or, values),
        "_not": np.logical_not,
        "_in": lambda x, among: pd.Series(x).isin([among] if np.ndim(among) == 0 else among),
    }


def _call(helper: str, *values: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(helper, ast.Load()), list(values), [])


class _Vectorized(ast.NodeTransformer):
    def __init__(self, numeric_functions: Collection[str]) -> None:
        self._numeric_functions = numeric_functions

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        sign = ast.Constant(_OPERATIONS[type(node.op)][0])
        return _call("_arithmetic", self.visit(node.left), sign, self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return _call("_not", operand)
        return ast.UnaryOp(
            node.op, operand if isinstance(node.op, ast.Invert) else _call("_count", operand)
        )

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return _call(
            "_all" if isinstance(node.op, ast.And) else "_any", *map(self.visit, node.values)
        )

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        return (
            _call("_in", node.left, *node.comparators) if isinstance(node.ops[0], ast.In) else node
        )

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        head = node.func.value if isinstance(node.func, ast.Attribute) else node.func
        if isinstance(head, ast.Name) and head.id in self._numeric_functions:
            node.args = [
                value if isinstance(value, ast.Starred) else _call("_count", value)
                for value in node.args
            ]
        return node


def vectorized(code: str, numeric_functions: Collection[str]) -> CodeType:
    """Compile an expression, whose operators then work on whole columns."""
    tree = _Vectorized(numeric_functions).visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
