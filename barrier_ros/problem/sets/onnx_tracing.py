"""An array that records ONNX operators in place of computing, so each test is written once.

A set's test is plain numpy. Given a `Traced` array, the same lines give its graph. So they may
not write into an array, nor branch on its values but through the helpers at the end.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from barrier_ros.arrays import Bools, Floats

# ONNX cannot step to the next float, so the graph moves outward by this share: far more.
_OUTWARD = 1e-13
_TINY = 1e-300
# Beside a zero, a runtime's sine may be off by more than any share of it.
_WAVE_ERROR = 1e-13

_OPERATORS = {
    **{"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "power": "Pow"},
    **{"negative": "Neg", "absolute": "Abs", "sqrt": "Sqrt", "exp": "Exp", "log": "Log"},
    **{"sin": "Sin", "cos": "Cos", "floor": "Floor", "ceil": "Ceil", "isnan": "IsNaN"},
    **{"less": "Less", "less_equal": "LessOrEqual", "equal": "Equal"},
    **{"greater": "Greater", "greater_equal": "GreaterOrEqual"},
    **{"bitwise_and": "And", "bitwise_or": "Or", "invert": "Not"},
}
_ONNX_TYPES = {np.dtype(np.float64): 11, np.dtype(np.int64): 7}


class Step(NamedTuple):
    operator: str
    inputs: tuple[str, ...]
    attributes: tuple[tuple[str, Any], ...]


class Tape:
    """The steps so far, by the name of their result. An equal step is recorded once."""

    def __init__(self) -> None:
        self.steps: dict[str, Step] = {}
        self.constants: dict[str, Any] = {}
        self._names: dict[Hashable, str] = {}

    def record(self, operator: str, inputs: Sequence[Any], example: Any, **attributes: Any) -> Any:
        step = Step(operator, tuple(map(self._name, inputs)), tuple(attributes.items()))
        name = self._names.setdefault(step, f"margin.{len(self._names)}")
        self.steps[name] = step
        return Traced(self, name, np.asarray(example))

    def _name(self, value: Any) -> str:
        if isinstance(value, Traced):
            return value.name
        value = np.asarray(value)
        # Equal numbers are not shared: on another machine they could differ in the last place.
        key = (value.shape, value.tobytes()) if value.dtype == np.int64 else object()
        name = self._names.setdefault(key, f"margin.{len(self._names)}")
        self.constants[name] = value
        return name

    def leading_to(self, name: str) -> dict[str, Step]:
        """Only the steps that a result needs: of an interval, often one end."""
        needed = {name}
        for result, step in reversed(self.steps.items()):
            needed.update(step.inputs if result in needed else ())
        return {result: step for result, step in self.steps.items() if result in needed}


def _example(value: Any) -> Any:
    return value.example if isinstance(value, Traced) else value


def _typed(value: Any) -> Any:
    return float(value) if type(value) is int else value


class Traced(NDArrayOperatorsMixin):
    """`example` is its value for a batch of one state, which gives its shape and type."""

    def __init__(self, tape: Tape, name: str, example: Any) -> None:
        self.tape, self.name, self.example = tape, name, example

    def __bool__(self) -> bool:
        raise TypeError("a graph cannot branch on a value")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> Any:
        inputs = tuple(map(_typed, inputs))
        if (name := ufunc.__name__) in _COMPOSED:
            return _COMPOSED[name](*inputs)
        example = ufunc(*map(_example, inputs))
        if name == "fmod":
            return self.tape.record("Mod", inputs, example, fmod=1)
        return self.tape.record(_OPERATORS[name], inputs, example)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            args = tuple(map(_typed, args))
            return self.tape.record("Where", args, np.where(*map(_example, args)))
        parts, axis = args[0], options["axis"]
        if function is np.stack:
            parts = [part.expanded(axis) for part in parts]
        elif function is not np.concatenate:
            return NotImplemented
        example = np.concatenate([part.example for part in parts], axis)
        return self.tape.record("Concat", parts, example, axis=axis)

    def expanded(self, axis: int) -> Any:
        return self.tape.record("Unsqueeze", [self, [axis]], np.expand_dims(self.example, axis))

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        """`[:, i]`, `[:, i:j]` or `[:, None]`."""
        every, chosen = index
        assert every == slice(None)
        if chosen is None:
            return self.expanded(1)
        return self.take(np.arange(self.example.shape[1])[chosen], axis=1)

    def take(self, indices: Any, axis: int) -> Any:
        example = self.example.take(indices, axis)
        return self.tape.record("Gather", [self, np.asarray(indices, np.int64)], example, axis=axis)

    def reshape(self, *shape: int) -> Any:
        return self.tape.record("Reshape", [self, np.array(shape)], self.example.reshape(shape))

    def astype(self, kind: Any) -> Any:
        example = self.example.astype(kind)
        return self.tape.record("Cast", [self], example, to=_ONNX_TYPES[np.dtype(kind)])

    def sum(self, axis: int) -> Any:
        terms = self.astype(np.float64) if self.example.dtype == bool else self
        return self.tape.record("ReduceSum", [terms, [axis]], terms.example.sum(axis), keepdims=0)

    def cumsum(self, axis: int) -> Any:
        return self.tape.record("CumSum", [self, np.int64(axis)], self.example.cumsum(axis))

    def any(self, axis: int) -> Any:
        return self.sum(axis) > 0

    def all(self, axis: int) -> Any:
        return ~(~self).any(axis)


def _extreme(beats: Callable[[Any, Any], Any], keeps_nan: bool) -> Callable[[Any, Any], Any]:
    """Runtimes differ in what Min and Max make of NaN, so the graph says it outright."""

    def extreme(a: Any, b: Any) -> Any:
        a, b = (a, b) if isinstance(a, Traced) else (b, a)
        if not isinstance(b, Traced) and not np.isnan(b).any():
            return np.where(beats(b, a), b, a) if keeps_nan else np.where(beats(a, b), a, b)
        return np.where(beats(a, b) | np.isnan(a if keeps_nan else b), a, b)

    return extreme


def _remainder(value: Any, divisor: float) -> Any:
    rest = np.fmod(value, divisor)
    return np.where(rest < 0, rest + divisor, rest)


def _outward(value: Any, towards: float) -> Any:
    step = abs(value) * _OUTWARD + _TINY
    return value + step if towards > 0 else value - step


_COMPOSED: dict[str, Callable[..., Any]] = {
    "minimum": _extreme(np.less, keeps_nan=True),
    "maximum": _extreme(np.greater, keeps_nan=True),
    "fmin": _extreme(np.less, keeps_nan=False),
    "fmax": _extreme(np.greater, keeps_nan=False),
    "not_equal": lambda a, b: ~(a == b),
    "remainder": _remainder,
    "nextafter": _outward,
    "tan": lambda x: np.sin(x) / np.cos(x),  # onnxruntime has no Tan in float64
}


def wave_error(values: Any) -> float:
    """What to add to the bounds on a sine of these values, beyond a share of them."""
    return _WAVE_ERROR if isinstance(values, Traced) else 0.0


def certainly_none(mask: Any) -> bool:
    """Whether work for the rows of this mask can be spared. A graph must be ready for any."""
    return not isinstance(mask, Traced) and not mask.any()


def look_up(table: Any, places: Any) -> Any:
    """The entries of a flat table of whole numbers, as floats."""
    places = places.astype(np.int64)
    if not isinstance(places, Traced):
        return table[places].astype(np.float64)
    return places.tape.record("Gather", [table, places], table[places.example]).astype(np.float64)


def narrowed(
    rows: Any, test: Callable[[Floats, Floats], Bools], low: Floats, high: Floats, at_once: int
) -> Bools:
    """`rows & test(low, high)`. numpy tests only those rows, and so many at once."""
    if isinstance(rows, Traced):
        both: Bools = rows & test(low, high)
        return both
    found, places = rows.copy(), np.flatnonzero(rows)
    for first in range(0, len(places), at_once):
        block = places[first : first + at_once]
        found[block] = test(low[block], high[block])
    return np.asarray(found)
