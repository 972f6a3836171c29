"""Converts the monitor's alerts and its state to diagnostic messages."""

from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.supervisor import Supervisor
from barrier_ros.monitoring.verdict import Alert, Status
from barrier_ros.nodes.common.diagnostics import ERROR, OK, STALE, WARN, Report, diagnostic_array
from barrier_ros.nodes.monitor.gate import Gate
from barrier_ros.nodes.monitor.stop_calls import ServiceCalls

_LEVELS: dict[Status, bytes] = {
    "OK": OK,
    "UNCOVERED": WARN,
    "WARNING": WARN,
    "ALARM": ERROR,
    "STALE": STALE,
}


def alert_message(node: Node, alert: Alert, names: Sequence[str]) -> DiagnosticArray:
    """Return `alert` as a message with its sample's stamp. `names` are the state's variables."""
    values = {
        "status": alert.status,
        "cause": alert.cause,
        "stamp_ns": alert.stamp_ns,
        "barrier": "" if alert.barrier is None else alert.barrier,
        "nearest_unsafe": alert.nearest_unsafe or "",
        **{f"state.{name}": value for name, value in zip(names, alert.state or (), strict=False)},
    }
    array = diagnostic_array(
        node, (_LEVELS[alert.status], f"{alert.status}: {alert.cause}", values)
    )
    array.header.stamp.sec, array.header.stamp.nanosec = divmod(alert.stamp_ns, NS_PER_S)
    return array


def diagnostic_report(supervisor: Supervisor, gate: Gate | None, calls: ServiceCalls) -> Report:
    """Return the monitor's entry on /diagnostics, from its `supervisor`, `gate` and `calls`."""
    live = supervisor.live
    status, cause = live.monitor.verdict if live else ("STALE", supervisor.idle_cause)
    values: dict[str, object] = {
        "status": status,
        "cause": cause,
        "stop": supervisor.decision.stop,
        "recovery_left": f"{supervisor.recovery_left_s:.3g}",
        **(_live_values(live) if live else {}),
        "gate": gate.kind if gate else "none",
        "speed_fraction": f"{supervisor.speed_fraction:.3g}",
        "watchdog": "running" if gate and gate.output_check.has_watchdog else "none",
        **calls.states,
    }
    remarks = []
    if live:
        troubles = [*supervisor.troubles(), *_live_remarks(live)]
        remarks = [text for text in troubles if text and text != cause]
    remarks += calls.troubles
    if gate and gate.output_check.missing_watchdog:
        remarks.append(gate.output_check.missing_watchdog)
    level = max(_LEVELS[status], WARN if remarks else OK)
    parts = [f"{status}: {cause}", *remarks]
    if live and live.filter and live.filter.cause and not supervisor.decision.stop:
        parts.append(f"slowed: {live.filter.cause}")  # This is normal, so the level stays.
    if calls.troubles and calls.failed:
        level = ERROR
    if gate and gate.output_check.wrong_types:
        level, parts = ERROR, [*parts, *gate.output_check.wrong_types]
    if gate and gate.output_check.bypass:
        # This replaces even STALE, whose stop does not hold a robot that others can drive.
        level, parts = ERROR, [gate.output_check.bypass, *parts]
    return level, "; ".join(parts), values


def _live_values(live: LiveMonitor) -> dict[str, object]:
    freshness, drift = live.freshness, live.drift
    left_s = freshness.warning_time_left
    return {
        "latched": live.monitor.latched,
        "barrier": "" if live.monitor.value is None else live.monitor.value,
        "samples": live.samples,
        "dropped": ", ".join(f"{count} {kind}" for kind, count in live.dropped.items()),
        "delay": f"{freshness.delay_ns / NS_PER_S:.4g}",
        "stale_timeout": f"{freshness.timeout_ns / NS_PER_S:.4g}",
        "warning_time_left": "none promised" if left_s is None else f"{left_s:.4g}",
        "epsilon": live.certificate.epsilon if live.certificate else "none",
        "runs": drift.runs,
        "violating_runs": drift.violations,
        "recertify": drift.drifted,
        **(_filter_values(live) if live.problem.filter else {}),
    }


def _filter_values(live: LiveMonitor) -> dict[str, object]:
    return {
        "filter": "on" if live.filter else "off",
        "filter_cause": live.filter.cause if live.filter else "",
        "close_approach": live.pipeline.close_approach,
    }


def _live_remarks(live: LiveMonitor) -> list[str]:
    freshness, drift = live.freshness, live.drift
    remarks = [live.monitor.trouble, live.pipeline.never_found(), *live.pipeline.notes()]
    if drift.exceeded is not None:
        remarks.append(
            f"{drift.violations} of {drift.runs} runs violated the claim, and recently more often "
            f"than ε = {rounded_up(drift.exceeded)} allows: the robot has changed, so certify it "
            "again"
        )
    if freshness.on_another_clock:
        remarks.append(
            "the stamps are not on this node's clock, so a constant delay cannot be detected "
            "(check use_sim_time)"
        )
    return remarks
