"""The learned envelope, clocks, and problems with no unsafe set."""

import re
from dataclasses import make_dataclass, replace

import numpy as np
import pytest

from barrier_ros import InputError, Run, certify, load_certificate, read_runs, replay, verify
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.certificate.claim import assumptions, claim
from barrier_ros.certificate.classify_and_split_runs import classify_before_estimation, prepare_runs
from barrier_ros.certificate.file import from_bytes, to_bytes
from barrier_ros.logs.tables.writer import write_run
from barrier_ros.monitoring.anomaly_attribution import expected_band
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.report.incident_page import incident_page
from barrier_ros.synthesis.choose_learner_and_train import learner_for

Message = make_dataclass("Message", ["stroke", "force", "crank"])
TIMES = np.arange(41) / 20
STATE = {
    "elapsed": {"clock": True},
    "stroke": {"range": [-3, 3], "topic": "/press", "field": "stroke"},
    "force": {"range": [-50, 50], "topic": "/press", "field": "force"},
    "crank": {"angle": True, "topic": "/press", "field": "crank"},
}
PRESS = {"state": STATE, "horizon": 2, "max_gap": 0.1, "method": "holdout", "train_share": 0.4}
PRESS["confidence"] = 0.999999  # so that no seed breaks the bound by chance


def cycle(seed, pace=1.0, push=0.0, noisy=True):
    """A press that goes round once a second. `push` adds force from 1 s on.

    A noisy cycle warns by chance now and then. One without noise is in the middle of the envelope.
    """
    noise = np.random.default_rng(seed).normal(size=(len(TIMES), 3)) * [0.01, 0.2, 0.01] * noisy
    crank = 2 * np.pi * pace * TIMES
    states = np.column_stack([np.sin(crank), 10 * np.cos(crank) + push * (TIMES >= 1), crank])
    return Run(f"cycle{seed}", np.arange(len(TIMES)) * 50_000_000, states + noise)


@pytest.fixture(scope="module")
def runs():
    return [cycle(seed) for seed in range(100)]


