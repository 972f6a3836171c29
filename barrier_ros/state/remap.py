"""Remaps the topics and frames of a log or a robot to the names that the problem uses."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.state.sources.message_members import CHILD_FRAME, members_of

Remap = Mapping[str, str]  # FROM: TO. A FROM that ends in a slash is a prefix.
_MAX_CACHED_FRAMES = 10_000


def parse_remap(rules: Iterable[str]) -> dict[str, str]:
    """Return the `rules`, each written as FROM:=TO, as a mapping."""
    remap: dict[str, str] = {}
    for rule in rules:
        old, separator, new = (part.strip() for part in rule.partition(":="))
        if not (separator and old.strip("/") and (new.strip("/") or old.endswith("/"))):
            raise InputError(f"remap: {rule!r} is not FROM:=TO, such as /robot1/odom:=/odom")
        if remap.setdefault(old, new) != new:
            raise InputError(f"remap: {old} is given as both {remap[old]} and {new}")
    return remap


def remap_name(remap: Remap, name: str) -> str | None:
    """Return what `remap` turns `name` into, without a leading slash, or None if no rule matches.

    A rule for the whole name comes first, and then the rule with the longest prefix.
    """
    name = name.lstrip("/")
    rules = {old.lstrip("/"): new.strip("/") for old, new in remap.items()}
    if name in rules:
        return rules[name]
    prefixes = [old for old in rules if old.endswith("/") and name.startswith(old)]
    if not prefixes:
        return None
    old = max(prefixes, key=len)
    return f"{rules[old]}/{name[len(old) :]}".lstrip("/")


class FrameNames:
    """Remaps the frames in messages. Raises InputError if two frames of a topic would merge.

    It also removes the prefix `namespace`, unless a frame of the problem or of `known` has it.
    """

    def __init__(
        self, problem: Problem, remap: Remap, namespace: str = "", known: Collection[str] = ()
    ) -> None:
        self._remap = remap
        self._named = {f for v in problem.variables for f in (*(v.tf or ()), v.child_frame) if f}
        # A sensor may be in any frame, which must then have the same name in tf.
        self._renames_all = bool(problem.filter and problem.filter.obstacles)
        if problem.filter and problem.filter.base_frame:
            self._named.add(problem.filter.base_frame)
        self.prefix = f"{namespace.strip('/')}/".lstrip("/")
        if any(frame.startswith(self.prefix) for frame in (*self._named, *known)):
            self.prefix = ""
        self._cache: dict[tuple[str, bool], tuple[str, bool]] = {}
        self._old_names: dict[tuple[str, str], str] = {}  # by the topic and the new name
        self._collision = ""

    def __bool__(self) -> bool:
        return bool(self._remap or self.prefix)

    def rename(self, topic: str, message: Any) -> bool:
        """Remap the frames of a `message` on `topic` in place. Return whether any changed."""
        if self._collision:
            raise InputError(self._collision)
        if members_of(message) != ("transforms",):
            return self._rename_members(topic, message)
        changed = False
        for entry in message.transforms:
            if hasattr(entry, CHILD_FRAME):
                # Static and dynamic transforms form one tree, so both count as the topic "tf".
                changed |= self._set("tf", entry.header, "frame_id", in_tf=True)
                changed |= self._set("tf", entry, CHILD_FRAME, in_tf=True)
        return changed

    def name(self, topic: str, frame: str, *, in_tf: bool = False) -> str:
        """Return the new name of a `frame` on `topic`. `in_tf` says that a TFMessage holds it."""
        frame = frame.lstrip("/")
        if (found := self._cache.get((frame, in_tf))) is None:
            if len(self._cache) >= _MAX_CACHED_FRAMES:
                self._cache.clear()
            found = self._cache[frame, in_tf] = self._choose_name(frame, in_tf)
        new, must_be_unique = found
        if must_be_unique and (other := self._old_names.setdefault((topic, new), frame)) != frame:
            self._collision = (
                f"{topic} has the frames {other} and {frame}, which would both be {new};"
                " remap one of them to another name"
            )
            raise InputError(self._collision)
        return new

    def _choose_name(self, frame: str, in_tf: bool) -> tuple[str, bool]:
        """Return the new name, and whether it is an error if another frame gets it too."""
        exact = {old: new for old, new in self._remap.items() if not old.endswith("/")}
        if (new := remap_name(exact, frame)) is not None:
            return new, True
        new = remap_name(self._remap, frame) or frame.removeprefix(self.prefix)
        # Only the two ends of a tf chain need the problem's names.
        in_tf = in_tf and not self._renames_all
        if in_tf and new not in self._named:
            new = frame
        if new in {name.strip("/") for name in exact.values()}:
            return new, True
        return new, (not in_tf or new in self._named) and len(self._old_names) < _MAX_CACHED_FRAMES

    def _set(self, topic: str, owner: Any, member: str, *, in_tf: bool = False) -> bool:
        old = getattr(owner, member)
        if (new := self.name(topic, old, in_tf=in_tf)) == old.lstrip("/"):
            return False
        setattr(owner, member, new)
        return True

    def _rename_members(self, topic: str, message: Any) -> bool:
        changed = False
        for member in members_of(message):
            value = getattr(message, member)
            if member in ("frame_id", CHILD_FRAME) and isinstance(value, str):
                changed |= self._set(topic, message, member)
            elif isinstance(value, list):
                for entry in value if value and members_of(value[0]) else ():
                    changed |= self._rename_members(topic, entry)
            elif not isinstance(value, float | int | str):
                changed |= self._rename_members(topic, value)
        return changed
