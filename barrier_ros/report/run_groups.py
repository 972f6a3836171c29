"""Sorts the runs into the groups of the report's tables, whose counts add up to n and k."""

from collections.abc import Iterator
from dataclasses import dataclass

from barrier_ros.certificate.certificate import Certificate, Outcome, RunRecord
from barrier_ros.findings.codes import Code
from barrier_ros.report.plot_helpers import BLUE, GREY, PURPLE, RED
from barrier_ros.report.run_traces import LineStyle
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.duplicates.fingerprint import UNKNOWN_LENGTH, unpack_fingerprints

PASSING = LineStyle("run that meets the condition", BLUE, width=0.6, alpha=0.3)
USABLE = LineStyle("usable run", BLUE, width=0.6, alpha=0.3)
LEFT_OUT = LineStyle("run left out", GREY, dashes=":")
COMPRESSION = LineStyle("compression run", PURPLE, width=1.6)
VIOLATION = LineStyle("violating run", RED, width=0.9, alpha=0.6)
NAMED = LineStyle("run named in the cause", PURPLE, width=0.9, alpha=0.6)
HEALTHY_STYLES = (PASSING, USABLE)
STYLES = (*HEALTHY_STYLES, LEFT_OUT, NAMED, VIOLATION, COMPRESSION)  # Later ones are drawn on top.

# These give each group's title and meaning, in the order of the report.
_GROUPS_TO_REVIEW = {
    "named": ("Named in the cause", "The message above is about these runs."),
    "discarded": ("Discarded", "These violations are in the compression set. Each raises ε."),
    "test violates": ("Test runs with a violation", "Each raises ε."),
    "fresh violates": ("Fresh runs with a violation", "Each raises ε."),
    "violation": ("Violations", "Each would raise ε."),
    "aside violates": ("Violations among the runs set aside", "They do not count towards ε."),
    "compression": ("Compression runs", "They shaped the barrier. Each raises ε."),
    "left_out": ("Left out", "They start outside the initial set, so the claim excludes them."),
    "copy": ("Duplicates", "Each is counted once, under another name."),
}
_GROUPS = {
    **_GROUPS_TO_REVIEW,
    "checked": ("Checked", "They meet the condition, and did not shape the barrier."),
    "test": ("Test runs that pass", "They meet the condition, and were not used for training."),
    "fresh": ("Fresh runs that pass", "They meet the condition of a barrier fixed beforehand."),
    "made": ("Runs of the first certificate", "They made the barrier, and do not count again."),
    "training": ("Training runs", "They were set aside to train the barrier."),
    "warmup": ("Warm-up runs", "They were set aside to initialise the training."),
    "estimation": ("Estimation runs", "They were set aside to estimate the dynamics."),
    "skipped": ("Skipped runs", "Each is chained to a run that training could use."),
    "usable": ("Usable", "Nothing is wrong with these recordings."),
}


@dataclass(frozen=True, eq=False, slots=True)
class RunRow:
    """One run in the report's tables."""

    name: str
    hash: str
    samples: int | None
    remark: str
    style: LineStyle | None  # None if the run is not drawn
    classified: ClassifiedRun | None  # An extension keeps this for some runs only.


@dataclass(frozen=True)
class RunGroup:
    """Runs that play the same role, and whether they count in n and in k."""

    title: str
    meaning: str
    rows: list[RunRow]
    in_n: bool
    in_k: bool
    needs_review: bool


def group_runs(outcome: Outcome) -> list[RunGroup]:
    """Return the groups of the runs in `outcome`. Every run is in exactly one."""
    certificate = outcome.certificate
    if certificate and certificate.extension:
        rows = _extension_rows(outcome, certificate)
    elif certificate:
        rows = map(_certified_row, outcome.classified_runs, certificate.runs)
    else:
        named = set(outcome.failure.runs if outcome.failure else ())
        rows = (_uncertified_row(c, c.run.name in named) for c in outcome.classified_runs)
    groups: dict[str, RunGroup] = {}
    for index, (key, row) in enumerate(rows):
        if key not in groups:
            record = certificate and certificate.runs[index]
            counts = (record.counts_in_n, record.counts_in_k) if record else (False, False)
            groups[key] = RunGroup(*_GROUPS[key], [], *counts, key in _GROUPS_TO_REVIEW)
        groups[key].rows.append(row)
    return [groups[key] for key in _GROUPS if key in groups]


def _remark(entered_unsafe: bool, code: Code | None, *reasons: str) -> str:
    if entered_unsafe and code is not Code.ENTERS_UNSAFE_SET:
        reasons = ("has a sample in an unsafe set", *reasons)
    return "; ".join(filter(None, reasons))


def _row(each: ClassifiedRun, style: LineStyle | None, code: Code | None, *reasons: str) -> RunRow:
    run, remark = each.run, _remark(each.entered_unsafe, code, *reasons, *each.run.notes)
    return RunRow(run.name, run.content_hash, len(run.stamps_ns), remark, style, each)


def _certified_row(classified: ClassifiedRun, record: RunRecord) -> tuple[str, RunRow]:
    key: str = record.role
    style = {"copy": None, "left_out": LEFT_OUT, "compression": COMPRESSION}.get(key, PASSING)
    if record.violates:
        style = VIOLATION
        if not record.in_compression:
            key = "test violates" if record.counts_in_n else "aside violates"
    return key, _row(classified, style, record.code, record.reason)


def _uncertified_row(classified: ClassifiedRun, named: bool) -> tuple[str, RunRow]:
    styles = {"usable": NAMED if named else USABLE, "violation": VIOLATION, "left_out": LEFT_OUT}
    reasons = classified.reason, str(classified.excess or "")
    row = _row(classified, styles.get(classified.run_class), classified.code, *reasons)
    return "named" if named else classified.run_class, row


def _extension_rows(outcome: Outcome, certificate: Certificate) -> Iterator[tuple[str, RunRow]]:
    assert certificate.extension and outcome.places is not None
    classified = dict(zip(outcome.places, outcome.classified_runs, strict=True))
    entered = set(certificate.extension.entered)
    lengths = unpack_fingerprints(certificate.sketches, len(certificate.runs))["samples"].tolist()
    for index, (record, length) in enumerate(zip(certificate.runs, lengths, strict=True)):
        key: str = record.role
        style = LEFT_OUT if key == "left_out" else None
        if index < certificate.extension.made_from:
            key, style = "made", None
        elif record.counts_in_n:
            key, style = ("fresh violates", VIOLATION) if record.violates else ("fresh", PASSING)
        remark = _remark(index in entered, record.code, record.reason)
        samples = None if length == UNKNOWN_LENGTH else length
        yield key, RunRow(record.name, record.hash, samples, remark, style, classified.get(index))