@pytest.fixture(scope="module")
def folder(runs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("press")
    certify(parse_problem(PRESS), runs, folder)
    return folder


@pytest.fixture(scope="module")
def certificate(folder):
    return load_certificate(folder / "certificate.onnx")


def test_fresh_healthy_runs_warn_within_the_bound(certificate):
    replays = replay(certificate, [cycle(seed) for seed in range(1000, 1200)])
    assert np.mean([each.status != "OK" for each in replays]) <= certificate.epsilon < 0.25
    assert (certificate.k, certificate.n) == (0, 60)


def test_only_a_clock_shows_a_cycle_that_is_too_slow(certificate, runs):
    slow = [cycle(seed, pace=0.8) for seed in range(1000, 1010)]
    assert {each.status for each in replay(certificate, slow)} == {"WARNING"}
    halted = cycle(1000, pace=0.0, noisy=False)
    timeless = certify(parse_problem({**PRESS, "state": dict([*STATE.items()][1:])}), runs)
    assert replay(timeless, [halted])[0].status == "OK"
    assert replay(certificate, [halted])[0].first_alert <= 0.3


def test_the_few_samples_of_the_longest_runs_share_the_last_knot():
    def of_any_length(seed):
        run, samples = cycle(seed), 41 if seed % 100 == 0 else 31
        return replace(run, stamps_ns=run.stamps_ns[:samples], states=run.states[:samples])

    problem = parse_problem({**PRESS, "on_end": "stop", "train_share": 0.9})
    certified = certify(problem, [of_any_length(seed) for seed in range(201)])
    knots, _ = certified.barrier.body.views[0].knot_and_mean(
        certified.barrier.features(np.array([[1.55, 0, 0, 0], [2, 0, 0, 0]]))
    )
    assert knots[0] == knots[1]


def test_a_long_cycle_gives_a_certificate_that_loads():
    def repeated(seed):
        states = np.vstack([cycle(4 * seed + turn).states[:40] for turn in range(4)])
        return Run(f"long{seed}", np.arange(160) * 50_000_000, states)

    certified = certify(parse_problem({**PRESS, "horizon": 7.9}), [*map(repeated, range(40))])
    assert from_bytes(to_bytes(certified), "long").barrier.body.views[0].spots.shape == (128, 96, 4)


def test_a_warning_names_the_variable_and_what_was_expected(certificate):
    (replayed,) = replay(certificate, [cycle(1000, push=15, noisy=False)])
    found = re.fullmatch(
        r"B is above 0: force is (\S+) \(expected about (\S+)\), 1 s into the run",
        replayed.worst.cause,
    )
    assert found, replayed.worst.cause
    assert [float(value) for value in found.groups()] == pytest.approx([25, 10], abs=1.5)


def test_the_band_holds_healthy_runs_and_not_a_faulty_one(certificate):
    cycles = [cycle(3, push=push, noisy=False) for push in (0, 15)]
    healthy, faulty = (replayed.run for replayed in replay(certificate, cycles))
    low, high = expected_band(certificate, healthy.states, 2)
    assert ((low < healthy.states[:, 2]) & (healthy.states[:, 2] < high)).all()
    assert faulty.states[20, 2] > high[20]
    low, high = expected_band(certificate, healthy.states, 3)
    assert ((healthy.states[:, 3] - low) % (2 * np.pi) < high - low).all()
    assert (high - low).max() < np.pi


def test_with_no_unsafe_set_nothing_speaks_of_safety(certificate, folder):
    assert "about warnings only" in claim(certificate)
    assert "safe" not in " ".join([claim(certificate), *assumptions(certificate)]).lower()
    incident = incident_page(certificate, replay(certificate, [cycle(1000, push=15)]))
    for page in ((folder / "report.html").read_text(), incident):
        text = re.sub(r"(?s)<style>.*?</style>|<footer>.*?</footer>|<[^>]*>", " ", page)
        assert not re.findall(r"(?i).{0,30}safe.{0,30}", text)
    assert 'id="band"' in (folder / "report.html").read_text()


def test_the_graph_takes_the_clock_and_agrees_with_numpy(certificate):
    states = np.random.default_rng(0).uniform([-1, -3, -50, -9], [4, 3, 50, 9], (500, 4))
    states = np.vstack([states, replay(certificate, [cycle(1000)])[0].run.states])
    assert OnnxBarrier(certificate)(states) == pytest.approx(certificate.barrier(states), abs=1e-9)


def test_logs_hold_no_clock_and_verify(certificate, runs, tmp_path):
    for run in runs:
        write_run(tmp_path / f"{run.name}.csv", ["stroke", "force", "crank"], run)
    read = read_runs(certificate.problem, [tmp_path], jobs=1)
    assert read[0].states[:, 0] == pytest.approx(TIMES)
    assert {check.result for check in verify(certificate, read).checks} == {"passed"}


def test_test_runs_do_not_shape_the_envelope(certificate, runs):
    problem = certificate.problem
    training = prepare_runs(problem, classify_before_estimation(problem, runs)).reference
    alone = replace(learner_for(problem).train_on_reference(training).barrier, shift=0.0)
    states = replay(certificate, [cycle(1000)])[0].run.states
    assert len(training) < 60
    assert certificate.barrier(states) + certificate.barrier.shift == pytest.approx(alone(states))


def test_a_trimmed_export_is_a_copy_despite_its_clock(runs):
    dated = [
        replace(r, stamps_ns=r.stamps_ns + 17 * 10**17 + i * 10**10) for i, r in enumerate(runs)
    ]
    trimmed = Run("trimmed", dated[0].stamps_ns[5:], dated[0].states[5:])
    certified = certify(parse_problem({**PRESS, "on_end": "stop"}), [*dated[:40], trimmed])
    assert [r.name for r in certified.runs if r.role == "copy"] == ["trimmed"]


def test_the_live_clock_starts_with_each_run(certificate):
    values, alerts, now = [], [], [0]
    live = LiveMonitor(
        certificate,
        values.append,
        alerts.append,
        ros_clock=lambda: now[0],
        steady_clock=lambda: now[0],
    )
    for start_ns, run in ((10**18, cycle(3)), (10**18 + 2_050_000_000, cycle(1000, push=15))):
        values.clear()
        for stamp_ns, state in zip(run.stamps_ns, run.states.tolist(), strict=True):
            now[0] = start_ns + int(stamp_ns)
            live.feed("/press", Message(*state), now[0])
            live.settle()
        (replayed,) = replay(certificate, [run])
        assert values == pytest.approx(replayed.values)
        assert replayed.worst.cause in [alert.cause for alert in alerts]
        live.reset()


@pytest.mark.parametrize("method", ["pick", "subgradient"])
def test_compression_methods_get_the_envelope_from_their_warmup(runs, method):
    document = {key: value for key, value in PRESS.items() if key != "train_share"}
    certified = certify(parse_problem({**document, "method": method, "warmup": 0.4}), runs)
    assert certified.k <= 3
    assert replay(certified, [cycle(1000, pace=0.0)])[0].first_alert <= 0.3


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"state": {**STATE, "again": {"clock": True}}}, "second clock"),
        ({"state": {"elapsed": {"clock": True}}}, "besides the clock"),
        ({"state": {**STATE, "elapsed": {"clock": True, "range": [0, 1]}}}, "no other key"),
        ({"condition": "rate"}, "needs `condition: level`"),
        ({"initial": {"where": "elapsed <= 1"}}, "no set and no derivative"),
        ({"start": "initial_set", "initial": "stroke <= 0"}, "cannot tell waiting"),
        ({"warning_time": 1}, "add `unsafe`"),
    ],
)
def test_bad_problems_are_refused(change, told):
    with pytest.raises(InputError, match=told):
        parse_problem({**PRESS, **change})
