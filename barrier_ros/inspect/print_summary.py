"""Formats the summaries of logs as text for a terminal."""

from collections.abc import Iterator, Sequence

from barrier_ros.inspect.summary import FieldSummary, LogSummary, Stream, TransformSummary
from barrier_ros.inspect.tf_tree import draw_tree
from barrier_ros.text import counted


def printable(text: str) -> str:
    """Return `text` with control characters escaped, so that a log cannot move the cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def format_summaries(summaries: Sequence[LogSummary]) -> str:
    """Return a line for each of several `summaries`, and the first readable one in full."""
    lines: list[str] = []
    readable = [summary for summary in summaries if not summary.error]
    if len(summaries) > 1:
        lines += [f"{len(summaries):,} logs", *(f"  {_headline(each)}" for each in summaries), ""]
        lines += _frozen_note(readable)
    if readable:
        lines += _in_full(readable[0])
    return "\n".join(map(printable, lines))


def _frozen_note(summaries: Sequence[LogSummary]) -> list[str]:
    held = {s.path: [t for stream in s.streams for t in stream.frozen.values()] for s in summaries}
    longest = {path: max(times_s) for path, times_s in held.items() if times_s}
    if not longest:
        return []
    path = max(longest, key=longest.__getitem__)
    return [
        f"note: in {counted(len(longest), 'log')} a value is exactly constant, for up to "
        f"{longest[path]:.3g} s in {path}; if a sensor froze, set max_frozen",
        "",
    ]


def _headline(summary: LogSummary) -> str:
    if summary.error:
        return summary.error
    count = sum(stream.count for stream in summary.streams)
    if summary.kind == "bag":
        parts = ["bag", counted(len(summary.streams), "topic"), counted(count, "message")]
    else:
        parts = [summary.streams[0].type, counted(count, "row")]
        if summary.runs and summary.runs > 1:
            parts.append(counted(summary.runs, "run"))
    if duration_s := max((stream.duration_s or 0 for stream in summary.streams), default=0):
        parts.append(f"{duration_s:.6g} s")
    return f"{summary.path}: {', '.join(parts)}"


def _in_full(summary: LogSummary) -> Iterator[str]:
    yield _headline(summary)
    yield from (f"  note: {note}" for note in summary.notes)
    for stream in summary.streams:
        yield ""
        facts = _timing(summary, stream)
        if summary.kind == "bag":
            yield f"{stream.name}  {stream.type}"
            facts.insert(0, counted(stream.count, "message"))
        if facts:
            yield f"  {', '.join(facts)}"
        yield from (f"  note: {note}" for note in stream.notes)
        # A tf topic is shown as a tree below, in place of hundreds of fields.
        if stream.fields and not stream.links:
            yield from _field_lines(stream, "field" if summary.kind == "bag" else "column")
    trees: dict[str, list[TransformSummary]] = {}
    for stream in summary.streams:
        if stream.links:
            trees.setdefault(stream.name.removesuffix("_static"), []).extend(stream.links)
    for topic, transforms in trees.items():
        yield from ("", f"Frames on {topic} (a variable selects two with tf: {{parent, child}})")
        yield from (f"  {line}" for line in draw_tree(transforms))


def _timing(summary: LogSummary, stream: Stream) -> list[str]:
    facts = []
    if stream.rate_hz:
        facts += [f"{stream.rate_hz:.4g} Hz", f"longest step {stream.longest_step_s:.3g} s"]
    if stream.time:
        unit = f" in {summary.time_unit}" if summary.time_unit else ""
        facts.append(f"time: {stream.time}{unit}")
    if stream.frame:
        facts.append(f"frame: {stream.frame}")
    if len(stream.child_frames) == 1 and (child := next(iter(stream.child_frames))):
        facts.append(f"child frame: {child}")
    return facts


def _field_lines(stream: Stream, heading: str) -> Iterator[str]:
    width = min(max(len(heading), *(len(each.name) for each in stream.fields)), 60)
    yield f"    {heading:<{width}} {'min':>15} {'max':>15} {'last':>15}"
    for each in stream.fields:
        numbers = " ".join(f"{_number(value):>15}" for value in (each.min, each.max, each.last))
        yield f"    {each.name:<{width}} {numbers}{_remarks(stream, each)}"


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.6f}".rstrip("0").rstrip(".") if 1e-3 <= abs(value) < 1e9 else f"{value:.6g}"


def _remarks(stream: Stream, field: FieldSummary) -> str:
    remarks = [counted(field.count, "value")] if field.count != stream.count else []
    remarks += [f"{field.not_finite:,} not finite"] if field.not_finite else []
    return f"  ({', '.join(remarks)})" if remarks else ""
