"""A variable always describes the same body."""

import pytest
from support.bags import EPOCH_NS, MS
from support.messages import at, bag_of, blank, field_problem, run_of

from barrier_ros import InputError, certify, load_problem, read_runs, replay
from barrier_ros.cli.main import main
from barrier_ros.findings.codes import Code


def bodies(step, **positions):
    entries = [blank("own/Body", name=n, pose__position__x=x) for n, x in positions.items()]
    # These names belong to another list, which happens to have the same length.
    return blank("own/Bodies", header=at(step), names=sorted(positions), bodies=entries)


def values(run):
    return run.states[:, 0].tolist()


def changes(run):
    return [(f.index, f.code, f.details["found"], f.details["expected"]) for f in run.flaws]


def test_an_entry_is_found_by_its_own_name(tmp_path):
    messages = [bodies(0, cart=1, dock=7), bodies(1, dock=7, cart=2), bodies(2, dock=7)]
    assert values(run_of(tmp_path, field_problem("bodies[cart].pose.position.x"), messages)) == [
        1,
        2,
    ]
    with pytest.raises(InputError, match=r"bodies\[0\].*dock.*cart.*entry's name"):
        run_of(tmp_path, field_problem("bodies[0].pose.position.x"), messages)


def interfaces(**named):
    return blank("own/Interfaces", interface_names=list(named), values=list(named.values()))


def plan(**named):
    point = blank("trajectory_msgs/JointTrajectoryPoint", positions=list(named.values()))
    inner = {"trajectory__joint_names": list(named), "trajectory__points": [point, point]}
    return blank("own/Plan", names=["a", "b"], **inner)


JOINTS = blank(
    "own/Joints",
    joint_names=["a", "b"],
    interface_values=[interfaces(velocity=1, position=2), interfaces(position=3, velocity=4)],
)
CONTROL = blank(
    "own/Control", joint_names=["a"], multi_dof_joint_names=["base"], multi_dof_error__values=[5]
)
LINKS = blank("own/Links", joint_names=["a", "b"], link_names=["b", "a"], link_heights=[1, 2])


@pytest.mark.parametrize(
    ("message", "field", "value"),
    [
        (JOINTS, "interface_values[b].values[position]", 3),
        (plan(b=1, a=2), "trajectory.points[0].positions[a]", 2),
        (LINKS, "link_heights[a]", 2),
        (CONTROL, "multi_dof_error.values[base]", 5),
        (JOINTS, "interface_values[a].values[b]", None),
        (plan(b=1, a=2), "trajectory.points[a].positions[0]", None),
    ],
)
def test_a_list_is_matched_with_its_own_names(tmp_path, message, field, value):
    problem = field_problem(field, time="receive")
    if value:
        assert values(run_of(tmp_path, problem, [message])) == [value]
    else:
        with pytest.raises(InputError, match=r"state\.x\.field"):
            run_of(tmp_path, problem, [message])


def tags(step, seen, frame="camera"):
    entries = [
        blank("own/Tag", id=7, pose__header=at(seen, frame), pose__pose__position__x=seen),
        blank("own/Tag", id=0, pose__header=at(step, "other")),
    ]
    return blank("own/Tags", header=at(step), tags=entries[:: 1 if step % 2 else -1])


