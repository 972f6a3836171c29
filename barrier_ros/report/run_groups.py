"""The account of every run, in groups that a reader can add up."""

from collections.abc import Iterator
from dataclasses import dataclass

from barrier_ros.certificate.certificate import Certificate, Outcome, RunRecord
from barrier_ros.findings.codes import Code
from barrier_ros.report.plot_helpers import BLUE, GREY, PURPLE, RED
from barrier_ros.report.run_traces import LineStyle
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.duplicates.fingerprint import UNKNOWN_LENGTH, unpack_fingerprints

KEPT = LineStyle("run that keeps the condition", BLUE, width=0.6, alpha=0.3)
USABLE = LineStyle("usable run", BLUE, width=0.6, alpha=0.3)
LEFT_OUT = LineStyle("run left out", GREY, dashes=":")
COMPRESSION = LineStyle("compression run", PURPLE, width=1.6)
VIOLATION = LineStyle("violating run", RED, width=0.9, alpha=0.6)
NAMED = LineStyle("run named in the cause", PURPLE, width=0.9, alpha=0.6)
PENS = (KEPT, USABLE, LEFT_OUT, NAMED, VIOLATION, COMPRESSION)

# Each group's title and meaning.
_REMARKABLE = {
    "named": ("Named in the cause", "the runs that the message above is about"),
    "discarded": ("Discarded", "violations, in the compression set; each raises ε"),
    "test violates": ("Test runs that violate", "each raises ε"),
    "fresh violates": ("Fresh runs that violate", "each raises ε"),
    "violation": ("Violations", "each would raise ε"),
    "aside violates": ("Set aside, and violating", "not part of the count behind ε"),
    "compression": ("Compression runs", "they shaped the barrier; each raises ε"),
    "left_out": ("Left out", "they start outside the initial set, so the claim is not about them"),
    "copy": ("Copies", "counted once, under another name"),
}
_GROUPS = {
    **_REMARKABLE,
    "checked": ("Checked", "they keep the condition without having shaped the barrier"),
    "test": ("Test runs that pass", "they keep the condition without having been trained on"),
    "fresh": (
        "Fresh runs that pass",
        "they keep the condition of a barrier that was frozen before",
    ),
    "made": ("Runs of the first certificate", "they made the barrier, and never count again"),
    "training": ("Training runs", "set aside to shape the barrier"),
    "warmup": ("Warm-up runs", "set aside to give training a start"),
    "estimation": ("Estimation runs", "set aside to estimate the dynamics"),
    "usable": ("Usable", "nothing is wrong with the recording itself"),
}


@dataclass(frozen=True, eq=False, slots=True)
class Line:
    name: str
    hash: str
    samples: int | None
    reason: str
    pen: LineStyle | None  # None: not drawn
    classified: ClassifiedRun | None  # an extension keeps only some

    @classmethod
    def of(
        cls, classified: ClassifiedRun, reason: str, code: Code | None, pen: LineStyle | None
    ) -> "Line":
        run = classified.run
        unsaid = classified.entered_unsafe and code is not Code.ENTERS_UNSAFE_SET
        remarks = filter(None, ("has a sample in an unsafe set" * unsaid, reason, *run.notes))
        return cls(
            run.name, run.content_hash, len(run.stamps_ns), "; ".join(remarks), pen, classified
        )


@dataclass(frozen=True)
class Group:
    title: str
    meaning: str
    lines: list[Line]
    in_n: bool
    in_k: bool
    needs_a_look: bool


def _judged(classified: ClassifiedRun, record: RunRecord) -> tuple[str, Line]:
    key: str = record.role
    pen = {"copy": None, "left_out": LEFT_OUT, "compression": COMPRESSION}.get(key, KEPT)
    if record.violates:
        pen = VIOLATION
        if not record.in_compression:
            key = "test violates" if record.counts_in_n else "aside violates"
    return key, Line.of(classified, record.reason, record.code, pen)


def _unjudged(classified: ClassifiedRun, named: bool) -> tuple[str, Line]:
    pen = {"usable": USABLE, "violation": VIOLATION, "left_out": LEFT_OUT}.get(classified.run_class)
    reasons = [classified.reason, str(classified.excess or "")]
    line = Line.of(
        classified,
        "; ".join(filter(None, reasons)),
        classified.code,
        NAMED if named and pen == USABLE else pen,
    )
    return "named" if named else classified.run_class, line


def _extended(outcome: Outcome, certificate: Certificate) -> Iterator[tuple[str, Line]]:
    assert certificate.extension and outcome.places is not None
    classified_runs = dict(zip(outcome.places, outcome.classified_runs, strict=True))
    entered = set(certificate.extension.entered)
    lengths = unpack_fingerprints(certificate.sketches, len(certificate.runs))["samples"].tolist()
    for place, (record, samples) in enumerate(zip(certificate.runs, lengths, strict=True)):
        key: str = record.role
        pen = LEFT_OUT if key == "left_out" else None
        if place < certificate.extension.made_from:
            key, pen = "made", None
        elif record.counts_in_n:
            key, pen = ("fresh violates", VIOLATION) if record.violates else ("fresh", KEPT)
        unsaid = place in entered and record.code is not Code.ENTERS_UNSAFE_SET
        reason = "has a sample in an unsafe set; " * unsaid + record.reason
        known = None if samples == UNKNOWN_LENGTH else samples
        yield key, Line(record.name, record.hash, known, reason, pen, classified_runs.get(place))


def groups_of(outcome: Outcome) -> list[Group]:
    """Every run is in exactly one."""
    certificate = outcome.certificate
    if certificate and certificate.extension:
        lines = _extended(outcome, certificate)
    elif certificate:
        lines = map(_judged, outcome.classified_runs, certificate.runs)
    else:
        named = set(outcome.failure.runs if outcome.failure else ())
        lines = (
            _unjudged(classified, classified.run.name in named)
            for classified in outcome.classified_runs
        )
    groups: dict[str, Group] = {}
    for index, (key, line) in enumerate(lines):
        if key not in groups:
            record = certificate and certificate.runs[index]
            counts = (record.counts_in_n, record.counts_in_k) if record else (False, False)
            groups[key] = Group(*_GROUPS[key], [], *counts, key in _REMARKABLE)
        groups[key].lines.append(line)
    return [groups[key] for key in _GROUPS if key in groups]
