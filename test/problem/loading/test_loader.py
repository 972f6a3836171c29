import json
import math
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from barrier_ros import limits
from barrier_ros.errors import InputError
from barrier_ros.problem.loading.loader import KEYS, load_problem, parse_problem
from barrier_ros.problem.model import Dynamics, TableSettings

DOCS = Path(__file__).parents[3] / "docs"
CLEAN = """\
state:
  x:
    range: [-1, 5]
    max_rate: 0.5
  y: {range: [-2, 2], max_rate: 0.5, error: 0.00001}
  yaw: {angle: true}
initial:
  box: {x: [0, 0.5], yaw: [-0.3, 1.5707963267948966]}
unsafe:
  pillar:
    ball: {center: {x: 3, y: 0}, radius: 0.6}
  edge:
    where: y >= 1.5
  shelf:
    polygon: {variables: [x, y], vertices: [[1, -1], [2, -1], [2, -2]]}
  wall:
    box: {x: [4.5, .inf]}
horizon: 16
max_gap: 0.05
confidence: 0.999
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "p.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(path)

    return load


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def semantics(problem):
    states = np.random.default_rng(0).uniform(-3, 6, (2000, len(problem.names)))
    regions = {"": problem.initial, **problem.unsafe}
    plain = {f.name for f in fields(problem)} - {"source", "document", "initial", "unsafe"}
    return {name: getattr(problem, name) for name in plain}, [
        (name, region.contains(states).tolist()) for name, region in regions.items()
    ]


def test_values_and_defaults(load):
    problem = load(CLEAN)
    assert problem.names == ("x", "y", "yaw")
    assert problem.low.tolist() == [-1, -2, -math.pi]
    assert problem.errors.tolist() == [0, 1e-5, 0]
    assert (problem.horizon, problem.max_gap, problem.confidence) == (16, 0.05, 0.999)
    assert (problem.condition, problem.method, problem.tightening) == ("level", "pick", "local")
    assert {name: region.axes for name, region in problem.unsafe.items()} == {
        "pillar": (0, 1),
        "edge": (1,),
        "shelf": (0, 1),
        "wall": (0,),
    }
    assert load(edited("confidence: 0.999\n", "")).confidence == 0.99


def test_every_setting_is_read(load):
    problem = load(
        CLEAN
        + "dynamics: {max_speed: 2, lipschitz: 3}\nmethod: subgradient\ntightening: global\n"
        + "warning_time: 0.4\nlatency: 0.1\nrisk: 2%\non_exit: stop\non_end: stop\ncopies: keep\n"
        + "start: {topic: /go}\ntime: receive\nwarmup: 0.1\ntrain_share: 0.3\nseed: 7\n"
        + "table: {time_column: Zeit, time_unit: µs, run_column: 3, separator: tab,\n"
        + "  decimal: ',', encoding: cp1252, date_order: DMY, columns: [t, on, y]}\n"
    )
    expected = {
        **{"condition": "rate", "dynamics": Dynamics(2, 3), "estimate_dynamics": False},
        **{"method": "subgradient", "tightening": "global", "warning_time": 0.4, "latency": 0.1},
        **{"risk": 0.02, "on_exit": "stop", "on_end": "stop", "copies": "keep", "time": "receive"},
        **{"start": "topic", "start_topic": "/go", "warmup": 0.1, "train_share": 0.3, "seed": 7},
        "table": TableSettings("Zeit", "us", "3", "\t", ",", "cp1252", "dmy", ("t", "on", "y")),
    }
    assert {name: getattr(problem, name) for name in expected} == expected
    assert load(CLEAN + "dynamics: estimate").estimate_dynamics
    assert load(CLEAN + "condition: rate\ntightening: none").dynamics is None


def test_the_document_is_strict_json_that_parses_back(load):
    problem = load(CLEAN)
    document = json.loads(json.dumps(problem.document, allow_nan=False))
    assert list(document) == ["state", "initial", "unsafe", "horizon", "max_gap", "confidence"]
    assert semantics(parse_problem(document)) == semantics(problem)
    assert parse_problem(document).document == problem.document


VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a bom": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": f"# 30° café\n{CLEAN}".encode("cp1252"),
    "crlf": edited("\n", "\r\n"),
    "cr": edited("\n", "\r"),
    "tabs": edited("  ", "\t"),
    "tabs and spaces": edited("    range", "\trange"),
    "tab after colon": edited(": ", ":\t"),
    "no-break spaces": edited(" ", "\u00a0"),
    "curly quotes": edited("y >= 1.5", "“y >= 1.5”"),
    "exponent": edited("0.00001", "1e-5"),
    "quoted number": edited("0.00001", "'1E-5'"),
    "percent": edited("0.999", "99.9 %"),
    "arithmetic": edited("0.999", "1 - 1e-3"),
    "pi": edited("1.5707963267948966", "pi/2"),
    "units": edited("0.05", "50 ms").replace("16", "16s"),
    "letter case": edited("max_gap", "Max-Gap").replace("ball", "Ball").replace("{x: 3", "{X: 3"),
    "centre": edited("center", "centre"),
    "yes": edited("true", "Yes"),
    "null": edited(".inf", "null"),
    "bare condition": edited("edge:\n    where:", "edge:"),
    "condition on two lines": edited("y >= 1.5", "|\n      y >=\n      1.5"),
    "named vertices": edited("[[1, -1], [2, -1],", "[{x: 1, y: -1}, {y: -1, x: 2},"),
    "closed ring": edited("[2, -2]]", "[2, -2], [1, -1]]"),
    "markers": f"---\n{CLEAN}---\n",
    "merge": edited("  x:\n", "  x: &x\n").replace("2], max_rate: 0.5", "2], <<: *x"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_common_ways_of_writing_a_file_give_the_same_problem(load, name):
    problem = load(VARIANTS[name])
    assert semantics(problem) == semantics(load(CLEAN))
    assert semantics(parse_problem(json.loads(json.dumps(problem.document)))) == semantics(problem)


@pytest.mark.parametrize("name", ["on", "no", "n", "lambda", "pose.y", "höhe", "box"])
def test_awkward_variable_names(load, name):
    assert load(re.sub(r"\by\b", name, CLEAN)).names == ("x", name, "yaw")


@pytest.mark.parametrize(
    ("unsafe", "names"),
    [
        ({"box": {"x": [4, 5]}}, ["unsafe"]),
        ({"where": "x > 4"}, ["unsafe"]),
        ({"box": {"box": {"x": [4, 5]}}, "wall": "x > 5"}, ["box", "wall"]),
    ],
)
def test_unnamed_and_named_unsafe_sets(load, unsafe, names):
    assert list(parse_problem({**load(CLEAN).document, "unsafe": unsafe}).unsafe) == names


@pytest.mark.parametrize(
    ("second", "condition", "held"),
    [
        ({"topic": "/imu"}, "level", True),
        ({"topic": "/imu"}, "rate", True),
        ({"field": "position[elbow]"}, "level", True),
        ({"field": "position[elbow]"}, "rate", False),
        ({"field": "position[elbow]", "held": False}, "level", False),
        ({"field": "velocity[base]"}, "level", False),
        ({"field": "position[1]"}, "level", False),
        ({"held": True}, "rate", True),
    ],
)
def test_which_variables_are_held(second, condition, held):
    first = {"range": [0, 1], "max_rate": 1, "topic": "/joints", "field": "position[base]"}
    document = {"state": {"a": first, "b": first | second}, "initial": "a < 0.1", "unsafe": "b > 1"}
    rest = {"horizon": 1, "max_gap": 0.1, "condition": condition, "dynamics": "estimate"}
    assert [v.held for v in parse_problem(document | rest).variables] == [False, held]


TWO_TOPICS = edited("  x:\n", "  x:\n    topic: /odom\n")
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: [&a{i + 1} [{f'*a{i},' * 9}]]\n" for i in range(9))
REFUSED = [
    (edited("horizon", "horizont"), "p.yaml:18: horizont: unknown key; did you mean 'horizon'?"),
    (edited("    max_rate", "    maxrate"), ":4: state.x.maxrate: unknown key; did you mean"),
    (edited("horizon: 16\n", ""), "p.yaml: the key 'horizon' is missing"),
    (CLEAN + "horizon: 3", ":21: 'horizon' is given twice, first on line 18"),
    (CLEAN + "Horizon: 3", ":21: Horizon: horizon is given twice"),
    (edited("edge", "pillar"), ":12: 'pillar' is given twice"),
    (edited("16", "010"), "octal"),
    (edited("16", "1:30"), ":18: horizon: '1:30' is not a number"),
    (edited("16", "0x10"), "not a number"),
    (edited("16", "1,5"), "with a point"),
    (edited("16", "true"), "expected a number"),
    (edited("16", ".inf"), "finite"),
    (edited("16", "1e999"), "finite"),
    (edited("16", "9" * 5000), "finite"),
    (edited("16", "-1"), "seconds"),
    (edited("0.999", "99"), "such as 0.95 or 95%"),
    (edited("0.999", "100%"), "between 0 and 1"),
    (CLEAN + "risk:", "risk: expected a number, found nothing"),
    (CLEAN + "method: holdot", "did you mean 'holdout'?"),
    (CLEAN + "condition: rate", "rate needs `dynamics"),
    (CLEAN + "method: holdout\nwarmup: 0.1", "applies only to pick and subgradient"),
    (CLEAN + "seed: 1.5", "whole number"),
    (CLEAN + "start: /go", "{topic: NAME}"),
    (CLEAN + "table: {encoding: zlib}", "a text encoding"),
    (CLEAN + "table: {separator: ab}", "one character"),
    (edited("[-1, 5]", "[5, -1]"), "low < high"),
    (edited("[-1, 5]", "[-1,5, 5,0]"), "with a point"),
    (edited("[-1, 5]", "[-1, .nan]"), "state.x.range[1]: expected a finite number"),
    (edited("0.00001", "0,1"), "with a point"),
    (edited("0.00001", "-0.1"), "not negative"),
    (edited("{angle: true}", "{}"), "needs either"),
    (edited("true", "true, range: [0, 1]"), "needs either"),
    (edited("angle: true", "angle:true"), "space after the colon"),
    (edited("true", "true, column: 1.10"), "in quotes"),
    (edited("true", "true, field: data[0]"), "'data[0]' in quotes"),
    (edited("true", "true, max_rate: 63"), "may move by π"),
    (edited("true", "true, max_rate: 50, error: 0.4"), "may move by π"),
    (edited("true", "true, held: true"), "state.yaw: is held between messages"),
    (edited("    max_rate: 0.5\n", ""), ":2: state.x: needs a max_rate"),
    (edited("  x:\n", "  x:\n    held: true\n"), "sets the sample times"),
    (TWO_TOPICS.replace("true", "true, topic: /imu, held: false"), "another topic"),
    (edited("[0, 0.5]", "[6, 7]"), "initial: lies entirely outside"),
    (edited("[0, 0.5]", "[0.5, 0]"), "low ≤ high"),
    (edited("[4.5, .inf]", "[.inf, 4.5]"), "finite"),
    (edited("-0.3", "-30"), "radians"),
    (edited("yaw: [", "jaw: ["), "did you mean 'yaw'?"),
    (edited("0.6", "0"), "above 0"),
    (edited("{x: 3, y: 0}", "[3, 0]"), "a value for each of x, y, yaw"),
    (edited("y >= 1.5", "z >= 1.5"), ":13: unsafe.edge.where: 'z >= 1.5': unknown name 'z'"),
    (edited("y >= 1.5", "2 >= 1.5"), "depends on no state variable"),
    (edited("y >= 1.5", "y > 1\n    box: {x: [0, 1]}"), "exactly one of"),
    (edited("variables: [x, y], ", ""), "needs two variables"),
    (edited("[2, -2]]", "[1, -2], [2, -2]]"), "in order along the outline"),
    (edited(", [2, -2]]", "]"), "three different vertices"),
    (edited("[-1, 5]", "[-1, 5"), "not valid YAML"),
    (edited("16", "!!python/object/apply:math.sqrt [4]"), "is not allowed"),
    (edited("  edge", '  "ed\\nge"'), "cannot be printed"),
    (CLEAN + "---\nrisk: 0.1", "a second document"),
    ("a:\n  b:\n\tc: 1", "mixed tabs and spaces"),
    (f"```yaml\n{CLEAN}```", ":1: not valid YAML: '```yaml'"),
    ("# nothing", "is empty"),
    ("t,x\n0,1\n", "expected keys such as state"),
    (b"\x89MCAP0\r\n\x81\x00", "not text in a known encoding"),
    (b"a: \x01", "not valid YAML"),
    ("a: &a [*a]", "must be complete before it is used"),
    (BOMB, "limit of 50,000 values"),
    ("a: &a 1\nb: [" + "*a, " * 1001 + "]", "more aliases"),
    (f"a: &a {'x' * 500_000}\nb: [*a, *a, *a]", "larger than the limit"),
    ("[" * 20 + "]" * 20, "nested deeper"),
    ("[" * 100_000, "nest"),
    ("#" * (limits.MAX_PROBLEM_BYTES + 1), "limit of 1,000,000 bytes"),
    ("state:\n" + "".join(f"  x{i}: {{angle: true}}\n" for i in range(65)), "the limit is 64"),
    (edited("[[1, -1],", "[" + "[1, -1], " * 999), "more vertices"),
    (
        edited("unsafe:\n", "unsafe:\n" + "".join(f"  s{i}: x > 9\n" for i in range(256))),
        "more sets",
    ),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_bad_file_gives_a_short_one_line_error(load, tmp_path, content, cause):
    with pytest.raises(InputError) as raised:
        load(content)
    message = str(raised.value).removeprefix(f"{tmp_path}/")
    assert cause in message
    assert message.startswith("p.yaml")
    assert "\n" not in message
    assert len(message) < 350


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "none.yaml", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            load_problem(path)


def test_a_document_that_contains_itself_is_refused():
    document = {}
    document["state"] = document
    with pytest.raises(InputError, match="nested deeper"):
        parse_problem(document)


def test_any_value_at_any_key_is_read_or_refused(load):
    text = json.dumps(load(CLEAN + "table: {separator: ';', decimal: ',', columns: [a]}").document)
    words = st.sampled_from(["x", "yaw", "box", "where", "topic", "1%", "\ud800", "", "5 s"])
    values = st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | words,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=2),
        max_leaves=5,
    )

    def places(value):
        if isinstance(value, dict | list):
            for key in value if isinstance(value, dict) else range(len(value)):
                yield value, key
                yield from places(value[key])

    @settings(derandomize=True, database=None, deadline=None, max_examples=500)
    @given(st.integers(0, 10_000), values)
    def check(choice, value):
        document = json.loads(text)
        positions = [*places(document), *((document, key) for key in KEYS)]
        parent, key = positions[choice % len(positions)]
        parent[key] = value
        try:
            problem = parse_problem(document, "c.onnx")
        except InputError as error:
            assert str(error).startswith("c.onnx: ")
            assert str(error).isprintable()
        else:
            again = parse_problem(json.loads(json.dumps(problem.document, allow_nan=False)))
            assert semantics(again) == semantics(problem)

    check()


def test_the_manual_names_every_key_and_its_example_loads(load):
    manual = (DOCS / "problem-file.md").read_text(encoding="utf-8")
    assert [key for key in KEYS if f"`{key}`" not in manual] == []
    example = re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]
    assert list(load(example).unsafe) == ["pallet", "dock_edge"]
