"""Picks from serialised tf messages the transforms that can affect the monitor's state."""

from collections import deque
from collections.abc import Collection

from barrier_ros.errors import InputError
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.state.remap import FrameNames
from barrier_ros.state.sources.tf.serialized import Layout, Transforms

# A publisher repeats its layout, so the recent ones are kept for each size of message.
_MAX_SIZES, _LAYOUTS_PER_SIZE = 256, 16


class TfFilter:
    """Filters for the pipeline of `live`, whose frames have the names that `frames` gives them."""

    def __init__(self, live: LiveMonitor, frames: FrameNames) -> None:
        self._live = live
        self._frames = frames
        # Each layout has the new names of its child frames, each with the names in the message.
        self._layouts: dict[int, deque[tuple[Layout, dict[str, list[str]]]]] = {}

    def is_unrelated(self, data: bytes) -> bool:
        """Return whether the message `data` is valid, and can be skipped as a whole."""
        try:
            return not self._select(data)[1]
        except InputError:
            return False

    def read(self, data: bytes) -> Transforms:
        """Return the transforms in the message `data` that matter, or raise InputError."""
        layout, child_frames = self._select(data)
        return layout.read(data, child_frames)

    def _select(self, data: bytes) -> tuple[Layout, Collection[str]]:
        layout, old_names = self._layout_of(data)
        if (wanted := self._live.pipeline.child_frames()) is None:
            return layout, layout.child_frames
        return layout, [old for name in wanted for old in old_names.get(name, ())]

    def _layout_of(self, data: bytes) -> tuple[Layout, dict[str, list[str]]]:
        for known in self._layouts.get(len(data), ()):
            if known[0].fits(data):
                return known
        layout, old_names = Layout(data), dict[str, list[str]]()
        for old in layout.child_frames:
            new = self._frames.name("tf", old, in_tf=True) if self._frames else old.lstrip("/")
            old_names.setdefault(new, []).append(old)
        if len(self._layouts) >= _MAX_SIZES:
            self._layouts.clear()
        recent = self._layouts.setdefault(len(data), deque(maxlen=_LAYOUTS_PER_SIZE))
        recent.appendleft((layout, old_names))
        return layout, old_names
