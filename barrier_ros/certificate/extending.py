"""The same B, with ε from the runs that it has never seen."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.certificate.anytime import anytime_bound
from barrier_ros.certificate.contents import Certificate, Extension, RunRecord
from barrier_ros.certificate.listing import Entry, Listing
from barrier_ros.errors import NoCertificate
from barrier_ros.problem.model import Copies
from barrier_ros.reasons import Remedy, Why
from barrier_ros.runs.sketch import UNKNOWN, Sketches, packed, unpacked


@dataclass(frozen=True, eq=False)
class Extended:
    certificate: Certificate  # with the frames and the warnings that it had
    places: Sequence[int]  # of each run that was handed in, in `certificate.runs`


def _listed(certificate: Certificate) -> list[Entry]:
    if not (extension := certificate.extension):
        return [Entry(_as_maker(record)) for record in certificate.runs]
    entries = [Entry(record) for record in certificate.runs]
    for index in extension.entered:
        entries[index].entered = True
    for index, original in originals(certificate.runs).items():
        if index >= extension.made_from:
            entries[index].original = entries[original]
    return entries


def _as_maker(record: RunRecord) -> RunRecord:
    return record if record.violates is None else replace(record, role="training")


def originals(records: Sequence[RunRecord]) -> dict[int, int]:
    """For each copy, the run that counts in its place, where its reason leads to one."""
    if not (copies := [index for index, record in enumerate(records) if record.role == "copy"]):
        return {}
    named: dict[str, int] = {
        why(name=record.name): index
        for index, record in enumerate(records)
        for why in (Why.COPY, Why.ROUNDED_COPY)
    }
    found = {}
    for index in copies:
        at, passed = index, {index}
        while (
            records[at].role == "copy" and (at := named.get(records[at].reason, at)) not in passed
        ):
            passed.add(at)
        if records[at].violates is not None:
            found[index] = at
    return found


def _with_found(certificate: Certificate, as_made: Iterable[tuple[str, Sketches]]) -> Sketches:
    """Format 1 has no sketches, so they are taken from its runs when those come by."""
    sketches = unpacked(certificate.sketches, len(certificate.runs))
    lacking, known = defaultdict(list), set()
    for index, (record, sketch) in enumerate(zip(certificate.runs, sketches, strict=True)):
        if sketch["samples"] == UNKNOWN:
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
    sketches: Sketches,
    as_made: Iterable[tuple[str, Sketches]] = (),
    copies: Copies | None = None,
) -> Extended:
    """`as_made` has the hashes and sketches of runs as the certificate's format read them."""
    listed, problem = len(certificate.runs), certificate.problem
    before = certificate.extension or Extension(listed, certificate.epsilon, (), ())
    listing = Listing(
        [*_listed(certificate), *handed],
        np.concatenate([_with_found(certificate, as_made), sketches]),
        listed,
        before.made_from,
    )
    listing.settle(copies or problem.copies, vouched=copies is not None)
    kept = [index for index in range(len(listing.entries)) if index not in listing.known]
    entries = [listing.entries[index] for index in kept]
    records = tuple(entry.record for entry in entries)
    n, k = sum(r.counts_in_n for r in records), sum(r.counts_in_k for r in records)
    if not n:
        raise _nothing_fresh(len(handed), records[listed:])
    entered = tuple(i for i, e in enumerate(entries) if e.entered and e.record.counts_in_n)
    looks = before.looks if before.looks[-1:] == ((n, k),) else (*before.looks, (n, k))
    result = replace(
        certificate,
        epsilon=anytime_bound(k, n, 1 - problem.confidence),
        n=n,
        k=k,
        runs=records,
        sampled_entries=len(entered),
        sketches=packed(listing.sketches[kept]),
        extension=replace(before, looks=looks, entered=entered),
    )
    places: Mapping[int, int] = {index: place for place, index in enumerate(kept)} | listing.known
    return Extended(result, [places[index] for index in range(listed, len(listing.entries))])


def _nothing_fresh(handed: int, added: Sequence[RunRecord]) -> NoCertificate:
    outside = [record.name for record in added if record.role == "left_out"]
    return NoCertificate(
        f"there is no fresh run to count: the certificate has seen {handed - len(outside):,} of "
        f"the {handed:,}, and {len(outside):,} start outside its initial set",
        Remedy.FRESH_RUNS(),
        outside,
        spends_runs=False,
    )
