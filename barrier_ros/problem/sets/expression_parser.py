"""Parses the text of an expression into a tree. Nothing in the text is ever executed."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from barrier_ros.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH


class ExpressionError(ValueError):
    """An invalid expression. The caller adds the file and the key to the message."""


@dataclass(frozen=True)
class Node:
    """A node of an expression tree."""

    op: str  # "number", "name", "call", "negate", or an operator in its standard spelling
    args: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""

    @cached_property
    def depth(self) -> int:
        """The number of nodes on the longest path from this node to a leaf."""
        return 1 + max((arg.depth for arg in self.args), default=0)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


COMPARISONS = ("<=", ">=", "<", ">", "==")
# An operator with a higher precedence binds more tightly.
_PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_PRECEDENCE["**"] = 8
_NOT_PRECEDENCE, _SIGN_PRECEDENCE = 3, 7

_SPELLINGS = {"^": "**", "&&": "and", "||": "or", "≤": "<=", "≥": ">=", "−": "-", "×": "*"}
_HINTS = {
    "=": "compare with <=, >= or ==",
    "!": "write not(...); != is not supported, because sets include their boundary",
    "&": "write `and`",
    "|": "write `or`, or abs(...) for an absolute value",
    "[": "use round brackets",
    "²": "write **2",
    "°": "angles are in radians, such as 30*pi/180",
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d²³][^\W²³]*(?:\.[^\W²³]+)*)"
    r"|(?P<operator>\*\*|<=|>=|==|&&|\|\||[-+*/^<>(),≤≥−×])"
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
            raise ExpressionError(f"{word[:20]} may be octal or decimal; remove the leading 0")
        if kind == "number" and not math.isfinite(float(word)):
            raise ExpressionError(f"the number at character {column} is too large")
        if word.lower() in ("and", "or", "not"):
            kind, word = "operator", word.lower()
        tokens.append(_Token(kind, _SPELLINGS.get(word, word), column))
    return [*tokens, _Token("end", "", len(text) + 1)]


def _too_deep() -> ExpressionError:
    return ExpressionError(f"is nested deeper than the limit of {MAX_EXPRESSION_DEPTH}")


class _Parser:
    def __init__(self, text: str) -> None:
        self._remaining = _tokens(text)[::-1]
        self._nesting = 0

    def _take(self, *texts: str) -> str | None:
        return self._remaining.pop().text if self._remaining[-1].text in texts else None

    def _unexpected(self, wanted: str) -> ExpressionError:
        token = self._remaining[-1]
        found = "the end" if token.kind == "end" else f"{token.text[:20]!r}"
        return ExpressionError(f"expected {wanted} at character {token.column}, found {found}")

    def expect(self, text: str) -> None:
        if self._take(text) is None:
            raise self._unexpected(f"an operator or {text!r}" if text else "an operator")

    def expression(self, floor: int = 0) -> Node:
        """Parse for as long as the operators have a higher precedence than `floor`."""
        self._nesting += 1
        if self._nesting > MAX_EXPRESSION_DEPTH:
            raise _too_deep()
        tree = self._operand()
        while tree.depth <= MAX_EXPRESSION_DEPTH:
            op = self._remaining[-1].text
            if _PRECEDENCE.get(op, 0) <= floor:
                self._nesting -= 1
                return tree
            tree = self._operation(tree, op)
        raise _too_deep()

    def _operation(self, left: Node, op: str) -> Node:
        precedence = _PRECEDENCE[op]
        if op in ("and", "or"):
            return Node(op, (left, *self._each_after(op, lambda: self.expression(precedence))))
        if op in COMPARISONS:
            comparisons = []
            while comparison := self._take(*COMPARISONS):
                right = self.expression(precedence)
                comparisons.append(Node(comparison, (left, right)))
                left = right
            return comparisons[0] if len(comparisons) == 1 else Node("and", tuple(comparisons))
        self._take(op)
        if op == "**":
            precedence -= 1  # Powers group from the right.
        return Node(op, (left, self.expression(precedence)))

    def _each_after(self, separator: str, read: Callable[[], Node]) -> list[Node]:
        found = []
        while self._take(separator):
            found.append(read())
        return found

    def _operand(self) -> Node:
        if self._take("not"):
            return Node("not", (self.expression(_NOT_PRECEDENCE),))
        if sign := self._take("-", "+"):
            operand = self.expression(_SIGN_PRECEDENCE)
            return Node("negate", (operand,)) if sign == "-" else operand
        if self._take("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self._remaining[-1].kind not in ("number", "name"):
            raise self._unexpected("a number or a name")
        token = self._remaining.pop()
        if token.kind == "number":
            return Node("number", value=float(token.text))
        if not self._take("("):
            return Node("name", name=token.text)
        args = (self.expression(), *self._each_after(",", self.expression))
        self.expect(")")
        return Node("call", args, name=token.text)


def parse(text: str) -> Node:
    """Return the tree of the expression `text`, or raise ExpressionError."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise ExpressionError(f"is longer than the limit of {MAX_EXPRESSION_LENGTH:,} characters")
    parser = _Parser(text)
    tree = parser.expression()
    parser.expect("")
    return tree
