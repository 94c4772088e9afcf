"""An expression in R's grammar, with Python's extras, as Python code.

Python's parser has other precedences, lacks ``%in%`` and ranges, and overflows the stack on a long
sum. So operators become calls here, and a run of operators of one precedence becomes one call.
"""

from collections.abc import Collection
from typing import NamedTuple

from penreg.design.arguments import PARAMETERS, matched
from penreg.design.transforms import TAKE_DATES, variant

OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(10)
_BINARY = {
    **dict.fromkeys(["|", "||", "or"], _OR),
    **dict.fromkeys(["&", "&&", "and"], _AND),
    **dict.fromkeys([*COMPARISONS, "in", "is"], _COMPARE),
    **dict.fromkeys(["+", "-"], _SUM),
    **dict.fromkeys(["*", "/", "//", "%", "@"], _PRODUCT),
    **dict.fromkeys(["%in%", "%%", "%/%"], _SPECIAL),
    ":": _RANGE,
    **dict.fromkeys(["^", "**"], _POWER),
}
_PREFIX = {"!": _NOT, "not": _NOT, "-": _SIGN, "+": _SIGN, "~": _SIGN}
_SIGNS = {"^": "**", "%%": "%", "%/%": "//"}
# What stands between the expressions of an argument.
_SEPARATORS = {"=", "lambda", "if", "else", "for"}


class _Group(NamedTuple):
    """Brackets, with the code of each argument between them."""

    opening: str
    arguments: list[str]
    closing: str

    def __str__(self) -> str:
        return f"{self.opening} {' , '.join(self.arguments)} {self.closing}"


_Item = str | _Group


def translate(tokens: list[str], own: Collection[str], *, as_python: bool) -> str:
    """Return the code of tokens whose names are resolved. Raise SyntaxError if there is none.

    `own` has the user's functions. With `as_python`, comparisons and logic are Python's.
    """
    stack: list[list[_Item]] = [[""]]
    for token in tokens:
        if token in OPENING:
            stack.append([token])
        elif token in CLOSING and len(stack) > 1:
            opening, *items = stack.pop()
            parts: list[list[_Item]] = [[]]
            for item in items:
                parts.append([]) if item == "," else parts[-1].append(item)
            arguments = [_argument(part, opening == "(", own, as_python) for part in parts]
            stack[-1].append(_Group(str(opening), arguments, token))
        else:
            stack[-1].append(token)
    return _argument(stack[0][1:], True, own, as_python)


def _argument(items: list[_Item], ranges: bool, own: Collection[str], as_python: bool) -> str:
    """Return the code of one argument. Without `ranges` a colon is that of a slice or a dict."""
    code: list[str] = []
    piece: list[_Item] = []
    # The colon of each lambda, and the "in" of each "for", that is yet to come.
    awaited: list[str] = []
    for item in [*items, ""]:
        closes = awaited[-1:] == [item]
        unpacks = item in ("*", "**") and not piece
        if isinstance(item, _Group) or not (
            closes or unpacks or item in _SEPARATORS or not item or (item == ":" and not ranges)
        ):
            piece.append(item)
            continue
        code += [_Parser(piece, own, as_python).whole()] if piece else []
        code += [item] if item else []
        piece = []
        if closes:
            awaited.pop()
        elif item in ("lambda", "for"):
            awaited.append(":" if item == "lambda" else "in")
    return " ".join(code)


def _call(function: str, *arguments: str) -> str:
    return f"{function} ( {' , '.join(arguments)} )"


def _named(argument: str) -> tuple[str | None, str]:
    name, _, rest = argument.partition(" ")
    return (name, rest[2:]) if rest.startswith("= ") else (None, argument)


def _built_in_call(name: str, arguments: list[str]) -> str:
    """Return a call whose arguments are matched as in R."""
    if "" in arguments[:-1]:
        raise SyntaxError
    given = [_named(one) for one in arguments if one]
    if name in ("_c", "cbind"):  # Their arguments' names are only labels.
        return _call(name, *(value for _, value in given))
    positional, named = matched(PARAMETERS.get(name, ["x"]), given)
    name = variant(name, len(positional), named)
    if name in TAKE_DATES and positional:
        positional[0] = _call("_dates", positional[0])
    return _call(name, *positional, *(f"{key} = {value}" for key, value in named.items()))


class _Parser:
    """Precedence climbing over items whose brackets are already code."""

    def __init__(self, items: list[_Item], own: Collection[str], as_python: bool) -> None:
        self._items, self._at = [*items, ""], 0
        self._own, self._as_python = own, as_python

    def _next(self) -> _Item:
        self._at += 1
        return self._items[self._at - 1]

    def _level(self) -> int:
        """Return the precedence of the binary operator that comes next, or -1."""
        item = self._items[self._at]
        return _BINARY.get(item, -1) if isinstance(item, str) else -1

    def whole(self) -> str:
        code = self._expression(_OR)
        if self._items[self._at]:
            raise SyntaxError
        return code

    def _expression(self, loosest: int) -> str:
        code = self._operand()
        while (level := self._level()) >= loosest:
            signs, operands = [], [code]
            while self._level() == level:
                signs.append(str(self._next()))
                if signs[-1] == "is" and self._items[self._at] == "not":
                    signs[-1] += f" {self._next()}"
                operands.append(self._expression(level + (level != _POWER)))
            code = self._joined(level, signs, operands)
        return code

    def _operand(self) -> str:
        item = self._next()
        if isinstance(item, str) and item in _PREFIX:
            operand = self._expression(_PREFIX[item])
            if _PREFIX[item] == _SIGN:
                return f"( {item} {operand} )"
            return f"( not {operand} )" if self._as_python else _call("_negate", operand)
        if not item or (isinstance(item, str) and item in _BINARY):
            raise SyntaxError
        code = str(item)
        while True:
            after = self._items[self._at]
            if isinstance(after, str) and not after.startswith((".", "'", '"')):
                return code
            self._at += 1
            is_call = isinstance(after, _Group) and after.opening == "(" and code.isidentifier()
            if isinstance(after, _Group) and is_call and code not in self._own:
                code = _built_in_call(code, after.arguments)
            else:
                code = f"{code} {after}"

    def _joined(self, level: int, signs: list[str], operands: list[str]) -> str:
        """Return the code of operands with operators of one precedence between them."""
        pairs = list(zip(signs, operands[1:], strict=True))
        if level < _NOT:
            word = "or" if level == _OR else "and"
            joined = f" {word} ".join(operands)
            return f"( {joined} )" if self._as_python else _call(f"_{word}", *operands)
        if level == _COMPARE and self._as_python:
            return f"( {' '.join([operands[0], *(word for pair in pairs for word in pair)])} )"
        if level == _COMPARE:
            if len(signs) > 1:
                raise SyntaxError("Join comparisons with &, as in 1 < x & x < 3.")
            return _call("_compare", operands[0], repr(signs[0]), operands[1])
        if level not in (_SPECIAL, _RANGE):
            rest = [word for sign, one in pairs for word in (repr(_SIGNS.get(sign, sign)), one)]
            return _call("_arithmetic", operands[0], *rest)
        code = operands[0]
        for sign, operand in pairs:
            if sign in _SIGNS:
                code = _call("_arithmetic", code, repr(_SIGNS[sign]), operand)
            else:
                code = _call("_sequence" if sign == ":" else "_is_in", code, operand)
        return code
