"""Passes each message to the part of the live monitor that reads its topic."""

from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.tf_filter import TfFilter
from barrier_ros.state.remap import FrameNames


class MessageRouter:
    """Routes messages to `live`, and first renames the frames of state messages with `frames`."""

    def __init__(self, live: LiveMonitor, frames: FrameNames) -> None:
        self._live = live
        self._frames = frames or None
        self._tf_filter = TfFilter(live, frames)
        self._start_topic = live.problem.logged.start_topic
        self._pipeline = live.pipeline

    def route(self, topic: str, message: Any, receive_ns: int, waiting_since_ns: int) -> None:
        """Pass on a `message` on `topic`. The other arguments are those of `LiveMonitor.feed`."""
        live = self._live
        if topic == self._start_topic:
            live.set_active(message.data)
        if topic == live.goal_topic:
            live.feed_goal(message)
        if topic not in live.pipeline.topics:
            return
        # Latched messages such as /tf_static come only once, so they must outlast an internal
        # error, and the new pipeline that the reset after it makes.
        if live.pipeline is not self._pipeline:
            live.pipeline.inherit(self._pipeline)
            self._pipeline = live.pipeline
        try:
            if isinstance(message, bytes):
                message = self._tf_filter.read(message)
            if self._frames:
                self._frames.rename(topic, message)
            if live.failure and topic in live.pipeline.latched:
                live.pipeline.feed(topic, message, receive_ns)
        except InputError as error:
            live.interrupt(str(error))
        else:
            live.feed(topic, message, receive_ns, waiting_since_ns)
