"""The demo of one example: record, certify, monitor. It prints only what the nodes reported."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile

from barrier_ros.arrays import NS_PER_S
from barrier_ros.cli.console import progress_bars
from barrier_ros.demo.node_runner import NodeRunner, values_of
from barrier_ros.errors import BarrierError
from barrier_ros.examples.catalog import Example
from barrier_ros.monitoring.verdict import VIOLATIONS
from barrier_ros.nodes.simulator.player import REST_NS
from barrier_ros.output_folder import CERTIFICATE_FILE
from barrier_ros.report.run_traces import first_entry

_RECORDED_SEED, FRESH_SEED = 0, 1
FRESH_SEEDS = range(FRESH_SEED, FRESH_SEED + 100)
MONITOR_SPEED = 5
# The clock runs fast, and a busy laptop may stall: only the barrier is on show here.
_STALE_TIMEOUT_S = 600
_SUBSTEPS = 10
_ALERTS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def _true_entry(example: Example, seed: int, faulty: bool) -> tuple[float, str] | None:
    """When a seed's first run truly enters an unsafe set, to a tenth of a step, and which."""
    (fine,) = example.simulate(1, seed, faulty=faulty, substeps=_SUBSTEPS)
    return first_entry(example.problem(), fine.run.times, fine.true_states)


def describe_run(alerts: list[dict[str, Any]], entry: tuple[float, str] | None) -> str:
    """A monitored run in words, whichever way it went."""
    verdict = "the robot stays out of the unsafe set"
    if entry:
        verdict = f"left alone, the robot enters '{entry[1]}' at {entry[0]:.3f} s"
    if not alerts:
        verdict += "; the monitor MISSED it" if entry else "; no alert"
    elif entry:
        lead_s = entry[0] - alerts[0]["time"]
        verdict += f"; the first alert came {abs(lead_s):.3f} s "
        verdict += "before that" if lead_s > 0 else "AFTER that"
    else:
        verdict += ", but the monitor raised an alert"
    return with_alerts(verdict, alerts)


def with_alerts(verdict: str, alerts: list[dict[str, Any]]) -> str:
    lines = [f"{each['status']} at {each['time']:.3f} s: {each['cause']}" for each in alerts]
    return "\n    ".join([f"{verdict}.", *lines])


