"""The demo of one example: record, certify and monitor. It prints only what the nodes report."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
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
from barrier_ros.nodes.common.child_process import ChildProcess
from barrier_ros.nodes.simulator.player import REST_NS
from barrier_ros.output_folder import CERTIFICATE_FILE
from barrier_ros.report.run_traces import first_entry

_RECORDED_SEED, FRESH_SEED = 0, 1
FRESH_SEEDS = range(FRESH_SEED, FRESH_SEED + 100)
_MONITOR_SPEED = 5  # times real time
# The timeout is long, because the clock runs fast and a busy computer may stall.
_STALE_TIMEOUT_S = 600
_SUBSTEPS = 10
_ALERTS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def _true_entry(example: Example, seed: int, faulty: bool) -> tuple[float, str] | None:
    """Return when the first run of `seed` truly enters an unsafe set, and that set's name."""
    (fine,) = example.simulate(1, seed, faulty=faulty, substeps=_SUBSTEPS)
    return first_entry(example.problem(), fine.run.times, fine.true_states)


def describe_run(alerts: list[dict[str, Any]], entry: tuple[float, str] | None) -> str:
    """Return a monitored run in words, from its `alerts` and its `entry` into an unsafe set."""
    verdict = "the robot stays out of the unsafe set"
    if entry:
        verdict = f"without the monitor, the robot enters '{entry[1]}' at {entry[0]:.3f} s"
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
    """Return the sentence `verdict`, followed by a line for each of `alerts`."""
    lines = [f"{each['status']} at {each['time']:.3f} s: {each['cause']}" for each in alerts]
    return "\n    ".join([f"{verdict}.", *lines])


