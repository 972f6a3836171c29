"""Tables as robotics tools write them."""

import csv
import math
from decimal import Decimal

import numpy as np
import pytest
from support.tables import problem, same_samples

from barrier_ros.findings.codes import Code
from barrier_ros.logs.tables.read_table import read_table

POSE = {
    "x": {"topic": "/odom", "field": "pose.position.x"},
    "yaw": {"topic": "/odom", "field": "pose.orientation.yaw", "angle": True},
}
BARE_POSE = {"x": {}, "yaw": {"angle": True}}
Z, W = math.sin(0.25), math.cos(0.25)
START_NS = 1_403_636_580_838_555_648
START_S = "1403636580.838555648"
PARTS = ["pose.position.x", *(f"pose.orientation.{axis}" for axis in "xyzw")]
ROSTOPIC = "%time,field.header.stamp,field.header.frame_id," + ",".join(f"field.{p}" for p in PARTS)
PLOTJUGGLER = ",".join("/odom/" + part.replace(".", "/") for part in ["header.stamp", *PARTS])
TUM = f"{START_S} 1.5 2 3 0 0 {Z} {W}\n"
FILES = {
    "rostopic": f"{ROSTOPIC}\n{START_NS + 999},{START_NS},odom,1.5,0,0,{Z},{W}\n",
    "rostopic with zero stamps": f"{ROSTOPIC}\n{START_NS},0,odom,1.5,0,0,{Z},{W}\n",
    "plotjuggler": f"__time,/v,{PLOTJUGGLER}\n7.0,1,,,,,,\n7.001,,{START_S},1.5,0,0,{Z},{W}\n",
    "bagpy": f"Time,header.stamp.secs,header.stamp.nsecs,{','.join(PARTS)}\n"
    f"7,1403636580,838555648,1.5,0,0,{Z},{W}\n",
    "tum": "# ground truth trajectory\n# file: 'a.bag'\n# timestamp tx ty tz qx qy qz qw\n" + TUM,
    "tum with no header": "# made by hand\n" + TUM,
    "euroc": "#timestamp, p_RS_R_x [m], p_RS_R_y [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []\n"
    f"{START_NS},1.5,2,{W},0,0,{Z}\n",
    "ulog2csv": "timestamp,timestamp_sample,x,q[0],q[1],q[2],q[3]\n"
    f"{Decimal(START_NS) / 1000},0,1.5,{W},0,0,{Z}\n",
}


@pytest.mark.parametrize("tool", FILES)
def test_one_problem_file_reads_every_tool(tables, tool):
    run = tables.run(FILES[tool], POSE)
    assert run.stamps_ns.tolist() == [START_NS]
    np.testing.assert_allclose(run.states, [[1.5, 0.5]])


@pytest.mark.parametrize("tool", ["tum", "euroc", "ulog2csv"])
def test_a_trajectory_needs_no_fields(tables, tool):
    np.testing.assert_allclose(tables.run(FILES[tool], BARE_POSE).states, [[1.5, 0.5]])


@pytest.mark.parametrize("tool", FILES)
def test_a_tool_is_recognised_in_any_letter_case(tables, tool):
    assert tables.run(FILES[tool].upper(), POSE).stamps_ns.tolist() == [START_NS]


def test_a_known_format_gives_the_unit_unless_the_time_was_converted(tables):
    for stamp in ("468500000", "468.5"):
        run = tables.run(f"timestamp,timestamp_sample,x,y\n{stamp},0,1,2\n")
        assert run.stamps_ns.tolist() == [468_500_000_000]


def test_a_wrong_column_does_not_fall_back_to_the_name(tables):
    assert "no column 'east'" in tables.refusal("t,x\n0,1\n", {"x": {"column": "east"}})


def test_the_time_setting_picks_the_clock(tables):
    assert tables.run(FILES["rostopic"], POSE, time="receive").stamps_ns[0] == START_NS + 999
    assert "time: receive" in tables.refusal(
        FILES["rostopic with zero stamps"], POSE, time="header"
    )


def test_a_change_of_frame_is_a_flaw(tables):
    run = tables.run(FILES["rostopic"] + f"0,{START_NS + 10**8},map,1.5,0,0,{Z},{W}\n", POSE)
    assert run.frames == {"/odom": "odom"}
    assert [(f.index, f.code, f.details) for f in run.flaws] == [
        (1, Code.ROW_IN_OTHER_FRAME, {"found": "'map'", "expected": "'odom'"})
    ]


def test_two_topics_are_not_read_from_one(tables):
    state = {"x": POSE["x"], "y": {**POSE["x"], "topic": "/other"}}
    assert "would both be read" in tables.refusal(FILES["rostopic"], state)


def test_joints_are_found_by_name_in_each_row(tables):
    state = {"q": {"topic": "/js", "field": "position[elbow]"}}
    content = (
        "%time,field.name0,field.name1,field.position0,field.position1\n"
        "1000,elbow,wrist,1,2\n2000,wrist,elbow,3,4\n"
    )
    same_samples(tables.run(content, state), [1000, 2000], [[1], [4]])
    assert "it has elbo, wrist" in tables.refusal(content.replace("elbow", "elbo"), state)
    for heading in ("/js/elbow/position", "/js/position/elbow"):
        same_samples(tables.run(f"__time,{heading}\n1,2\n", state), [10**9], [[2]])


def test_plotjuggler_blanks_are_never_nan(tables):
    same_samples(tables.run("time,/x,/y,/v\n1,1,2,\n1.1,,,3\n"), [10**9], [[1, 2]])
    assert "held: true" in tables.refusal("__time,x,y\n1,1,2\n1.1,1,\n1.2,1,2\n")
    assert "column 'x': the column holds no value" in tables.refusal("__time,x,y\n1,,2\n")


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_public_flights(public_data):
    paths = sorted((public_data / "crazyflie_takeoffs").glob("*.csv"))
    assert len(paths) == 80
    flights = problem({"px": {}, "pz": {}}, max_gap=0.02, horizon=5.5)
    for path in paths:
        (run,), rows = read_table(flights, path), rows_of(path)
        stamps_ns = [int(Decimal(row["t"]) * 10**9) for row in rows]
        same_samples(run, stamps_ns, [[float(row["px"]), float(row["pz"])] for row in rows])
        assert (run.times[-1] < 2.2) == (run.name == "B7_oval_slow_rep1")


def test_public_rostopic_echo(public_data):
    state = {"q": {"topic": "/fake_joints_state", "field": "position[joint_1]"}}
    (run,) = read_table(problem(state), public_data / "tables/rostopic_echo_joints.csv")
    assert len(run.stamps_ns) == 2725
    assert (run.stamps_ns[0], run.states[0, 0]) == (1486559106139644064, 1.08752096556)


def test_public_ulog(public_data):
    (run,) = read_table(problem(), public_data / "tables/px4_local_position.csv")
    assert len(run.stamps_ns) == 416
    assert (run.stamps_ns[-1], *run.states[-1]) == (509935704000, -0.54229826, 0.29324698)


@pytest.mark.parametrize("turtle", ["/turtle1", "/turtle2"])
def test_public_plotjuggler(public_data, turtle):
    path = public_data / "tables/plotjuggler_turtle.csv"
    (run,) = read_table(problem({"v": {"topic": f"{turtle}/cmd_vel", "field": "linear.x"}}), path)
    rows = [row for row in rows_of(path) if row[f"{turtle}/cmd_vel/linear/x"]]
    values = [[float(row[f"{turtle}/cmd_vel/linear/x"])] for row in rows]
    same_samples(run, [int(Decimal(row["__time"]) * 10**9) for row in rows], values)
