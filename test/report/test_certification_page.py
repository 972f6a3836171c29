import hashlib
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from support.pages import (
    MARKUP,
    STAMPS_NS,
    VARIABLE,
    corridor,
    corridor_outcome,
    corridor_run,
    figure_texts,
    odd_runs,
    text_of,
)

from barrier_ros.certificate import claim as statement
from barrier_ros.certificate.file import save_certificate
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.report.certification_page import certification_page
from barrier_ros.report.run_groups import group_runs
from barrier_ros.runs.run import Run
from barrier_ros.synthesis.pipeline import synthesize

# A warning from numpy or matplotlib would reach the user's terminal.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(scope="module")
def outcome():
    return corridor_outcome(0, 5e6, method="pick")


@pytest.fixture(scope="module")
def page(outcome):
    return certification_page(outcome)


def test_the_claim_comes_first_and_then_its_assumptions(outcome, page):
    certificate, text = outcome.certificate, text_of(page)
    wanted = [statement.claim(certificate), *statement.assumptions(certificate)]
    wanted += [
        statement.sampled_entry_statement(certificate),
        "Runs in the state space",
        "Sign-off",
    ]
    positions = [text.index(part) for part in wanted]
    assert positions == sorted(positions)
    assert "2 recorded runs entered an unsafe set" in text
    assert text.count("enters the unsafe set '") + text.count("has a sample in an unsafe set") == 2


def test_the_page_names_its_certificate_file(outcome, page, tmp_path):
    save_certificate(outcome.certificate, tmp_path / "c.onnx")
    assert hashlib.sha256((tmp_path / "c.onnx").read_bytes()).hexdigest() in page


@pytest.mark.parametrize("settings", [{"method": "pick"}, {}])
def test_the_groups_add_up_to_n_and_k(settings):
    outcome = corridor_outcome(0, 5e6, **settings)
    groups = group_runs(outcome)
    assert sum(len(group.rows) for group in groups) == len(outcome.classified_runs) == 47
    assert sum(len(group.rows) for group in groups if group.in_n) == outcome.certificate.n
    assert sum(len(group.rows) for group in groups if group.in_k) == outcome.certificate.k


def test_users_text_stays_text(page):
    assert "<script" not in page
    assert "<b>" not in page
    assert MARKUP in text_of(page)
    assert "spoilt \ufffd\ufffd" in page.encode().decode()
    the_map, surface, *_ = figure_texts(page)
    assert VARIABLE in the_map
    assert VARIABLE in surface


def test_utm_coordinates_are_written_out(page):
    assert "5000002" in figure_texts(page)[0]
    assert "4999999 to 5000003" in page


def test_the_page_is_the_same_whatever_the_users_plot_settings(outcome, page):
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert certification_page(outcome) == page
        assert matplotlib.rcParams["text.usetex"]


def test_a_large_state_says_what_is_hidden():
    page = certification_page(corridor_outcome(23, on_end="stop"))
    assert len(figure_texts(page)) == 5
    assert len(re.search(r"not shown here: (.*?)\.", page)[1].split(", ")) == 22
    assert "slice that follows the runs" in page
    assert "The claim covers a run only until it ends." in text_of(page)
    assert "This shortens 2 runs" in page


def test_a_failure_gives_cause_and_advice_and_nothing_to_sign():
    outcome = corridor_outcome(1, risk=0.01)
    text = text_of(certification_page(outcome))
    assert "These runs support no safety claim" in text
    assert f"Cause: {outcome.failure.cause}" in text
    assert f"What to do: {outcome.failure.advice}" in text
    assert "With confidence" not in text
    assert "Signature" not in text


@pytest.mark.parametrize("name", ["empty", "all nan", "one sample", "elsewhere"])
def test_no_usable_run(name):
    problem = corridor(1)
    outcome = synthesize(problem, [run for run in odd_runs(problem) if run.name == name])
    page = certification_page(outcome)
    assert "No certificate" in page
    assert f">{name}<" in page
    assert len(figure_texts(page)) == 2


def test_many_runs_are_all_listed_but_not_all_drawn():
    outcome = corridor_outcome(1, risk=0.01)
    usable = outcome.classified_runs[0]
    many = [replace(usable, run=replace(usable.run, name=f"r{i}")) for i in range(4500)]
    page = certification_page(replace(outcome, classified_runs=tuple(many)))
    assert re.findall(r">(r\d+)</td>", page) == [classified.run.name for classified in many]
    assert "Runs drawn: 100 of 4,500" in page


def test_a_failure_before_the_dynamics_are_estimated():
    state = {"x": {"range": [0, 1]}, "yaw": {"angle": True}}
    sets = {"initial": "x <= 0.1", "unsafe": "x > 0.5 and abs(yaw) > 3"}
    problem = parse_problem(
        {**corridor(dynamics="estimate", condition="level").document, "state": state, **sets}
    )
    run = Run("spin", STAMPS_NS, np.column_stack([np.full(21, 0.3), np.linspace(0, 20, 21)]))
    page = certification_page(synthesize(problem, [run]))
    assert "starts outside the initial set" in page
    assert "yaw (rad)" in figure_texts(page)[0]


def test_a_run_that_is_too_fast_is_named_with_its_speed():
    problem = corridor(1)
    runs = [corridor_run(problem, name, 0) for name in ("calm", "fast")]
    runs[1].states[10:, 0] += 0.5
    text = text_of(certification_page(synthesize(problem, runs)))
    assert re.search(
        r"Named in the cause \(1 run\) Run Samples Remark Hash fast 21 reaches 5", text
    )
