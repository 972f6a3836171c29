"""A run in a certificate's list, while fresh runs are added to it."""

import re
from dataclasses import dataclass, replace

from barrier_ros.certificate.certificate import RunRecord
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.runs.duplicates.fingerprint import UNKNOWN_LENGTH, Fingerprints, rounding_of
from barrier_ros.runs.duplicates.match_runs import FINER
from barrier_ros.runs.run import Run

# How a run looks while it is still being recorded.
BREAKS_OFF = (
    Code.ENDS_EARLY,
    Code.ENDS_BEFORE_GOAL,
    Code.TRUNCATED_ROW,
    Code.CONTINUES_IN_OTHER_LOG,
)
# Reading adds these to a name, as the logs and the runs beside it require.
_ADDED_TO_A_NAME = re.compile(r"^.*/|(-0*1|_[01])?(~\d+)*$|(?<=-)0+(?=\d+(~\d+)*$)")


@dataclass(slots=True, eq=False)
class Entry:
    record: RunRecord
    sketch: Fingerprints
    entered: bool = False  # it has a sample in an unsafe set
    run: Run | None = None  # its samples as logged, if it is at hand
    source: str = ""  # and its log
    listed: bool = False  # before now
    made_it: bool = False  # the first certificate listed it
    original: "Entry | None" = None  # of a copy

    @property
    def stem(self) -> str:
        return _ADDED_TO_A_NAME.sub("", self.record.name)

    @property
    def identity(self) -> tuple[str, int | None]:
        known = self.sketch["samples"] != UNKNOWN_LENGTH
        return self.record.hash, int(self.sketch["start_ns"]) if known else None

    @property
    def samples(self) -> int:
        return int(self.sketch["samples"])

    @property
    def root(self) -> "Entry":
        entry = self
        while entry.original:
            entry = entry.original
        return entry

    def has_reason(self, *codes: Code) -> bool:
        return self.record.code in codes

    def outlasts(self, other: "Entry") -> bool:
        longer = self.sketch["span_ns"] > other.sketch["span_ns"]
        return self.samples > other.samples and bool(longer)

    def only_lacks(self, original: "Entry") -> bool:
        """Whether this copy violates only for the samples or the digits that it has lost."""
        if self.samples < original.samples and self.has_reason(*BREAKS_OFF, Code.GAP):
            return True
        coarser = (rounding_of(self.sketch) > FINER * rounding_of(original.sketch)).any()
        return bool(coarser) and self.has_reason(Code.BREAKS_CONDITION)

    def charge(self, witness: "Entry") -> None:
        """What one recording of a run shows, another cannot undo."""
        self.entered |= witness.entered
        if witness.record.violates and not self.record.violates:
            self.record = replace(self.record, violates=True, finding=witness.record.finding)

    def become_copy(self, original: "Entry") -> None:
        code = Code.DUPLICATE if self.record.hash == original.record.hash else Code.NEAR_DUPLICATE
        finding = Finding.of(code, name=original.record.name)
        self.record = replace(self.record, role="copy", violates=None, finding=finding)
        self.original, self.entered = original, False
