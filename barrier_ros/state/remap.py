"""Gives a log's or a robot's topics and frames the names that the problem uses."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.state.sources.message_members import CHILD_FRAME, members_of

Remap = Mapping[str, str]  # FROM: TO. A FROM that ends in a slash is a prefix.
_FRAMES = ("frame_id", CHILD_FRAME)
_MAX_REMEMBERED = 10_000


def parse_remap(rules: Iterable[str]) -> dict[str, str]:
    remap: dict[str, str] = {}
    for rule in rules:
        old, sign, new = (part.strip() for part in rule.partition(":="))
        if not (sign and old.strip("/") and (new.strip("/") or old.endswith("/"))):
            raise InputError(f"remap: {rule!r} is not FROM:=TO, such as /robot1/odom:=/odom")
        if remap.setdefault(old, new) != new:
            raise InputError(f"remap: {old} is given as both {remap[old]} and {new}")
    return remap


def remap_name(remap: Remap, name: str) -> str | None:
    """By its own rule, else by the longest prefix; None if no rule fits. No slash leads it."""
    name = name.lstrip("/")
    rules = {old.lstrip("/"): new.strip("/") for old, new in remap.items()}
    if name in rules:
        return rules[name]
    prefixes = [old for old in rules if old.endswith("/") and name.startswith(old)]
    if not prefixes:
        return None
    old = max(prefixes, key=len)
    return f"{rules[old]}/{name[len(old) :]}".lstrip("/")


def named_frames(problem: Problem) -> set[str]:
    frames = {frame for variable in problem.variables for frame in variable.tf or ()}
    return frames | {variable.child_frame for variable in problem.variables if variable.child_frame}


class FrameNames:
    """Renames the frames in messages. Two frames of one topic may never become one.

    The prefix of a `namespace` is taken off, unless the problem or `known` has frames with it.
    """

    def __init__(
        self, problem: Problem, remap: Remap, namespace: str = "", known: Collection[str] = ()
    ) -> None:
        self._remap, self._named = remap, named_frames(problem)
        self.prefix = f"{namespace.strip('/')}/".lstrip("/")
        if any(frame.startswith(self.prefix) for frame in (*self._named, *known)):
            self.prefix = ""
        self._new: dict[tuple[str, bool], tuple[str, bool]] = {}
        self._origins: dict[tuple[str, str], str] = {}
        self._clash = ""

    def __bool__(self) -> bool:
        return bool(self._remap or self.prefix)

    def rename(self, topic: str, message: Any) -> bool:
        """Change the message itself, and say whether anything changed."""
        if self._clash:
            raise InputError(self._clash)
        if members_of(message) != ("transforms",):
            return self._walk(topic, message)
        changed = False
        for entry in message.transforms:
            if hasattr(entry, CHILD_FRAME):
                # The static and the moving links are one tree.
                changed |= self._set("tf", entry.header, "frame_id", in_tree=True)
                changed |= self._set("tf", entry, CHILD_FRAME, in_tree=True)
        return changed

    def name(self, topic: str, frame: str, *, in_tree: bool = False) -> str:
        frame = frame.lstrip("/")
        if (found := self._new.get((frame, in_tree))) is None:
            if len(self._new) >= _MAX_REMEMBERED:
                self._new.clear()
            found = self._new[frame, in_tree] = self._choose(frame, in_tree)
        new, watched = found
        if watched and (origin := self._origins.setdefault((topic, new), frame)) != frame:
            self._clash = (
                f"{topic} has the frames {origin} and {frame}, which would both be {new};"
                " remap one of them to another name"
            )
            raise InputError(self._clash)
        return new

    def _choose(self, frame: str, in_tree: bool) -> tuple[str, bool]:
        """The new name, and whether it matters if another frame gets it too."""
        exact = {old: new for old, new in self._remap.items() if not old.endswith("/")}
        if (new := remap_name(exact, frame)) is not None:
            return new, True
        new = remap_name(self._remap, frame) or frame.removeprefix(self.prefix)
        # Only the ends of a chain need a name. The links between them may be called anything.
        if in_tree and new not in self._named:
            new = frame
        targets = {name.strip("/") for name in exact.values()}
        watched = not in_tree or new in self._named or new in targets
        return new, watched and (new in targets or len(self._origins) < _MAX_REMEMBERED)

    def _set(self, topic: str, holder: Any, member: str, *, in_tree: bool = False) -> bool:
        old = getattr(holder, member)
        if (new := self.name(topic, old, in_tree=in_tree)) == old.lstrip("/"):
            return False
        setattr(holder, member, new)
        return True

    def _walk(self, topic: str, value: Any) -> bool:
        changed = False
        for member in members_of(value):
            inner = getattr(value, member)
            if member in _FRAMES and isinstance(inner, str):
                changed |= self._set(topic, value, member)
            elif isinstance(inner, list):
                for entry in inner if inner and members_of(inner[0]) else ():
                    changed |= self._walk(topic, entry)
            elif not isinstance(inner, float | int | str):
                changed |= self._walk(topic, inner)
        return changed
