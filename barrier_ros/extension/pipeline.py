"""From a certificate and fresh runs to the certificate that counts them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.barrier.set_bounds import find_unproved_bound
from barrier_ros.certificate.certificate import Certificate, Outcome
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.compat.format_rules import RULES
from barrier_ros.diagnostics.warnings import find_warnings
from barrier_ros.errors import InputError, Refusal
from barrier_ros.extension.evaluate_batch import EvaluatedBatch
from barrier_ros.extension.registry import Entry
from barrier_ros.extension.update_certificate import extended
from barrier_ros.findings.remedies import Remedy
from barrier_ros.problem.model import Copies
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.consistency import common_bodies, common_frames
from barrier_ros.runs.run import Run

_READ_AS_FORMAT_1 = (
    "Runs were read by the rules of format 1, which overlook lost sensors and split recordings, so "
    "ε may be too small. Give `extend` the logs' paths instead."
)
_ABOVE_RISK = "ε is above the risk that the problem accepts"


def refuse_unproved(certificate: Certificate) -> None:
    if bound := find_unproved_bound(certificate.problem, certificate):
        raise InputError(f"the certificate's bounds on B do not hold: {bound}; run verify")


def extend_certificate(
    certificate: Certificate, handed: EvaluatedBatch, copies: Copies | None
) -> Outcome:
    parts = zip(
        handed.fresh, np.concatenate(handed.sketches), handed.whole, handed.ends, strict=True
    )
    entries = [
        Entry(fresh.record, sketch, fresh.entered, run, ends.source)
        for fresh, sketch, run, ends in parts
    ]
    found = extended(certificate, entries, handed.as_made, copies)
    result = found.certificate
    assert result.extension
    records, made_from = result.runs, result.extension.made_from
    # The runs at hand that count or are left out, in the order given.
    fresh = [
        i for i, at in enumerate(found.places) if at >= made_from and records[at].role != "copy"
    ]
    counted = [index for index in fresh if records[found.places[index]].counts_in_n]
    frames, bodies = _frames_and_bodies(certificate, [handed.ends[index] for index in counted])
    if broken := [index for index in counted if handed.fresh[index].excess]:
        raise _refuted(handed, broken)

    signs = [handed.fresh[index].signs for index in fresh]
    warnings = [w.text for w in find_warnings(result.problem, signs, frames)]
    if not all(RULES[handed.ends[index].format].checks_validity for index in counted):
        warnings.append(_READ_AS_FORMAT_1)
    if names := found.namesakes:
        warnings.append(
            f"Namesakes of the runs that made B were counted: {len(names)}, such as {names[0]!r}. "
            "If they are exports of those, ε is too small. Format 1 cannot tell, unless the logs "
            "that made it are handed in too."
        )
    kinds = {*map(_kind, warnings), _kind(_ABOVE_RISK)}
    for earlier in certificate.warnings if certificate.extension else ():
        # Some are about how runs were added, and cannot be worked out again.
        lasts = len(counted) < result.n or earlier.startswith("Namesakes")
        warnings += [earlier] * (lasts and _kind(earlier) not in kinds)
    if (risk := result.problem.risk) is not None and result.epsilon > risk:
        warnings.append(f"{_ABOVE_RISK}: {rounded_up(result.epsilon)}, against {risk:g}.")

    shown = sorted(handed.shown.keys() & set(fresh))
    return Outcome(
        result.problem.current,
        tuple(handed.shown[index] for index in shown),
        replace(result, frames=frames, bodies=bodies, warnings=tuple(warnings)),
        places=tuple(found.places[index] for index in shown),
        notes=Counter(note for run in handed.ends for note in run.notes),
    )


def _kind(warning: str) -> str:
    """A warning about runs that are not at hand stays, unless there is a newer one like it."""
    return re.sub(r"[^A-Za-z]|s\b", "", warning)[:12]


def _frames_and_bodies(
    certificate: Certificate, runs: Sequence[Run]
) -> tuple[dict[str, str], dict[str, str]]:
    """The sets mean something else in another frame, so the fresh runs must have those of B."""
    kinds = {(*run.frames.items(), None, *run.bodies.items()): run for run in runs}
    classified_runs = [ClassifiedRun(run, "usable") for run in kinds.values()]
    frames, bodies = common_frames(classified_runs), common_bodies(classified_runs)
    for key, value in (frames | bodies).items():
        known = {**certificate.frames, **certificate.bodies}.get(key, value)
        if known != value:
            raise Refusal(
                f"{key} has {known!r} in the certificate but {value!r} in the fresh runs",
                Remedy.SAME_FRAME(),
                spends_runs=False,
            )
    return {**certificate.frames, **frames}, {**certificate.bodies, **bodies}


def _refuted(handed: EvaluatedBatch, broken: Sequence[int]) -> Refusal:
    first, *others = broken
    more = f", and {len(others)} more runs pass a bound" if others else ""
    return Refusal(
        f"{handed.ends[first].place} {handed.fresh[first].excess}{more}",
        Remedy.BOUND_REFUTED(),
        [handed.ends[index].name for index in broken],
    )
