"""The monitor's alerts and diagnostics as ROS messages."""

from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.verdict import Alert, Status
from barrier_ros.nodes.common.diagnostics import ERROR, OK, STALE, WARN, Report, diagnostic_array

_LEVELS: dict[Status, bytes] = {
    "OK": OK,
    "UNCOVERED": WARN,
    "WARNING": WARN,
    "ALARM": ERROR,
    "STALE": STALE,
}


def alert_message(node: Node, alert: Alert, names: Sequence[str]) -> DiagnosticArray:
    """Stamped with the sample's time."""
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


def idle_report(cause: str, values: dict[str, object]) -> Report:
    """For a monitor that holds no certificate."""
    return STALE, f"STALE: {cause}", {"status": "STALE", "cause": cause, **values}


def live_report(live: LiveMonitor, troubles: Sequence[str], values: dict[str, object]) -> Report:
    status, cause = live.monitor.verdict
    freshness, drift = live.freshness, live.drift
    left_s = freshness.warning_time_left
    remarks = [text for text in (*troubles, *_remarks(live)) if text and text != cause]
    values = {
        "status": status,
        "cause": cause,
        **values,
        "latched": live.monitor.latched,
        "barrier": "" if live.monitor.value is None else live.monitor.value,
        "samples": live.samples,
        "dropped": ", ".join(f"{count} {kind}" for kind, count in live.dropped.items()),
        "delay": f"{freshness.delay_ns / NS_PER_S:.4g}",
        "stale_timeout": f"{freshness.timeout_ns / NS_PER_S:.4g}",
        "warning_time_left": "none promised" if left_s is None else f"{left_s:.4g}",
        "epsilon": live.certificate.epsilon,
        "runs": drift.runs,
        "violating_runs": drift.violations,
        "recertify": drift.drifted,
    }
    level = max(_LEVELS[status], WARN if remarks else OK)
    return level, "; ".join([f"{status}: {cause}", *remarks]), values


def _remarks(live: LiveMonitor) -> list[str]:
    freshness, drift = live.freshness, live.drift
    remarks = [live.monitor.trouble, live.pipeline.never_found(), *live.pipeline.notes()]
    if drift.exceeded is not None:
        remarks.append(
            f"{drift.violations} of {drift.runs} runs violated, too many lately for "
            f"ε = {rounded_up(drift.exceeded)}: the robot has changed, certify it again"
        )
    if (freshness.warning_time_left or 0.0) < 0:
        remarks.append(
            "stale_timeout, max_frozen or a latency that cannot be seen leaves no warning time: "
            "an alert may come after the entry"
        )
    if freshness.on_another_clock:
        remarks.append(
            "the stamps are not on this node's clock, so a constant delay cannot be seen "
            "(check use_sim_time)"
        )
    return remarks
