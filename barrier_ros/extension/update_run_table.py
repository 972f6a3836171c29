"""Adds rows to a certificate's run table. A log or folder keeps its number across batches."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.extension.evaluate_batch import EvaluatedBatch
from barrier_ros.problem.model import Problem
from barrier_ros.stats.run_table import (
    UNKNOWN,
    RunTable,
    recording_of,
    table_from_fingerprints,
    unknown_rows,
    unpack_table,
    with_logs,
)


def given_table(problem: Problem, batch: EvaluatedBatch) -> RunTable:
    """Return a row for each run of the `batch`, whose logs are numbered from 0."""
    return with_logs(problem, np.concatenate(batch.tables), batch.ends)


def update_run_table(
    certificate: Certificate, batch: EvaluatedBatch, rows: Sequence[int], originals: Sequence[int]
) -> RunTable:
    """Return the table of `certificate` with the runs of `batch`.

    Args:
        certificate: The certificate before the extension.
        batch: The given runs.
        rows: The index of each given run in the new list of runs.
        originals: For each given run, the index of the run that counts in its place, or its own.
    """
    problem, listed = certificate.problem, listed_table(certificate)
    given = given_table(problem, batch)
    given["log"][given["log"] != UNKNOWN] += listed["log"].max() + 1
    # A log or folder is known by any listed run in it, so it may grow, move or be renamed.
    same_run = [(index, row) for index, row in enumerate(originals) if row < len(listed)]
    recordings = {recording_of(run.id): row for row, run in enumerate(certificate.runs)}
    recordings.pop("", None)
    found = (recordings.get(recording_of(run.id)) for run in batch.ends)
    same_recording = [(index, row) for index, row in enumerate(found) if row is not None]
    for column in ("log", "folder"):
        pairs = [(given[column][i], listed[column][row]) for i, row in same_run + same_recording]
        known = {new: old for new, old in pairs if UNKNOWN not in (new, old)}
        given[column] = [known.get(label, label) for label in given[column]]
    table = np.concatenate([listed, unknown_rows(problem, max(max(rows) + 1 - len(listed), 0))])
    # The rows of an older format are filled in when their runs are given again.
    is_blank = np.isnan(table["score"][rows])
    table[np.array(rows)[is_blank]] = given[is_blank]
    return table


def listed_table(certificate: Certificate) -> RunTable:
    """Return a row for each run that `certificate` lists, with as much as it stores."""
    problem, count = certificate.problem, len(certificate.runs)
    if certificate.independence:
        return unpack_table(problem, certificate.run_table, count)
    return table_from_fingerprints(problem, certificate.sketches, count)
