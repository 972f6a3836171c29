"""Finds the problem's topics among those of a log: as they are, remapped, or in a namespace."""

from collections.abc import Collection, Iterable

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.state.remap import Remap, remap_name
from barrier_ros.state.sources.tf.tf_source import static_topic


class TopicNames:
    """A leading slash does not matter, except that only a name without one may be in a namespace.

    All such topics of the state must be in the same one, so that no two robots are mixed.
    """

    def __init__(self, held: Iterable[str], remap: Remap) -> None:
        self.namespace = ""
        self._held = {name.lstrip("/"): name for name in held}
        self._remapped: dict[str, list[str]] = {}
        # Whoever moves tf means its static links too.
        statics = {static_topic(old): static_topic(new) for old, new in remap.items()}
        for plain, name in list(self._held.items()):
            if (new := remap_name(remap, plain) or remap_name(statics, plain)) is not None:
                self._remapped.setdefault(new, []).append(name)
                del self._held[plain]

    def find_namespace(self, problem: Problem) -> None:
        topics = dict.fromkeys(str(v.topic) for v in problem.variables if v.topic)
        relative = [t for t in topics if not t.startswith("/") and t not in self._remapped]
        if all(topic in self._held for topic in relative):
            return
        namespaces = set.intersection(*(_holders(topic, self._held) for topic in relative))
        if len(namespaces) > 1:
            first, *_ = found = sorted(namespaces)
            raise InputError(
                f"has {relative[0]} in the namespaces {', '.join(found)};"
                f" choose one, as with --remap /{first}/:=/"
            )
        self.namespace = next(iter(namespaces), "")

    def name_in_log(self, topic: str) -> str | None:
        """The log's name for a topic of the problem."""
        plain = topic.lstrip("/")
        if names := self._remapped.get(plain):
            if len(names) > 1:
                raise InputError(
                    f"has both {' and '.join(names[:2])}, which are remapped to {topic}"
                )
            return names[0]
        if self.namespace and topic == plain:
            return self._held.get(f"{self.namespace}/{plain}")
        return self._held.get(plain)

    def namespace_note(self, frame_prefix: str) -> str:
        frames = f", and its frames without the prefix {frame_prefix}" * bool(frame_prefix)
        return f"is read in the namespace /{self.namespace}{frames}"

    def advice(self, topic: str) -> str:
        """For a topic that the log lacks."""
        plain = topic.lstrip("/")
        holders = sorted(_holders(plain, self._held))
        return f"; try --remap /{holders[0]}/{plain}:={topic}" if holders else ""


def _holders(topic: str, held: Collection[str]) -> set[str]:
    return {name.removesuffix(f"/{topic}") for name in held if name.endswith(f"/{topic}")}
