"""An array type that records ONNX operators, so that each set's test is written only once.

A set's test is plain numpy code. Called with a `Traced` array, the same code produces its graph. It
must therefore not write into an array, and may branch on values only through the helpers at the end
of this file. Results are named in the order of tracing, and loading a certificate compares those
names, so reordering the operations of a test would reject released certificates.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from barrier_ros.arrays import Bools, Floats

# ONNX has no nextafter, so the graph rounds outward by this fraction, which is far more.
_OUTWARD = 1e-13
_TINY = 1e-300
# Near a zero of the sine, a runtime's error is not bounded by any fraction of the value.
_SINE_ERROR = 1e-13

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
    """One recorded ONNX operator, with the names of its inputs."""

    operator: str
    inputs: tuple[str, ...]
    attributes: tuple[tuple[str, Any], ...]


class Tape:
    """The recorded steps and constants, by the name of their result. Equal steps are merged."""

    def __init__(self) -> None:
        self.steps: dict[str, Step] = {}
        self.constants: dict[str, Any] = {}
        self._names: dict[Hashable, str] = {}

    def record(self, operator: str, inputs: Sequence[Any], example: Any, **attributes: Any) -> Any:
        """Add `operator` on `inputs`, and return its result as a `Traced` array like `example`."""
        step = Step(operator, tuple(map(self._name, inputs)), tuple(attributes.items()))
        name = self._names.setdefault(step, f"margin.{len(self._names)}")
        self.steps[name] = step
        return Traced(self, name, np.asarray(example))

    def _name(self, value: Any) -> str:
        if isinstance(value, Traced):
            return value.name
        value = np.asarray(value)
        # Equal floats do not share a name, since they could differ slightly on another machine.
        key = (value.shape, value.tobytes()) if value.dtype == np.int64 else object()
        name = self._names.setdefault(key, f"margin.{len(self._names)}")
        self.constants[name] = value
        return name

    def steps_needed_for(self, name: str) -> dict[str, Step]:
        """Return the steps that the result `name` depends on, in the order of recording."""
        needed = {name}
        for result, step in reversed(self.steps.items()):
            needed.update(step.inputs if result in needed else ())
        return {result: step for result, step in self.steps.items() if result in needed}


def _example(value: Any) -> Any:
    return value.example if isinstance(value, Traced) else value


def _int_to_float(value: Any) -> Any:
    return float(value) if type(value) is int else value


class Traced(NDArrayOperatorsMixin):
    """An array whose operations are recorded on `tape`. Its methods follow numpy's.

    `example` is its value for a batch of one state, which gives its shape and type.
    """

    def __init__(self, tape: Tape, name: str, example: Any) -> None:
        self.tape, self.name, self.example = tape, name, example

    def __bool__(self) -> bool:
        raise TypeError("a graph cannot branch on a value")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> Any:
        inputs = tuple(map(_int_to_float, inputs))
        if (name := ufunc.__name__) in _COMPOSITE_UFUNCS:
            return _COMPOSITE_UFUNCS[name](*inputs)
        example = ufunc(*map(_example, inputs))
        if name == "fmod":
            return self.tape.record("Mod", inputs, example, fmod=1)
        return self.tape.record(_OPERATORS[name], inputs, example)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            args = tuple(map(_int_to_float, args))
            return self.tape.record("Where", args, np.where(*map(_example, args)))
        parts, axis = args[0], options["axis"]
        if function is np.stack:
            parts = [part._unsqueeze(axis) for part in parts]
        elif function is not np.concatenate:
            return NotImplemented
        example = np.concatenate([part.example for part in parts], axis)
        return self.tape.record("Concat", parts, example, axis=axis)

    def _unsqueeze(self, axis: int) -> Any:
        return self.tape.record("Unsqueeze", [self, [axis]], np.expand_dims(self.example, axis))

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        """Support `[:, i]`, `[:, i:j]` and `[:, None]`."""
        every, chosen = index
        assert every == slice(None)
        if chosen is None:
            return self._unsqueeze(1)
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
    """Build a minimum or maximum from Where, since runtimes differ on NaN in Min and Max."""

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


_COMPOSITE_UFUNCS: dict[str, Callable[..., Any]] = {
    "minimum": _extreme(np.less, keeps_nan=True),
    "maximum": _extreme(np.greater, keeps_nan=True),
    "fmin": _extreme(np.less, keeps_nan=False),
    "fmax": _extreme(np.greater, keeps_nan=False),
    "not_equal": lambda a, b: ~(a == b),
    "remainder": _remainder,
    "nextafter": _outward,
    "tan": lambda x: np.sin(x) / np.cos(x),  # onnxruntime has no Tan in float64
}


def sine_error(values: Any) -> float:
    """Return the absolute error to allow for in the sines `values`, on top of the relative one."""
    return _SINE_ERROR if isinstance(values, Traced) else 0.0


def is_known_all_false(mask: Any) -> bool:
    """Return whether `mask` selects no row. This is never known while a graph is traced."""
    return not isinstance(mask, Traced) and not mask.any()


def look_up(table: Any, indices: Any) -> Any:
    """Return the entries of the flat integer `table` at `indices`, as floats."""
    indices = indices.astype(np.int64)
    if not isinstance(indices, Traced):
        return table[indices].astype(np.float64)
    return indices.tape.record("Gather", [table, indices], table[indices.example]).astype(
        np.float64
    )


def check_selected_rows(
    rows: Any, test: Callable[[Floats, Floats], Bools], low: Floats, high: Floats, block_size: int
) -> Bools:
    """Return `rows & test(low, high)`. With numpy, test only those rows, `block_size` at a time."""
    if isinstance(rows, Traced):
        both: Bools = rows & test(low, high)
        return both
    found, indices = rows.copy(), np.flatnonzero(rows)
    for first in range(0, len(indices), block_size):
        block = indices[first : first + block_size]
        found[block] = test(low[block], high[block])
    return np.asarray(found)
