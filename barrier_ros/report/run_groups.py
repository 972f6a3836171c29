"""The account of every run, in groups that a reader can add up."""

from dataclasses import dataclass

from barrier_ros.certificate.contents import Outcome, RunRecord
from barrier_ros.report.drawing import BLUE, GREY, PURPLE, RED
from barrier_ros.report.traces import Pen
from barrier_ros.runs.accounting import Account

KEPT = Pen("run that keeps the condition", BLUE, width=0.6, alpha=0.3)
USABLE = Pen("usable run", BLUE, width=0.6, alpha=0.3)
LEFT_OUT = Pen("run left out", GREY, dashes=":")
COMPRESSION = Pen("compression run", PURPLE, width=1.6)
VIOLATION = Pen("violating run", RED, width=0.9, alpha=0.6)
NAMED = Pen("run named in the cause", PURPLE, width=0.9, alpha=0.6)
PENS = (KEPT, USABLE, LEFT_OUT, NAMED, VIOLATION, COMPRESSION)

# Each group's title and meaning.
_REMARKABLE = {
    "named": ("Named in the cause", "the runs that the message above is about"),
    "discarded": ("Discarded", "violations, in the compression set; each raises ε"),
    "test violates": ("Test runs that violate", "each raises ε"),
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
    "training": ("Training runs", "set aside to shape the barrier"),
    "warmup": ("Warm-up runs", "set aside to give training a start"),
    "estimation": ("Estimation runs", "set aside to estimate the dynamics"),
    "usable": ("Usable", "nothing is wrong with the recording itself"),
}


@dataclass(frozen=True, eq=False)
class Line:
    account: Account
    reason: str
    pen: Pen | None  # None: not drawn


@dataclass(frozen=True)
class Group:
    title: str
    meaning: str
    lines: list[Line]
    in_n: bool
    in_k: bool
    needs_a_look: bool


def _judged(account: Account, record: RunRecord) -> tuple[str, Line]:
    key: str = record.role
    pen = {"copy": None, "left_out": LEFT_OUT, "compression": COMPRESSION}.get(key, KEPT)
    if record.violates:
        pen = VIOLATION
        if not record.in_compression:
            key = "test violates" if record.counts_in_n else "aside violates"
    return key, Line(account, record.reason, pen)


def _unjudged(account: Account, named: bool) -> tuple[str, Line]:
    pen = {"usable": USABLE, "violation": VIOLATION, "left_out": LEFT_OUT}.get(account.standing)
    reasons = [account.reason, str(account.excess or "")]
    line = Line(
        account, "; ".join(filter(None, reasons)), NAMED if named and pen == USABLE else pen
    )
    return "named" if named else account.standing, line


def groups_of(outcome: Outcome) -> list[Group]:
    """Every run is in exactly one."""
    groups: dict[str, Group] = {}
    named = set(outcome.failure.runs if outcome.failure else ())
    for index, account in enumerate(outcome.accounts):
        if outcome.certificate:
            record = outcome.certificate.runs[index]
            (key, line), counts = _judged(account, record), (record.counts_in_n, record.counts_in_k)
        else:
            (key, line), counts = _unjudged(account, account.run.name in named), (False, False)
        if key not in groups:
            groups[key] = Group(*_GROUPS[key], [], *counts, key in _REMARKABLE)
        groups[key].lines.append(line)
    return [groups[key] for key in _GROUPS if key in groups]
