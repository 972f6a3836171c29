"""The fast reader of numbers gives what `float` does, and is optional."""

import numpy as np
import pytest

from barrier_ros.logs.tables.reader import numbers

# Halfway between two floats, at the ends of their range, and in rarer spellings.
AWKWARD = (
    *("9007199254740993", "9007199254740993.000000000000000000001", "2.2250738585072011e-308"),
    *("1.00000000000000011102230246251565404236316680908203125", "4.9e-324", "2.4e-324"),
    *("1.7976931348623158e308", "1e400", "-1e-400", "-0", "+.5", "5.", " 7 ", "-Infinity", "007"),
)


@pytest.fixture(autouse=True, params=["fast", "plain"])
def reader(request, monkeypatch):
    if request.param == "fast":
        pytest.importorskip("fastnumbers")
    else:
        monkeypatch.setattr(numbers, "fastnumbers", None)


def test_every_bit_is_that_of_float():
    random = np.random.default_rng(0)
    values = (random.normal(size=3000) * 10.0 ** random.integers(-30, 30, 3000)).tolist()
    cells = [*AWKWARD, *(f"{v:{form}}" for v in values for form in ("", ".9f", ".18e", ".25g"))]
    expected = np.array([float(cell) for cell in cells])
    assert numbers._floats(cells, is_ascii=True).tobytes() == expected.tobytes()


@pytest.mark.parametrize("cell", ["½", "²", "nan(1)", "0x10", "1e", "+-1", "1d3"])
def test_what_float_refuses_is_no_number(tables, cell):
    assert "is not a number" in tables.refusal(f"t,x,y\n0,0,0\n0.1,{cell},0\n0.2,0,0\n")
