"""Arithmetic and logic on columns, with the meaning that they have in R.

NumPy adds booleans as "or", lets integers overflow, and binds ``&`` tighter than ``>``. So an
expression's operands pass through the functions here.
"""

import ast
from collections.abc import Collection
from functools import reduce
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

# R's operators, as the Python ones that have the same precedence.
OPERATORS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}


def _cast(kinds: str, dtype: type) -> Any:
    def cast(value: Any) -> Any:
        is_column = isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in kinds
        return value.astype(dtype) if is_column else value

    return cast


HELPERS: dict[str, Any] = {
    "_count": _cast("b", np.int64),
    "_float": _cast("biu", np.float64),
    "_all": lambda *values: reduce(np.logical_and, values),
    "_any": lambda *values: reduce(np.logical_or, values),
    "_not": np.logical_not,
    "_in": lambda values, among: pd.Series(values).isin([among] if np.ndim(among) == 0 else among),
}


def _call(helper: str, *values: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(helper, ast.Load()), list(values), [])


class _Vectorized(ast.NodeTransformer):
    def __init__(self, numeric_functions: Collection[str], keep_integers: bool) -> None:
        self._numeric_functions, self._keep_integers = numeric_functions, keep_integers

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        grows = isinstance(node.op, ast.Mult | ast.Pow) and not self._keep_integers
        left, right = (
            _call("_float" if grows else "_count", self.visit(side))
            for side in (node.left, node.right)
        )
        return ast.BinOp(left, node.op, right)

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
            node.args = [_call("_count", value) for value in node.args]
        return node


def vectorized(code: str, numeric_functions: Collection[str], *, keep_integers: bool) -> CodeType:
    """Compile an expression. With `keep_integers` products stay whole, as the names of levels."""
    tree = _Vectorized(numeric_functions, keep_integers).visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