class ExampleDemo:
    def __init__(self, stage: NodeRunner, out: TextIO) -> None:
        self._stage = stage
        self._out = out

    def say(self, line: str) -> None:
        print(line, file=self._out, flush=True)

    def tell(self, example: Example, runs: int, folder: Path) -> dict[str, Any]:
        problem = example.problem()
        self.say(f"\n{example.name} (condition {problem.condition}, method {problem.method})")
        result = {"example": example.name, **self._record(example, runs, folder / "bag")}
        return result | self._certify(example, folder) | self._watch(example, folder)

    def _watch(self, example: Example, folder: Path) -> dict[str, Any]:
        result = {"healthy": self._monitor(example, folder, FRESH_SEED, faulty=False)}
        if example.has_fault:
            # Not every fault leads into the unsafe set. The choice does not look at the monitor.
            seed = next((s for s in FRESH_SEEDS if _true_entry(example, s, True)), FRESH_SEED)
            result["faulty"] = self._monitor(example, folder, seed, faulty=True)
        return result

    def _record(self, example: Example, runs: int, bag: Path) -> dict[str, Any]:
        # Each run brings two marks.
        expected = runs * (len(example.simulate(1, _RECORDED_SEED)[0].run.stamps_ns) + 2)
        calls = {
            "before_run": "/barrier_recorder/start_run",
            "after_run": "/barrier_recorder/stop_run",
        }
        return self._take_down(example, runs, bag, {"use_sim_time": True}, calls, lambda: expected)

    def _runs_recorded(self) -> int:
        status = self._stage.status("recorder")
        return int(status.get("runs", 0)) + int(status.get("left_out", 0))

    def _take_down(
        self,
        example: Example,
        runs: int,
        bag: Path,
        recording: dict[str, Any],
        playing: dict[str, Any],
        expected: Callable[[], int],
    ) -> dict[str, Any]:
        """Run the recorder and the simulator, with these further parameters."""
        stage = self._stage
        playing = {"runs": runs, "seed": _RECORDED_SEED, "speed": 0, "subscribers": 1, **playing}
        with (
            progress_bars() as progress,
            stage.running(
                "recorder", problem=example.problem_path, output=bag, **recording
            ) as recorder,
            stage.running("simulator", example=example.name, **playing) as simulator,
        ):

            def ended() -> int:
                progress("recording runs", self._runs_recorded(), runs)
                return self._runs_recorded()

            stage.wait("the runs", lambda: simulator.poll() == 0 and ended() == runs, ended)
        status = stage.status("recorder")
        messages, lost = int(status["messages"]), int(status["lost"])
        if recorder.returncode:
            raise BarrierError(f"the recorder did not close its bag: {recorder.last_line()}")
        if lost or messages != expected():
            raise BarrierError(f"the bag holds {messages} of {expected()} messages ({lost} lost)")
        self.say(f"  Recorded: {runs} runs in one bag, {messages} messages, {lost} lost.")
        return {"runs": runs, "messages": messages, "lost": lost}

    def _certify(self, example: Example, folder: Path) -> dict[str, Any]:
        stage = self._stage
        settings = {"problem": example.problem_path, "runs": folder / "bag", "output": folder}
        with progress_bars() as progress, stage.running("synthesis", autostart=True, **settings):

            def step() -> object:
                status = stage.status("synthesis")
                if "stage" in status:
                    total = int(status["total"]) if status["total"].isdecimal() else None
                    progress(status["stage"], int(status["done"]), total)
                return status

            ends = ("certified", "failed")
            stage.wait("synthesis", lambda: stage.status("synthesis").get("state") in ends, step)
        status = stage.status("synthesis")
        if status["state"] == "failed":
            raise BarrierError(f"{example.name}: {status['message']}")
        self.say(f"  Certified: {status['message']}")
        for label, key in (("It rests on", "assumptions"), ("Warning", "warnings")):
            for line in status[key].splitlines():
                self.say(f"    {label}: {line}")
        return {"claim": status["message"], "epsilon": float(status["epsilon"])}

    @contextmanager
    def _monitoring(self, folder: Path, **settings: object) -> Iterator[list[Any]]:
        """Yields the list of the monitor's alerts."""
        stage = self._stage
        with (
            stage.listening(DiagnosticArray, "/barrier_monitor/alert", _ALERTS) as arrays,
            stage.running(
                "monitor",
                certificate=folder / CERTIFICATE_FILE,
                use_sim_time=True,
                stale_timeout=_STALE_TIMEOUT_S,
                **settings,
            ),
        ):
            stage.wait("the monitor", lambda: arrays)
            yield arrays

    def _outcome(self, arrays: list[Any], samples: int, start_ns: int) -> dict[str, Any]:
        """The alerts and the stop, once the monitor has judged so many samples."""
        stage = self._stage
        stage.wait(
            f"the monitor to judge {samples} samples",
            lambda: stage.status("monitor").get("samples") == str(samples),
        )
        stage.wait(
            "the last alert",
            lambda: values_of(arrays[-1])["status"] == stage.status("monitor")["status"],
        )
        # The STALE before the first sample holds no barrier value.
        alerts = [
            {
                "status": values["status"],
                "cause": values["cause"],
                "time": (int(values["stamp_ns"]) - start_ns) / NS_PER_S,
            }
            for values in map(values_of, arrays)
            if values["status"] in VIOLATIONS and values["barrier"]
        ]
        return {"alerts": alerts, "stop": stage.status("monitor")["stop"] == "True"}

    def _monitor(self, example: Example, folder: Path, seed: int, faulty: bool) -> dict[str, Any]:
        samples = len(example.simulate(1, seed, faulty=faulty)[0].run.stamps_ns)
        settings = {"runs": 1, "seed": seed, "faulty": faulty, "speed": MONITOR_SPEED}
        with (
            self._monitoring(folder) as arrays,
            self._stage.running("simulator", example=example.name, subscribers=1, **settings),
        ):
            outcome = self._outcome(arrays, samples, REST_NS)
        entry = _true_entry(example, seed, faulty)
        self.say(
            f"  {'Faulty' if faulty else 'Healthy'} run: {describe_run(outcome['alerts'], entry)}"
        )
        return {**outcome, "entry": entry and entry[0]}
