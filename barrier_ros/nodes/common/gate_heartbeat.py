"""What the monitor's gate tells the watchdog. It is sent as JSON in a std_msgs/String."""

import json
from typing import NamedTuple

HEARTBEAT_TOPIC = "gate_heartbeat"  # under the monitor's name
WATCHDOG_OUTPUT_NODE = "barrier_watchdog_output"  # the node that publishes the watchdog's zeros


class GateHeartbeat(NamedTuple):
    """All that is needed to send the gate's zero. The watchdog has no settings of its own."""

    topic: str  # the gate's output, after remapping
    frame: str | None  # of a TwistStamped; None for a Twist
    stamp_ns: int  # the monitor's ROS time
    timeout_ns: int  # zeros are due if no other heartbeat comes in this time

    def to_text(self) -> str:
        """Return the content of the message."""
        return json.dumps(self._asdict())

    @classmethod
    def from_text(cls, text: str) -> "GateHeartbeat":
        """Return the heartbeat in a message's `text`, or raise ValueError."""
        match json.loads(text):
            case {
                "topic": str(topic),
                "frame": str() | None as frame,
                "stamp_ns": int(stamp_ns),
                "timeout_ns": int(timeout_ns),
            } if 0 <= stamp_ns < 2**31 * 10**9 and 0 <= timeout_ns < 2**62:
                return cls(topic, frame, stamp_ns, timeout_ns)
        raise ValueError("it is not a heartbeat")
