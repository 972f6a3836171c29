"""A small system for the recorder's and the synthesis node's tests: a slider on a rail."""

import yaml

STEP_NS = 10_000_000
SAMPLES = 21  # up to the horizon


def write_problem(folder, topic="/slider", **changes):
    document = {
        "state": {"x": {"range": [-1, 3], "topic": topic, "field": "point.x", "max_rate": 6}},
        "initial": {"box": {"x": [0, 0.1]}},
        "unsafe": {"end": {"box": {"x": [2, 3]}}},
        "horizon": 0.2,
        "max_gap": 0.015,
        "confidence": 0.9,
        "condition": "level",
        "method": "holdout",
        **changes,
    }
    path = folder / "slider.yaml"
    path.write_text(yaml.safe_dump(document, sort_keys=False))
    return path


def positions(start=0.05, count=SAMPLES):
    return [start + 0.04 * step for step in range(count)]


class Slider:
    """Publishes positions with rising stamps."""

    def __init__(self, ros, topic="/slider", **options):
        from geometry_msgs.msg import PointStamped

        self.publisher = ros.publisher(PointStamped, topic, **options)
        self.sent = 0
        self._message = PointStamped()

    def send(self, values):
        for value in values:
            self.sent += 1
            stamp = self._message.header.stamp
            stamp.sec, stamp.nanosec = divmod(10**9 + self.sent * STEP_NS, 10**9)
            self._message.point.x = value
            self.publisher.publish(self._message)
