"""Described parameters that accept whichever type YAML or a launch file made of the value."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from barrier_ros.errors import InputError

_FLAGS = {"true": True, "1": True, "false": False, "0": False}


class Parameters:
    """Each method declares a parameter on first use, and returns its present value."""

    def __init__(self, node: Node, *, read_only: bool = True) -> None:
        self._node = node
        self._read_only = read_only

    def text(self, name: str, description: str, default: str = "") -> str:
        value = self._value(name, description, default)
        if not isinstance(value, str | int | float):
            _refuse(name, value, "a single value")
        return str(value)

    def path(self, name: str, description: str) -> Path:
        """A path that must be given."""
        if not (text := self.text(name, description)):
            raise InputError(f"parameter '{name}' is not set: {description}")
        return Path(text).expanduser()

    def paths(self, name: str, description: str) -> list[Path]:
        """One path or a list of them, which must be given."""
        if not (texts := self.texts(name, description)):
            raise InputError(f"parameter '{name}' is not set: {description}")
        return [Path(text).expanduser() for text in texts]

    def choice(self, name: str, description: str, choices: Sequence[str]) -> str:
        """One of `choices`, by default the first."""
        value = self.text(name, description, choices[0])
        if value.lower() not in choices:
            _refuse(name, value, f"one of {', '.join(choices)}")
        return value.lower()

    def number(self, name: str, description: str, default: float, *, above: bool = False) -> float:
        """A finite number from 0 up, or with `above`, above 0."""
        value = self._value(name, description, default)
        try:
            number = float(str(value))
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf or (above and number == 0):
            _refuse(name, value, "a number above 0" if above else "a number from 0 up")
        return number

    def count(self, name: str, description: str, default: int, *, above: bool = False) -> int:
        number = self.number(name, description, default, above=above)
        if not number.is_integer():
            _refuse(name, number, "a whole number")
        return int(number)

    def flag(self, name: str, description: str, default: bool) -> bool:
        value = self._value(name, description, default)
        if str(value).lower() not in _FLAGS:
            _refuse(name, value, "true or false")
        return _FLAGS[str(value).lower()]

    def texts(self, name: str, description: str, default: Sequence[str] = ()) -> list[str]:
        """A list, or one value that stands for a list of one. An empty string is an empty list."""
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
