"""Declares and reads parameters, whichever type YAML or a launch file has given their values."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from barrier_ros.errors import InputError

_FLAGS = {"true": True, "1": True, "false": False, "0": False}


class Parameters:
    """Reads the parameters of `node`, and raises InputError for a value of the wrong kind.

    Each method declares the parameter `name` on first use, with its `description` and `default`.
    """

    def __init__(self, node: Node, *, read_only: bool = True) -> None:
        self._node = node
        self._read_only = read_only

    def text(self, name: str, description: str, default: str = "") -> str:
        """Return a single value as a string."""
        value = self._value(name, description, default)
        if not isinstance(value, str | int | float):
            _refuse(name, value, "a single value")
        return str(value)

    def path(self, name: str, description: str) -> Path:
        """Return a path, which must be set."""
        if not (text := self.text(name, description)):
            raise InputError(f"parameter '{name}' is not set: {description}")
        return Path(text).expanduser()

    def paths(self, name: str, description: str) -> list[Path]:
        """Return one or more paths, which must be set."""
        if not (texts := self.texts(name, description)):
            raise InputError(f"parameter '{name}' is not set: {description}")
        return [Path(text).expanduser() for text in texts]

    def choice(self, name: str, description: str, choices: Sequence[str]) -> str:
        """Return one of `choices`, by default the first."""
        value = self.text(name, description, choices[0])
        if value.lower() not in choices:
            _refuse(name, value, f"one of {', '.join(choices)}")
        return value.lower()

    def number(self, name: str, description: str, default: float, *, above: bool = False) -> float:
        """Return a finite number that is at least 0, or with `above`, greater than 0."""
        value = self._value(name, description, default)
        try:
            number = float(str(value))
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf or (above and number == 0):
            _refuse(name, value, "a number above 0" if above else "a number that is 0 or more")
        return number

    def count(self, name: str, description: str, default: int, *, above: bool = False) -> int:
        """Return a whole number that is at least 0, or with `above`, greater than 0."""
        number = self.number(name, description, default, above=above)
        if not number.is_integer():
            _refuse(name, number, "a whole number")
        return int(number)

    def flag(self, name: str, description: str, default: bool) -> bool:
        """Return a truth value, which may be written as true, false, 1 or 0."""
        value = self._value(name, description, default)
        if str(value).lower() not in _FLAGS:
            _refuse(name, value, "true or false")
        return _FLAGS[str(value).lower()]

    def texts(self, name: str, description: str, default: Sequence[str] = ()) -> list[str]:
        """Return a list of strings. A single value is a list of one, and an empty one is none."""
        value = self._value(name, description, list(default) or "")
        items = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
        return [str(item) for item in items if item != ""]

    def _value(self, name: str, description: str, default: str | float | list[str]) -> object:
        if not self._node.has_parameter(name):
            descriptor = ParameterDescriptor(
                description=description, dynamic_typing=True, read_only=self._read_only
            )
            self._node.declare_parameter(name, default, descriptor)
        value = self._node.get_parameter(name).value
        return default if value is None else value


def _refuse(name: str, value: object, expected: str) -> NoReturn:
    raise InputError(f"parameter '{name}' is {value!r}, but must be {expected}")
