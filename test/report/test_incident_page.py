from dataclasses import replace

import numpy as np
import pytest
from support.pages import corridor_outcome, corridor_run, odd_runs

from barrier_ros.findings.codes import Code
from barrier_ros.monitoring.replay import replay
from barrier_ros.report.incident_page import _blamed_axes, incident_page

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(scope="module")
def certificate():
    return corridor_outcome(1).certificate


def test_an_incident_gives_the_alert_the_entry_and_the_time_between(certificate):
    calm, crash = (corridor_run(certificate.problem, str(n), 0, length=n) for n in (1, 2.5))
    replays = replay(certificate, [calm, crash])
    page = incident_page(certificate, replays)
    alert, entry = replays[1].first_alert, crash.times[crash.states[:, 0] >= 2][0]
    assert "an alert in 1 of 2 runs" in page
    assert f"The first alert came at {alert:g} s." in page
    assert f"came at {entry:g} s, {entry - alert:.4g} s later." in page
    assert page.count("<h2>Run ") == 1
    assert "<script" not in page


def test_broken_recordings_are_shown_and_all_are_listed(certificate):
    replays = replay(certificate, odd_runs(certificate.problem)[::-1])
    page = incident_page(certificate, replays)
    assert page.count("<h2>Run ") == 5
    assert page.count('<td class="name" title=') == len(replays)
    assert "This does not mean that the robot is safe" in page


def test_a_run_without_samples_or_no_run_at_all(certificate):
    empty = [run for run in odd_runs(certificate.problem) if run.name == "empty"]
    assert "has no samples" in incident_page(certificate, replay(certificate, empty))
    assert "no alert in 0 runs" in incident_page(certificate, [])


def test_a_run_without_an_alert_is_drawn_too(certificate):
    page = incident_page(
        certificate, replay(certificate, [corridor_run(certificate.problem, "a", 0)])
    )
    assert "no alert in 1 run" in page
    assert page.count("<img") == 2


@pytest.mark.parametrize(
    ("value", "code"), [(0.3, Code.BARRIER_POSITIVE), (np.nan, Code.NOT_FINITE)]
)
def test_the_variables_to_plot_do_not_depend_on_the_sentence(certificate, value, code):
    run = corridor_run(certificate.problem, "a", 0)
    states = run.states.copy()
    states[len(states) // 2 :, 1] += value
    (replayed,) = replay(certificate, [replace(run, states=states)])
    alert = next(alert for alert in replayed.alerts if alert.code is code)
    assert _blamed_axes(certificate, replace(alert, cause="reworded: x is odd"))[0] == 1
