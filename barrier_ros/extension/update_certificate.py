"""The same B, with ε from the runs that it has never seen."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.certificate.certificate import Certificate, Extension, RunRecord
from barrier_ros.compat.format_rules import FORMAT
from barrier_ros.errors import NoCertificate
from barrier_ros.extension.listing import Listing
from barrier_ros.extension.registry import Entry
from barrier_ros.findings.remedies import Remedy
from barrier_ros.problem.model import Copies
from barrier_ros.runs.duplicates.fingerprint import (
    FINGERPRINT,
    UNKNOWN_LENGTH,
    Fingerprints,
    pack_fingerprints,
    unpack_fingerprints,
)
from barrier_ros.stats.anytime_bound import anytime_bound


@dataclass(frozen=True, eq=False)
class Extended:
    certificate: Certificate  # with the frames and the warnings that it had
    places: Sequence[int]  # of each run that was handed in, in `certificate.runs`
    namesakes: Sequence[str]  # new runs that are named as listed ones of which there is no sketch


def _listed(certificate: Certificate, as_made: Iterable[tuple[str, Fingerprints]]) -> list[Entry]:
    extension, records = certificate.extension, certificate.runs
    made_from = extension.made_from if extension else len(records)
    entries = [
        Entry(record if extension else _as_maker(record), sketch, listed=True)
        for record, sketch in zip(records, _with_found(certificate, as_made), strict=True)
    ]
    for entry in entries[:made_from]:
        entry.made_it = True
    for index in extension.entered if extension else ():
        entries[index].entered = True
    for index, original in find_originals(records).items():
        entries[index].original = entries[original]
    return entries


def _as_maker(record: RunRecord) -> RunRecord:
    return record if record.violates is None else replace(record, role="training")


def find_originals(records: Sequence[RunRecord]) -> dict[int, int]:
    """For each copy, the run that counts in its place, where its reason leads to one."""
    if not (copies := [index for index, record in enumerate(records) if record.role == "copy"]):
        return {}
    named: dict[str | None, int] = {record.name: index for index, record in enumerate(records)}
    found = {}
    for index in copies:
        at, passed = index, {index}
        while (
            records[at].role == "copy"
            and (at := named.get(records[at].duplicate_of, at)) not in passed
        ):
            passed.add(at)
        if records[at].violates is not None:
            found[index] = at
    return found


def _with_found(
    certificate: Certificate, as_made: Iterable[tuple[str, Fingerprints]]
) -> Fingerprints:
    """Format 1 has no sketches, so they are taken from its runs when those come by."""
    sketches = unpack_fingerprints(certificate.sketches, len(certificate.runs))
    lacking, known = defaultdict(list), set()
    for index, (record, sketch) in enumerate(zip(certificate.runs, sketches, strict=True)):
        if sketch["samples"] == UNKNOWN_LENGTH:
            lacking[record.hash].append(index)
        else:
            known.add((record.hash, int(sketch["start_ns"])))
    for digest, sketch in as_made if lacking else ():
        if lacking.get(digest) and (digest, int(sketch["start_ns"])) not in known:
            sketches[lacking[digest].pop(0)] = sketch
    return sketches


def extended(
    certificate: Certificate,
    handed: Sequence[Entry],
    as_made: Iterable[tuple[str, Fingerprints]] = (),
    copies: Copies | None = None,
) -> Extended:
    """`as_made` has the hashes and sketches of runs as the certificate's format read them."""
    problem, listed = certificate.problem.current, _listed(certificate, as_made)
    before = certificate.extension or Extension(len(listed), certificate.epsilon, (), ())
    listing = Listing(problem, listed, copies)
    listing.add(handed)
    entries = [*listed, *(entry for entry in handed if entry not in listing.known)]
    records = tuple(entry.record for entry in entries)
    n, k = sum(r.counts_in_n for r in records), sum(r.counts_in_k for r in records)
    if not n:
        raise _nothing_fresh(len(handed), records[len(listed) :])
    entered = tuple(i for i, e in enumerate(entries) if e.entered and e.record.counts_in_n)
    looks = before.looks if before.looks[-1:] == ((n, k),) else (*before.looks, (n, k))
    result = replace(
        certificate,
        epsilon=anytime_bound(k, n, 1 - problem.confidence),
        n=n,
        k=k,
        runs=records,
        sampled_entries=len(entered),
        sketches=pack_fingerprints(np.array([entry.sketch for entry in entries], FINGERPRINT)),
        extension=replace(before, looks=looks, entered=entered),
        format=FORMAT,
    )
    places = {entry: place for place, entry in enumerate(entries)}
    unsketched = {entry.stem for entry in listed if entry.samples == UNKNOWN_LENGTH}
    added = (entry for entry in entries[len(listed) :] if entry.record.counts_in_n)
    return Extended(
        result,
        [places[listing.known.get(entry, entry)] for entry in handed],
        [entry.record.name for entry in added if unsketched and entry.stem in unsketched],
    )


def _nothing_fresh(handed: int, added: Sequence[RunRecord]) -> NoCertificate:
    outside = [record.name for record in added if record.role == "left_out"]
    return NoCertificate(
        f"there is no fresh run to count: the certificate has seen {handed - len(outside):,} of "
        f"the {handed:,}, and {len(outside):,} start outside its initial set",
        Remedy.FRESH_RUNS(),
        outside,
        spends_runs=False,
    )