def test_an_entry_is_checked_by_its_own_stamp_and_frame(tmp_path):
    problem = field_problem("tags[id=7].pose.pose.position.x")
    messages = [tags(0, 0), tags(1, 1), tags(2, 1), tags(3, 1), tags(4, 4, "elsewhere")]
    run = run_of(tmp_path, problem, messages)
    assert ((run.stamps_ns - EPOCH_NS) // (100 * MS)).tolist() == values(run) == [0, 1, 4]
    assert run.frames == {"/a": "camera"}
    assert changes(run) == [(2, Code.OTHER_FRAME, "elsewhere", "camera")]


def odometry(step, child, x=0.0):
    return blank(
        "nav_msgs/Odometry", header=at(step), child_frame_id=child, pose__pose__position__x=x
    )


X = "pose.pose.position.x"
MIXED = [odometry(step, *(("truth", 9) if step % 2 else ("base", step))) for step in range(7)]


def test_two_publishers_are_named_and_one_can_be_chosen(tmp_path):
    assert changes(run_of(tmp_path, field_problem(X), MIXED))[0] == (
        1,
        Code.OTHER_BODY,
        "truth",
        "base",
    )
    chosen = run_of(tmp_path, field_problem(X, x={"child_frame": "base"}), MIXED)
    assert (values(chosen), chosen.flaws) == ([0, 2, 4, 6], ())
    with pytest.raises(InputError, match="has bass; they have base, truth"):
        run_of(tmp_path, field_problem(X, x={"child_frame": "bass"}), MIXED)


def test_inspect_and_init_name_both_publishers(tmp_path, capsys):
    bag, path = str(bag_of(tmp_path, MIXED)), tmp_path / "problem.yaml"
    main(["inspect", bag])
    assert "child frames base (4), truth (3)" in capsys.readouterr().out
    main(["init", bag, "--field", X, "-o", str(path)])
    assert "base, truth" in path.read_text()
    path.write_text(path.read_text().replace("\nunsafe:", "\nunsafe: x >= 8"))
    assert values(read_runs(load_problem(path), [bag])[0]) == [0, 2, 4, 6]


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (X, odometry),
        ("bodies[0].pose.position.x", lambda step, name, x: bodies(step, **{name: x})),
    ],
)
def test_runs_of_another_body_are_refused_and_replay_as_stale(tmp_path, field, message):
    problem = field_problem(field)
    logs = [
        bag_of(tmp_path, [message(step, name, index + step / 10) for step in range(6)])
        for index, name in enumerate(["base", "base", "base", "imu"])
    ]
    runs = read_runs(problem, logs)
    with pytest.raises(InputError, match=r"is 'base' in .* but 'imu' in"):
        certify(problem, runs)
    statuses = [each.status for each in replay(certify(problem, runs[:3]), runs[2:])]
    assert statuses == ["OK", "STALE"]


@pytest.mark.parametrize(
    ("field", "kind", "member"),
    [
        ("points[cart].at[0]", "own/Points", "header__frame_id"),
        (f"odometry.{X}", "own/Subject", "subject_name"),
        (f"odometry.{X}", "own/Subject", "odometry__child_frame_id"),
    ],
)
def test_whatever_names_the_body_or_its_frame_must_stay(tmp_path, field, kind, member):
    others = {"points": [blank("own/Point", name="cart")]} if kind == "own/Points" else {}
    messages = [blank(kind, **others, **{member: name}) for name in ("one", "other")]
    code = Code.OTHER_FRAME if member == "header__frame_id" else Code.OTHER_BODY
    run = run_of(tmp_path, field_problem(field, time="receive"), messages)
    assert changes(run) == [(1, code, "other", "one")]


def table_run(tmp_path, problem, header, *rows):
    lines = [f"{step / 10},{row}" for step, row in enumerate(rows)]
    (tmp_path / "log.csv").write_text("\n".join([header, *lines, ""]))
    return read_runs(problem, [tmp_path / "log.csv"])[0]


@pytest.mark.parametrize(
    "header",
    [
        "%time,field.bodies0.name,field.bodies0.x,field.bodies1.name,field.bodies1.x",
        "%time,field.name0,field.bodies0.x,field.name1,field.bodies1.x",
        "__time,/a/bodies[0]/name,/a/bodies[0]/x,/a/bodies[1]/name,/a/bodies[1]/x",
    ],
)
def test_a_table_keeps_to_one_entry(tmp_path, header):
    rows = "cart,1,dock,7", "dock,7,cart,2"
    assert values(table_run(tmp_path, field_problem("bodies[cart].x"), header, *rows)) == [1, 2]
    with pytest.raises(InputError, match=r"line 3.*/a bodies\[0\].*dock.*cart"):
        table_run(tmp_path, field_problem("bodies[0].x"), header, *rows)


def test_a_table_whose_entries_have_stamps_of_their_own_is_refused(tmp_path):
    header = "%time,field.tags0.stamp,field.tags0.x"
    with pytest.raises(InputError, match=r"line 3.*a stamp of its own"):
        table_run(tmp_path, field_problem("tags[0].x"), header, "0,1", "0.05,1")


def test_a_table_keeps_to_one_child_frame(tmp_path):
    table = "%time,field.child_frame_id,field.x", "base,1", "truth,9", "base,2"
    mixed = table_run(tmp_path, field_problem("x"), *table)
    assert changes(mixed) == [(1, Code.OTHER_BODY, "truth", "base")]
    chosen = table_run(tmp_path, field_problem("x", x={"child_frame": "base"}), *table)
    assert (values(chosen), chosen.flaws) == ([1, 2], ())
