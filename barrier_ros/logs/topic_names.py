"""Finds the problem's topics among those of a log: unchanged, remapped, or in a namespace."""

from collections.abc import Iterable

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.state.remap import Remap, remap_name
from barrier_ros.state.sources.tf.tf_source import static_topic


class TopicNames:
    """Matches the `topics` of a log, after `remap`, with a problem's. Leading slashes are ignored.

    Only a relative name (one with no leading slash) may be found in a namespace. All such topics of
    the state must be in the same namespace, so that two robots are never mixed.
    """

    def __init__(self, topics: Iterable[str], remap: Remap) -> None:
        self.namespace = ""
        self._unmapped: dict[str, str] = {}
        self._remapped: dict[str, list[str]] = {}
        # A rule for a tf topic also applies to its static topic.
        statics = {static_topic(old): static_topic(new) for old, new in remap.items()}
        for plain, name in {name.lstrip("/"): name for name in topics}.items():
            if (new := remap_name(remap, plain) or remap_name(statics, plain)) is not None:
                self._remapped.setdefault(new, []).append(name)
            else:
                self._unmapped[plain] = name

    def find_namespace(self, problem: Problem) -> None:
        """Set `namespace` to the one with the relative topics of `problem`, if they need one."""
        topics = dict.fromkeys(str(v.topic) for v in problem.variables if v.topic)
        relative = [t for t in topics if not t.startswith("/") and t not in self._remapped]
        if all(topic in self._unmapped for topic in relative):
            return
        namespaces = set.intersection(*map(self._namespaces_of, relative))
        if len(namespaces) > 1:
            first, *_ = found = sorted(namespaces)
            raise InputError(
                f"has {relative[0]} in the namespaces {', '.join(found)};"
                f" choose one, as with --remap /{first}/:=/"
            )
        self.namespace = next(iter(namespaces), "")

    def name_in_log(self, topic: str) -> str | None:
        """Return the log's name for a `topic` of the problem, or None if it lacks that topic."""
        plain = topic.lstrip("/")
        if names := self._remapped.get(plain):
            if len(names) > 1:
                raise InputError(f"has both {names[0]} and {names[1]}, each remapped to {topic}")
            return names[0]
        if self.namespace and topic == plain:
            return self._unmapped.get(f"{self.namespace}/{plain}")
        return self._unmapped.get(plain)

    def namespace_note(self, frame_prefix: str) -> str:
        """Return a note on the namespace, and on the `frame_prefix` that is removed, if any."""
        frames = f", and its frames without the prefix {frame_prefix}" if frame_prefix else ""
        return f"the log is read in the namespace /{self.namespace}{frames}"

    def remap_advice(self, topic: str) -> str:
        """Return a --remap to suggest for a `topic` that the log lacks, or ""."""
        plain = topic.lstrip("/")
        namespaces = sorted(self._namespaces_of(plain))
        return f"; try --remap /{namespaces[0]}/{plain}:={topic}" if namespaces else ""

    def _namespaces_of(self, topic: str) -> set[str]:
        ending = f"/{topic}"
        return {name.removesuffix(ending) for name in self._unmapped if name.endswith(ending)}