@dataclass
class ExampleDemo:
    """Demonstrates `example` with the nodes of `runner`. It prints to `out`, and fills `folder`."""

    runner: NodeRunner
    out: TextIO
    example: Example
    folder: Path
    keeps_files: bool = False

    def run(self, runs: int) -> dict[str, Any]:
        """Record and certify so many `runs`, monitor fresh ones, and return the results as JSON."""
        name, problem = self.example.name, self.example.problem()
        self._print(f"\n{name} (condition {problem.condition}, method {problem.method})")
        return {"example": name} | self._record(runs) | self._certify() | self._monitor_runs()

    def _print(self, line: str) -> None:
        print(line, file=self.out, flush=True)

    def _record(self, runs: int) -> dict[str, Any]:
        # Each run adds a start event and a stop event to its samples.
        expected = runs * (len(self.example.simulate(1, _RECORDED_SEED)[0].run.stamps_ns) + 2)
        node = "/barrier_recorder"
        services = {"before_run": f"{node}/start_run", "after_run": f"{node}/stop_run"}
        return self._record_bag(runs, {"use_sim_time": True}, services, lambda: expected)

    def _runs_recorded(self) -> int:
        status = self.runner.status("recorder")
        return int(status.get("runs", 0)) + int(status.get("left_out", 0))

    def _simulator(self, **parameters: object) -> AbstractContextManager[ChildProcess]:
        parameters = {"runs": 1, "speed": _MONITOR_SPEED, "subscribers": 1} | parameters
        return self.runner.running("simulator", example=self.example.name, **parameters)

    def _record_bag(
        self,
        runs: int,
        recording: dict[str, Any],
        playing: dict[str, Any],
        expected: Callable[[], int],
    ) -> dict[str, Any]:
        """Run the recorder and the simulator with these parameters, and count the messages."""
        files = {"problem": self.example.problem_path, "output": self.folder / "bag"}
        with (
            progress_bars() as progress,
            self.runner.running("recorder", **files, **recording) as recorder,
            self._simulator(runs=runs, seed=_RECORDED_SEED, speed=0, **playing) as simulator,
        ):

            def ended() -> int:
                progress("recording runs", self._runs_recorded(), runs)
                return self._runs_recorded()

            self.runner.wait("the runs", lambda: simulator.poll() == 0 and ended() == runs, ended)
        status = self.runner.status("recorder")
        messages, lost = int(status["messages"]), int(status["lost"])
        if recorder.returncode:
            raise BarrierError(f"the recorder did not close its bag: {recorder.last_line()}")
        if lost or messages != expected():
            raise BarrierError(f"the bag holds {messages} of {expected()} messages ({lost} lost)")
        self._print(f"  Recorded: {runs} runs in one bag, {messages} messages, {lost} lost.")
        return {"runs": runs, "messages": messages, "lost": lost}

    def _certify(self) -> dict[str, Any]:
        runner, folder = self.runner, self.folder
        files = {"problem": self.example.problem_path, "runs": folder / "bag", "output": folder}
        with progress_bars() as progress, runner.running("synthesis", autostart=True, **files):

            def step() -> object:
                status = runner.status("synthesis")
                if "stage" in status:
                    total = int(status["total"]) if status["total"].isdecimal() else None
                    progress(status["stage"], int(status["done"]), total)
                return status

            ends = ("certified", "failed")
            runner.wait("synthesis", lambda: runner.status("synthesis").get("state") in ends, step)
        status = runner.status("synthesis")
        if status["state"] == "failed":
            raise BarrierError(f"{self.example.name}: {status['message']}")
        self._print(f"  Certified: {status['message']}")
        for label, key in (("Assumption", "assumptions"), ("Warning", "warnings")):
            for line in status[key].splitlines():
                self._print(f"    {label}: {line}")
        return {"claim": status["message"], "epsilon": float(status["epsilon"])}

    def _monitor_runs(self) -> dict[str, Any]:
        result = {"healthy": self._monitor_run(FRESH_SEED, faulty=False)}
        if self.example.has_fault:
            # Not every fault leads into the unsafe set. The monitor plays no part in this choice.
            seed = next((s for s in FRESH_SEEDS if _true_entry(self.example, s, True)), FRESH_SEED)
            result["faulty"] = self._monitor_run(seed, faulty=True)
        return result

    def _monitor_run(self, seed: int, faulty: bool) -> dict[str, Any]:
        samples = len(self.example.simulate(1, seed, faulty=faulty)[0].run.stamps_ns)
        with self._monitor() as arrays, self._simulator(seed=seed, faulty=faulty):
            outcome = self._outcome(arrays, samples, REST_NS)
        entry = _true_entry(self.example, seed, faulty)
        label = "Faulty" if faulty else "Healthy"
        self._print(f"  {label} run: {describe_run(outcome['alerts'], entry)}")
        return {**outcome, "entry": entry[0] if entry else None}

    @contextmanager
    def _monitor(self, **parameters: object) -> Iterator[list[Any]]:
        """Run the monitor with these further `parameters`, and yield the list of its alerts."""
        certificate = self.folder / CERTIFICATE_FILE
        parameters |= {"use_sim_time": True, "stale_timeout": _STALE_TIMEOUT_S}
        with (
            self.runner.subscribed(DiagnosticArray, "/barrier_monitor/alert", _ALERTS) as arrays,
            self.runner.running("monitor", certificate=certificate, **parameters),
        ):
            self.runner.wait("the monitor", lambda: arrays)
            yield arrays

    def _outcome(self, arrays: list[Any], samples: int, start_ns: int) -> dict[str, Any]:
        """Wait until the monitor has checked so many `samples`, and return its alerts and stop."""
        wait, status = self.runner.wait, partial(self.runner.status, "monitor")
        wait(f"the monitor's {samples} samples", lambda: status().get("samples") == str(samples))
        wait("the last alert", lambda: values_of(arrays[-1])["status"] == status()["status"])
        # The STALE alert before the first sample has no barrier value, and is left out.
        alerts = [
            {
                "status": values["status"],
                "cause": values["cause"],
                "time": (int(values["stamp_ns"]) - start_ns) / NS_PER_S,
            }
            for values in map(values_of, arrays)
            if values["status"] in VIOLATIONS and values["barrier"]
        ]
        return {"alerts": alerts, "stop": status()["stop"] == "True"}
