"""Surveys as text for a terminal."""

from collections.abc import Iterator, Sequence

from barrier_ros.inspect.summary import FieldSummary, LogSummary, Stream, TransformSummary
from barrier_ros.inspect.tf_tree import draw_tree
from barrier_ros.text import counted


def printable(text: str) -> str:
    """Text from a log, unable to move a terminal's cursor or to end a comment's line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def describe(surveys: Sequence[LogSummary]) -> str:
    """One log in full. Of several, a line each, then the first in full."""
    lines: list[str] = []
    readable = [survey for survey in surveys if not survey.error]
    if len(surveys) > 1:
        lines += [f"{len(surveys):,} logs", *(f"  {_headline(survey)}" for survey in surveys), ""]
        lines += _frozen(readable)
    if readable:
        lines += _in_full(readable[0])
    return "\n".join(map(printable, lines))


def _frozen(surveys: Sequence[LogSummary]) -> list[str]:
    held = {s.path: [t for stream in s.streams for t in stream.frozen.values()] for s in surveys}
    longest = {path: max(times_s) for path, times_s in held.items() if times_s}
    if not longest:
        return []
    path = max(longest, key=longest.__getitem__)
    logs = f"{counted(len(longest), 'log')} hold{'s' * (len(longest) == 1)}"
    return [
        f"note: {logs} one value for {longest[path]:.3g} s at most, "
        f"bit for bit, such as {path}; if a sensor was lost, set max_frozen",
        "",
    ]


def _headline(survey: LogSummary) -> str:
    if survey.error:
        return survey.error
    count = sum(stream.count for stream in survey.streams)
    if survey.kind == "bag":
        parts = ["bag", counted(len(survey.streams), "topic"), counted(count, "message")]
    else:
        parts = [survey.streams[0].type, counted(count, "row")]
        parts += [counted(survey.runs, "run")] if survey.runs and survey.runs > 1 else []
    if duration_s := max((stream.duration_s or 0 for stream in survey.streams), default=0):
        parts.append(f"{duration_s:.6g} s")
    return f"{survey.path}: {', '.join(parts)}"


def _in_full(survey: LogSummary) -> Iterator[str]:
    yield _headline(survey)
    yield from (f"  note: {note}" for note in survey.notes)
    for stream in survey.streams:
        yield ""
        facts = _timing(survey, stream)
        if survey.kind == "bag":
            yield f"{stream.name}  {stream.type}"
            facts.insert(0, counted(stream.count, "message"))
        if facts:
            yield f"  {', '.join(facts)}"
        yield from (f"  note: {note}" for note in stream.notes)
        # The tree says more of tf than hundreds of numbers would.
        if stream.fields and not stream.links:
            yield from _field_lines(stream, "field" if survey.kind == "bag" else "column")
    trees: dict[str, list[TransformSummary]] = {}
    for stream in survey.streams:
        if stream.links:
            trees.setdefault(stream.name.removesuffix("_static"), []).extend(stream.links)
    for topic, links in trees.items():
        yield from ("", f"The frames of {topic}, for a variable's tf: {{parent, child}}")
        yield from (f"  {line}" for line in draw_tree(links))


def _timing(survey: LogSummary, stream: Stream) -> list[str]:
    facts = []
    if stream.rate_hz:
        facts += [f"{stream.rate_hz:.4g} Hz", f"longest step {stream.longest_step_s:.3g} s"]
    if stream.time:
        unit = f" in {survey.time_unit}" if survey.time_unit else ""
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
