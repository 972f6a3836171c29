"""The Certificate, the runs that it lists, and the outcome of an attempt to make one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat

import numpy as np

from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.compat.format_rules import FORMAT
from barrier_ros.errors import NoCertificate
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.warnings import CertificateWarning, WarningCode
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.stats.independence import Dependence, Independence
from barrier_ros.stats.run_table import RunTable
from barrier_ros.stats.split import Role


@dataclass(frozen=True, slots=True)
class RunRecord:
    """A run as a certificate lists it."""

    name: str
    hash: str
    role: Role
    violates: bool | None  # None for a run that is left out or a copy
    finding: Finding | None = None
    id: str = ""  # as `Run.id`
    replaced_goals: int = 0  # as in `Run`

    @property
    def reason(self) -> str:
        """The finding's sentence, which follows the run's name. It is empty without a finding."""
        return self.finding.text if self.finding else ""

    @property
    def code(self) -> Code | None:
        """The finding's code, if there is a finding."""
        return self.finding.code if self.finding else None

    @property
    def duplicate_of(self) -> str | None:
        """The name of the run that this one duplicates, if it is a duplicate."""
        if self.finding and self.finding.code in (Code.DUPLICATE, Code.NEAR_DUPLICATE):
            return str(self.finding.details.get("name"))
        return None

    @property
    def in_compression(self) -> bool:
        """Whether the run is in the compression set, which includes discarded runs."""
        return self.role in ("compression", "discarded")

    @property
    def first_role(self) -> Role:
        """The run's role before the compression set was formed."""
        return "checked" if self.in_compression else self.role

    @property
    def counts_in_n(self) -> bool:
        """Whether the run is one of the n runs of the risk bound."""
        return self.first_role in ("checked", "test")

    @property
    def counts_in_k(self) -> bool:
        """Whether the run is one of the k runs that raise the risk bound."""
        return self.in_compression or (self.role == "test" and bool(self.violates))


def listed_independence(
    dependence: Dependence, records: Sequence[RunRecord], *, extended: bool
) -> Independence:
    """Return what ε assumes about `records`, whose counted runs have this `dependence`."""
    counted = [record for record in records if record.violates is not None]
    in_n = np.array([record.counts_in_n for record in counted])
    in_k = np.array([record.counts_in_k for record in counted])
    skipped = np.array([record.role == "skipped" for record in counted])
    return dependence.independence(in_n, in_k, ~in_n & ~skipped, extended=extended)


def listed_dependence(
    problem: Problem, records: Sequence[RunRecord], table: RunTable
) -> Dependence:
    """Return the dependence of the counted runs among `records`, which are the rows of `table`."""
    return Dependence(problem, table[[record.violates is not None for record in records]])


@dataclass(frozen=True)
class Extension:
    """The history of a certificate whose ε comes from runs recorded after its barrier."""

    made_from: int  # how many runs, at the start of the list, the first certificate listed
    first_epsilon: float  # the first certificate's bound
    looks: tuple[tuple[int, int], ...]  # n and k after each extension
    entered: tuple[int, ...]  # the list indices of the fresh runs with an unsafe sample


@dataclass(frozen=True, eq=False)
class Certificate(BoundedBarrier):
    """A barrier with its proved bounds, and the risk bound ε that k of n runs give."""

    problem: Problem  # with estimated dynamics filled in
    epsilon: float
    n: int
    k: int
    runs: tuple[RunRecord, ...]
    sampled_entries: int  # counted runs with a sample in an unsafe set
    frames: Mapping[str, str] = field(default_factory=dict)  # topic: its header.frame_id
    environment: Mapping[str, str] = field(default_factory=dict)  # what decides the rounding
    warnings: tuple[str, ...] = ()
    bodies: Mapping[str, str] = field(default_factory=dict)  # as `Run.bodies`
    sketches: bytes = field(default=b"", repr=False)  # packed fingerprints of `runs`
    extension: Extension | None = None
    # The format of the file. In an extension, `problem.format` is that of the first certificate.
    format: int = FORMAT
    warning_codes: tuple[WarningCode, ...] = ()  # one for each of `warnings`
    independence: Independence | None = (
        None  # None in format 1 and 2, which assume independent runs
    )
    run_table: bytes = field(default=b"", repr=False)  # packed, with a row for each of `runs`
    unlisted_replaced_goals: int = 0  # in the runs that `load_without_runs` has dropped

    @property
    def confidence(self) -> float:
        """The confidence level at which the risk bound holds."""
        return self.problem.confidence

    @property
    def bound_counts(self) -> tuple[int, int]:
        """The k and n that `epsilon_for` turns into ε. Under `group` they count groups."""
        return (self.independence or Independence()).counts(self.k, self.n)

    @property
    def coded_warnings(self) -> list[CertificateWarning]:
        """The warnings with their codes. Text that was added without a code has OTHER."""
        codes = chain(self.warning_codes, repeat(WarningCode.OTHER))
        return list(map(CertificateWarning, codes, self.warnings))

    def with_warnings(self, warnings: Sequence[CertificateWarning]) -> "Certificate":
        """Return this certificate with these `warnings` in place of its own."""
        codes = tuple(warning.code for warning in warnings)
        return replace(self, warnings=tuple(w.text for w in warnings), warning_codes=codes)

    @property
    def replaced_goals(self) -> int:
        """How many goals a newer one pre-empted, in the counted runs or else the fresh ones."""
        return self.unlisted_replaced_goals + sum(
            run.replaced_goals
            for run in self.runs
            if (run.counts_in_n if self.extension else run.violates is not None)
        )

    @property
    def compression(self) -> tuple[str, ...]:
        """The names of the compression set, discarded runs included. Empty under `holdout`."""
        return tuple(run.name for run in self.runs if run.in_compression)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The classified runs, with either a certificate or the reason why there is none."""

    problem: Problem
    classified_runs: tuple[
        ClassifiedRun, ...
    ]  # every run given, in the order of `certificate.runs`
    certificate: Certificate | None = None
    failure: NoCertificate | None = None
    # An extension keeps only some classified runs. These are their indices in `certificate.runs`.
    places: tuple[int, ...] | None = None
    notes: Counter[str] = field(default_factory=Counter)  # the reader's notes on all runs
