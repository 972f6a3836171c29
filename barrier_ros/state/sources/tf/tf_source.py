"""Reads variables from the pose of one frame in another, as tf2 would give it."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from barrier_ros.arrays import NS_PER_S, ns_of
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem, Variable
from barrier_ros.state.sources.field_paths import angle_of
from barrier_ros.state.sources.source import Axes, Reading, Source
from barrier_ros.state.sources.tf.conflicts import Agreement
from barrier_ros.state.sources.tf.frame_tree import MEMORY_NS, Path, Tree
from barrier_ros.state.sources.tf.poses import (
    COORDINATES,
    Pose,
    compose,
    invert,
    pose_distance,
    pose_of,
)
from barrier_ros.state.sources.tf.transform_buffer import HOLD_NS, Link

# However far a link is dated ahead, it has stopped once it has been silent for this long.
_LONGEST_SILENCE_NS = 2 * NS_PER_S
_MAX_POSES = 100_000  # remembered, and as many waiting
_TIDY_EVERY = 256  # messages
_REVERSALS = 2  # One leap and back is an outlier. More are two sources.


def is_from_tf(variable: Variable) -> bool:
    return bool(variable.tf) and variable.field in COORDINATES


def static_topic(topic: str) -> str:
    return f"{topic}_static"


@dataclass(slots=True)
class _Due:
    """A stamp of the leading link, which waits for the other links to reach it."""

    stamp_ns: int
    receive_ns: int
    pose: Pose
    late: bool
    flaw: Finding | None = None


class TfSource(Source):
    """Gives a reading at each stamp of the moving link nearest to the child: the leading link.

    Time is told by that link's stamps, so a bag gives what the monitor saw.
    """

    def __init__(self, problem: Problem, axes: Axes) -> None:
        first = problem.variables[axes[0]]
        assert first.tf and first.topic
        self._problem, self._axes, self._topic = problem, axes, first.topic
        self._parent, self._child = first.tf
        self._fields = [COORDINATES.index(str(problem.variables[axis].field)) for axis in axes]
        self.topics = (first.topic, static_topic(first.topic))
        self.latched = self.topics[1:]
        self._agreement = Agreement(problem, axes)
        self._tree = Tree()
        self._path: Path | None = None
        self._links: list[Link] = []  # those of the path
        self._lead: Link | None = None
        self._others: dict[Link, int | None] = {}  # the moving ones, with when each last advanced
        self._went_back: dict[Link, int] = {}  # those whose stamps jumped, with when
        self._due: deque[_Due] = deque()
        self._now_ns: int | None = None  # the lead's newest stamp
        self._given_ns: int | None = None  # the newest that gave a reading on this clock
        self._parts: list[Pose] = []  # of the last reading, by link
        self._ever_given = False
        self._messages = self._tidied_ns = 0
        self._skipped = ""

    def read(self, topic: str, message: Any, receive_ns: int) -> list[Reading]:
        readings: list[Reading] = []
        self._messages += 1
        if self._messages % _TIDY_EVERY == 0 or abs(receive_ns - self._tidied_ns) > NS_PER_S:
            self._tidy(receive_ns)
        try:
            self._take(message.transforms, topic != self._topic, receive_ns, readings)
        except (AttributeError, TypeError):
            raise InputError(f"{topic}: its messages are no tf2_msgs/msg/TFMessage") from None
        while self._due and self._settle(self._due[0], readings):
            self._due.popleft()
        return readings

    def flush(self) -> list[Reading]:
        """The links stay: one that is dated ahead would leave the next run's start with no pose."""
        if not (self._due and self._due[0].flaw):
            return []
        readings = [self._unknown(due, self._stopped(self._due[0])) for due in self._due]
        self._due.clear()
        return readings

    def inherit(self, other: Source) -> None:
        if isinstance(other, TfSource):
            self._tree = other._tree
            for link in self._tree.links.values():
                link.forget()
            self._find_path()

    def never_found(self) -> str:
        if self._ever_given or not self._messages:
            return ""
        name = self._problem.names[self._axes[0]]
        trouble = self._trouble() or self._skipped or "has given no pose yet"
        return f"state.{name}.tf: {self._topic} {trouble}"

    def notes(self) -> list[str]:
        troubles = [self._trouble() if self._ever_given else "", self._skipped]
        return [f"{self._topic} {trouble}" for trouble in troubles if trouble]

    def waiting_for(self) -> str:
        """Live, the time-out comes before any reading could tell of it."""
        if self._due and (link := self._behind(self._due[0].stamp_ns)):
            return f"{self._topic} has no newer stamp of {link.name}"
        if trouble := self._trouble():
            return f"{self._topic} {trouble}"
        return f"{self._topic} has no newer stamp of {self._lead.name}" if self._lead else ""

    def _take(self, entries: Iterable[Any], static: bool, ns: int, out: list[Reading]) -> None:
        links, changed, heard = self._tree.links, False, []
        for entry in entries:
            key = entry.header.frame_id.lstrip("/"), entry.child_frame_id.lstrip("/")
            if (link := links.get(key)) is None:
                if not all(key):
                    continue
                link, changed = self._tree.add(*key), True
            if not (static or link.moving):
                link.moving = changed = True
            link.heard_ns = ns
            heard.append((link, entry))
        if changed:
            before = self._path
            self._find_path()
            if self._path and self._path.fault not in (None, before and before.fault):
                self._tell(self._path.fault, ns, out)
            if not (before or static or self._problem.time == "receive"):
                self._look_back(ns, out)
        for link, entry in heard:
            # Any link may yet turn out to be needed, as long as there is no path.
            if static or not self._path or link in self._links:
                self._update(link, entry, static, ns, out)

    def _look_back(self, receive_ns: int, out: list[Reading]) -> None:
        """A link that is dated behind may complete the path for stamps that have passed."""
        if (lead := self._lead) and lead.stamps_ns and self._now_ns is None:
            for stamp_ns, pose in zip(lead.stamps_ns, lead.poses, strict=True):
                if lead.stamps_ns[-1] - stamp_ns <= self._problem.timeout_ns:
                    self._lead_moved(_Due(stamp_ns, receive_ns, pose, late=False), "new", out)

    def _update(self, link: Link, entry: Any, static: bool, ns: int, out: list[Reading]) -> None:
        pose, used = pose_of(entry.transform), link in self._links
        if isinstance(pose, str):
            fault = Finding.of(Code.TF_INVALID, transform=link.name, cause=pose)
            if static:
                link.static_fault = fault
            elif self._problem.invalid == "skip":
                self._skipped = fault.with_context("skipped").text if used else self._skipped
                return
            else:
                link.blame(fault, HOLD_NS if used else 0)
            if used:
                self._tell(fault, ns, out)
            return
        if static:
            link.fix(pose)
            kind = "repeated"
        else:
            stamp_ns = ns_of(entry.header.stamp)
            kind = link.add(stamp_ns, pose, self._problem.timeout_ns, leads=link is self._lead)
        if kind == "repeated":
            if used and (conflict := self._dispute(link)):
                self._tell(conflict, ns, out)
        elif link is self._lead:
            self._lead_moved(_Due(stamp_ns, ns, pose, kind == "late"), kind, out)
        elif used and kind != "late":
            self._others[link] = self._now_ns
            # Before the first pose on a new clock, it has only followed the lead.
            if kind == "jump" and self._now_ns is not None and self._given_ns is not None:
                self._went_back[link] = self._now_ns

    def _lead_moved(self, due: _Due, kind: str, out: list[Reading]) -> None:
        if kind == "jump":
            out += self.flush()
            self._due.clear()
            self._agreement.forget()
            self._given_ns, self._parts = None, []
            for link in self._others:
                if not self._just_went_back(link):
                    link.forget()
            self._went_back.clear()
        if kind == "jump" or self._now_ns is None:
            self._others = dict.fromkeys(self._others, due.stamp_ns)
        if not due.late:
            self._now_ns = due.stamp_ns
        self._due.append(due)

    def _just_went_back(self, link: Link) -> bool:
        return link in self._went_back and (self._now_ns or 0) - self._went_back[link] <= HOLD_NS

    def _find_path(self) -> None:
        self._path = self._tree.path(self._parent, self._child)
        links = self._path.links if self._path else []
        moving = [link for link in links if link.moving]
        lead = moving[0] if moving else None
        if lead is not self._lead:
            self._due.clear()
        if links != self._links:
            self._parts, self._went_back = [], {}
        self._links, self._lead = links, lead
        self._others = {link: self._others.get(link, self._now_ns) for link in moving[1:]}

    def _tidy(self, receive_ns: int) -> None:
        self._tidied_ns = receive_ns
        # The links of a sound path stay, to be named if they have stopped.
        kept = self._links if self._path and not self._path.fault else ()
        if self._tree.drop_silent(receive_ns, kept):
            self._find_path()
        oldest_ns = self._due[0].stamp_ns if self._due else self._now_ns
        needed_ns = None if oldest_ns is None else oldest_ns - self._problem.timeout_ns
        most = max(_MAX_POSES // max(len(self._links or self._tree.links), 1), 2)
        for link in self._tree.links.values():
            link.trim(most, needed_ns if link in self._links else None)

    def _behind(self, stamp_ns: int) -> Link | None:
        for link in self._others:
            if not link.stamps_ns or link.stamps_ns[-1] < stamp_ns:
                return link
        return None

    def _settle(self, due: _Due, out: list[Reading]) -> bool:
        """Whether the stamp is done with."""
        assert self._now_ns is not None
        if link := self._behind(due.stamp_ns):
            # The monitor's time runs from the sample before.
            since_ns = max(self._given_ns or due.stamp_ns, due.stamp_ns - self._problem.max_gap_ns)
            waited_ns = self._now_ns - min(since_ns, due.stamp_ns)
            if waited_ns > self._problem.timeout_ns and not due.flaw:
                due.flaw = Finding.of(Code.TF_LAGS, transform=link.name)
                # The run may end before this stamp is settled.
                self._tell(self._fault() or due.flaw, due.receive_ns, out)
            if self._now_ns - due.stamp_ns <= MEMORY_NS and len(self._due) < _MAX_POSES:
                return False
            if link.stamps_ns or self._given_ns is not None:
                out.append(self._unknown(due, self._stopped(due)))
        elif early := next((k for k in self._others if k.stamps_ns[0] > due.stamp_ns), None):
            # A run begins where the chain does.
            if self._given_ns is not None and not due.late:
                out.append(
                    self._unknown(
                        due, self._fault() or Finding.of(Code.TF_GOES_BACK, transform=early.name)
                    )
                )
        else:
            out.append(self._known(due))
        return True

    def _known(self, due: _Due) -> Reading:
        stamp_ns = due.stamp_ns
        parts = [due.pose if link is self._lead else link.at(stamp_ns) for link in self._usable()]
        if len(parts) < len(self._links):
            return self._unknown(due, self._fault())
        values = self._values(parts)
        before, self._parts = self._parts, parts
        if self._agreement.reversals(stamp_ns, values) >= _REVERSALS and before:
            steps = [pose_distance(*pair) for pair in zip(before, parts, strict=True)]
            leaper = self._links[steps.index(max(steps))]
            leaper.blame(Finding.of(Code.TF_OSCILLATES, transform=leaper.name))
        flaw = self._fault() or due.flaw
        for link, advanced_ns in self._others.items():
            silent_ns = 0 if advanced_ns is None else stamp_ns - advanced_ns
            if self._just_went_back(link):
                flaw = flaw or Finding.of(Code.TF_GOES_BACK, transform=link.name)
            elif silent_ns > _LONGEST_SILENCE_NS + self._problem.timeout_ns:
                flaw = flaw or Finding.of(Code.TF_STOPS, transform=link.name)
            elif link.stamps_ns[-1] - (self._now_ns or 0) > MEMORY_NS:
                flaw = flaw or Finding.of(
                    Code.TF_FAR_AHEAD, transform=link.name, seconds=MEMORY_NS / NS_PER_S
                )
        return self._reading(due, values, flaw)

    def _usable(self) -> list[Link]:
        """All links of the path, but for a static one that never had a valid pose."""
        return [link for link in self._links if link.moving or link.static]

    def _values(self, parts: list[Pose]) -> tuple[float, ...]:
        assert self._path
        pose, ups = None, len(self._path.up)
        for index, part in enumerate(parts):
            part = part if index < ups else invert(part)
            pose = compose(part, pose) if pose else part
        assert pose
        x, y, z, w = pose[3:]
        return tuple(
            [pose[i] if i < 3 else angle_of(x, y, z, w, COORDINATES[i]) for i in self._fields]
        )

    def _fault(self) -> Finding | None:
        if self._path and self._path.fault:
            return self._path.fault
        for link in self._links:
            if fault := link.fault or self._dispute(link):
                return fault
        return None

    def _dispute(self, link: Link) -> Finding | None:
        """Two poses of a link are a fault if the state depends on which of them is right."""
        for one, other, reason in link.rivals() if self._parts else ():
            at = self._links.index(link)
            values = (
                self._values([*self._parts[:at], pose, *self._parts[at + 1 :]])
                for pose in (one, other)
            )
            if self._agreement.differ(*values):
                return reason
        return None

    def _stopped(self, due: _Due) -> Finding | None:
        link = self._behind(due.stamp_ns)
        return self._fault() or (
            Finding.of(Code.TF_STOPS, transform=link.name) if link else due.flaw
        )

    def _trouble(self) -> str:
        if not self._path:
            return self._tree.why_no_path(self._parent, self._child)
        if fault := self._fault():
            return fault.text
        if not self._lead:
            return f"has only static links from {self._parent} to {self._child}, so no stamps"
        if self._due and self._due[0].flaw:
            return str(self._stopped(self._due[0]))
        for link in self._others if self._given_ns is None and self._now_ns is not None else ():
            if link.stamps_ns and (ahead_ns := link.stamps_ns[0] - (self._now_ns or 0)) > 0:
                return f"has {link.name} only from {ahead_ns / NS_PER_S:.3g} s ahead on"
        return ""

    def _tell(self, fault: Finding | None, receive_ns: int, out: list[Reading]) -> None:
        """At once, as no reading may follow."""
        if self._given_ns is not None:
            unknown = (math.nan,) * len(self._axes)
            reading = Reading(self._topic, self._axes, unknown, self._given_ns, receive_ns)
            reading.flaw, reading.dropped = fault, "faulty"
            out.append(reading)

    def _unknown(self, due: _Due, flaw: Finding | None) -> Reading:
        return self._reading(due, (math.nan,) * len(self._axes), flaw)

    def _reading(self, due: _Due, values: tuple[float, ...], flaw: Finding | None) -> Reading:
        reading = Reading(self._topic, self._axes, values, due.stamp_ns, due.receive_ns, flaw=flaw)
        if self._problem.time == "receive":
            reading.stamp_ns, reading.by_arrival = due.receive_ns, True
        if due.late:
            reading.dropped = "late"
        else:
            self._given_ns, self._ever_given = due.stamp_ns, True
        return reading
