import os
from pathlib import Path

import pytest

from barrier_ros.errors import InputError
from barrier_ros.nodes.common.parameter_files import is_meant_for, read_sections

CONFIG = Path(__file__).parents[3] / "config"
NODE = "/left/barrier_monitor"
KNOWN = read_sections(CONFIG / "monitor.yaml")["/**/barrier_monitor"]
GATE = "{ros__parameters: {gate: twist}}"
NAV2 = "amcl: {ros__parameters: {alpha1: 0.2}}\n/**: {ros__parameters: {autostart: true}}\n"


@pytest.fixture
def meant(tmp_path):
    def ask(text, named):
        (tmp_path / "p.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return is_meant_for(tmp_path / "p.yaml", NODE, KNOWN, named=named)

    return ask


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    "text",
    [
        *(f"{key}: {GATE}" for key in ("/**", "/**/barrier_monitor", "/*/*", "/left/**", NODE)),
        f"left/barrier_monitor: {GATE}",
        f"left: {{barrier_monitor: {GATE}}}",
        f"{NAV2}/**/barrier_monitor: {GATE}",
        f"/**: {GATE}\n{NAV2}",
        f"/right/barrier_monitor: {GATE}\n{NODE}: {GATE}",
    ],
)
def test_a_section_that_applies_is_found(meant, text, named):
    assert meant(text, named)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "- a list",
        "gate: twist",
        NAV2,
        f"{NAV2}/**/barrier_moniter: {GATE}",
        "/**/barrier_monitor: {ros_parameters: {gate: twist}}",
        f"/*: {GATE}",
    ],
)
def test_a_file_for_others_is_refused_only_if_it_was_named_for_the_node(meant, text):
    assert not meant(text, named=False)
    with pytest.raises(InputError, match=f"p.yaml has no section for {NODE}"):
        meant(text, named=True)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{NAV2}barrier_monitor: {GATE}", "no section for /left/.* has /barrier_monitor"),
        (f"/right/barrier_monitor: {GATE}", "no section for /left/"),
        (f"/**: {{ros__parameters: {{certificate: a}}}}\nbarrier_monitor: {GATE}", "no section"),
        (f"{NODE}: {{ros__parameters: {{gate_ouput: a}}}}", "is it 'gate_output'"),
        (f"{NODE}: {{ros__parameters: {{Gate: twist}}}}", "is it 'gate'"),
        ("a: [", "not valid YAML"),
        (b"\xff\x00\x01", "not valid YAML"),
    ],
)
def test_a_file_that_would_not_take_effect_is_refused(meant, text, cause, named):
    with pytest.raises(InputError, match=cause):
        meant(text, named)


def test_a_file_that_only_sets_the_clock_is_taken_if_named(meant):
    text = "/**: {ros__parameters: {use_sim_time: true}}"
    assert meant(text, named=True)
    assert not meant(text, named=False)


def test_a_named_file_that_holds_only_a_misspelt_name_is_refused(meant):
    with pytest.raises(InputError, match="is it 'gate'"):
        meant("/**: {ros__parameters: {gates: twist}}", named=True)


def test_a_path_that_is_not_a_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    causes = {"absent": "does not exist", "": "not a file", "pipe": "not a file", "x" * 300: "read"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_sections(tmp_path / name)


@pytest.mark.parametrize("name", ["monitor", "recorder", "simulator", "synthesis"])
def test_the_packaged_files_apply_in_any_namespace(name):
    for namespace in ("", "/a/b"):
        assert is_meant_for(CONFIG / f"{name}.yaml", f"{namespace}/barrier_{name}", (), named=False)
