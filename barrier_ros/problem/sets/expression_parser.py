"""Parses the text of an expression into a tree. Nothing in the text is ever executed."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from barrier_ros.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH


class ExpressionError(ValueError):
    """Says what is wrong with an expression. The caller adds the file and the key."""


@dataclass(frozen=True)
class Node:
    op: str  # "number", "name", "call", "negate", or an operator in its plain spelling
    args: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""

    @cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


COMPARISONS = ("<=", ">=", "<", ">", "==")
# How tightly each operator holds its operands.
_STRENGTH = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_NOT, _SIGN, _STRENGTH["**"] = 3, 7, 8

_SPELLINGS = {"^": "**", "&&": "and", "||": "or", "≤": "<=", "≥": ">=", "−": "-", "×": "*"}
_HINTS = {
    "=": "compare with <=, >= or ==",
    "!": "write not(...); != is no use, since sets include their boundary",
    "&": "write and",
    "|": "write or, or abs(...)",
    "[": "use round brackets",
    "²": "write **2",
    "°": "angles are in radians, such as 30*pi/180",
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d²³][^\W²³]*(?:\.[^\W²³]+)*)"
    r"|(?P<sign>\*\*|<=|>=|==|&&|\|\||[-+*/^<>(),≤≥−×])"
    r"|(?P<other>\S)"
)


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word, column = str(match.lastgroup), match.group(), match.start() + 1
        if kind == "other":
            hint = f"; {_HINTS[word]}" if word in _HINTS else ""
            raise ExpressionError(f"unexpected {word!r} at character {column}{hint}")
        if kind == "number" and re.match("0[0-9]", word):
            raise ExpressionError(f"{word[:20]} may be octal or decimal; drop the leading 0")
        if kind == "number" and not math.isfinite(float(word)):
            raise ExpressionError(f"the number at character {column} is too large")
        if word.lower() in ("and", "or", "not"):
            kind, word = "sign", word.lower()
        tokens.append(_Token(kind, _SPELLINGS.get(word, word), column))
    return [*tokens, _Token("end", "", len(text) + 1)]


def _too_deep() -> ExpressionError:
    return ExpressionError(f"is nested deeper than the limit of {MAX_EXPRESSION_DEPTH}")


class _Parser:
    def __init__(self, text: str) -> None:
        self._ahead = _tokens(text)[::-1]
        self._nesting = 0

    def _take(self, *texts: str) -> str | None:
        return self._ahead.pop().text if self._ahead[-1].text in texts else None

    def _unexpected(self, wanted: str) -> ExpressionError:
        token = self._ahead[-1]
        found = "the end" if token.kind == "end" else f"{token.text[:20]!r}"
        return ExpressionError(f"expected {wanted} at character {token.column}, found {found}")

    def close(self, text: str) -> None:
        if self._take(text) is None:
            raise self._unexpected(f"an operator or {text!r}" if text else "an operator")

    def expression(self, floor: int = 0) -> Node:
        """Read on for as long as operators are stronger than `floor`."""
        self._nesting += 1
        if self._nesting > MAX_EXPRESSION_DEPTH:
            raise _too_deep()
        tree = self._operand()
        while tree.depth <= MAX_EXPRESSION_DEPTH:
            op = self._ahead[-1].text
            if _STRENGTH.get(op, 0) <= floor:
                self._nesting -= 1
                return tree
            tree = self._operation(tree, op)
        raise _too_deep()

    def _operation(self, left: Node, op: str) -> Node:
        strength = _STRENGTH[op]
        if op in ("and", "or"):
            return Node(op, (left, *self._each_after(op, lambda: self.expression(strength))))
        if op in COMPARISONS:
            links = []
            while comparison := self._take(*COMPARISONS):
                right = self.expression(strength)
                links.append(Node(comparison, (left, right)))
                left = right
            return links[0] if len(links) == 1 else Node("and", tuple(links))
        self._take(op)
        # Powers group from the right.
        return Node(op, (left, self.expression(strength - (op == "**"))))

    def _each_after(self, separator: str, read: Callable[[], Node]) -> list[Node]:
        found = []
        while self._take(separator):
            found.append(read())
        return found

    def _operand(self) -> Node:
        if self._take("not"):
            return Node("not", (self.expression(_NOT),))
        if sign := self._take("-", "+"):
            operand = self.expression(_SIGN)
            return Node("negate", (operand,)) if sign == "-" else operand
        if self._take("("):
            inner = self.expression()
            self.close(")")
            return inner
        if self._ahead[-1].kind not in ("number", "name"):
            raise self._unexpected("a number or a name")
        token = self._ahead.pop()
        if token.kind == "number":
            return Node("number", value=float(token.text))
        if not self._take("("):
            return Node("name", name=token.text)
        args = (self.expression(), *self._each_after(",", self.expression))
        self.close(")")
        return Node("call", args, name=token.text)


def parse(text: str) -> Node:
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise ExpressionError(f"is longer than the limit of {MAX_EXPRESSION_LENGTH:,} characters")
    parser = _Parser(text)
    tree = parser.expression()
    parser.close("")
    return tree
