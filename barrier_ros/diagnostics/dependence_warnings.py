"""Warns when the runs seem to depend on each other in a way that the claim does not allow for."""

import math
from collections.abc import Iterator

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.findings.warnings import CertificateWarning, WarningCode
from barrier_ros.stats.independence import Dependence
from barrier_ros.stats.run_table import UNKNOWN

# These are worked out from all the listed runs each time, and not only from those that are given.
DEPENDENCE_CODES = (
    WarningCode.DAYS_DIFFER,
    WarningCode.LOGS_DIFFER,
    WarningCode.SEEM_CHAINED,
    WarningCode.ENDS_FOLLOW_STARTS,
    WarningCode.WHOLE_GROUP_VIOLATES,
)
_FALSE_ALARM_RATE = 0.005  # of each of the two tests, on independent runs
_MAX_TESTED = 10_000  # of the newest runs, which bounds the time that the tests take


def dependence_warnings(
    dependence: Dependence, scores: Floats, in_n: Bools, violates: Bools
) -> list[CertificateWarning]:
    """Return the warnings for runs with this `dependence` and these `scores`.

    `in_n` and `violates` say whether each run counts in n, and whether it violates.
    """
    found = list(_scores_differ(dependence, scores, in_n, violates))
    problem = dependence.problem
    if problem.chained is False and dependence.chains.detected:
        text = (
            "The problem says `chained: false`, but the runs start where others ended. If they are "
            "chained, ε is too small."
        )
        found.append(CertificateWarning(WarningCode.SEEM_CHAINED, text))
    if problem.uses_halves and dependence.chains.ends_follow_starts():
        text = (
            "The runs are chained, and they end nearer to their own starts than independent goals "
            "would. That happens when one long drive is cut into runs, or a robot stays stuck. "
            "Many runs in a row are then alike, so ε may be far too small. Draw each goal "
            "independently, or record many days and certify with `group: day`."
        )
        found.append(CertificateWarning(WarningCode.ENDS_FOLLOW_STARTS, text))
    if problem.group in ("log", "folder"):
        _, inverse, sizes = np.unique(dependence.groups, return_inverse=True, return_counts=True)
        if size := sizes[(np.bincount(inverse, violates) == sizes) & (sizes > 1)].max(initial=0):
            text = (
                f"All {size} runs of one {problem.group} violate. If runs were sorted into "
                f"{problem.group}s by their outcome, ε is too small."
            )
            found.append(CertificateWarning(WarningCode.WHOLE_GROUP_VIOLATES, text))
    return found


def _scores_differ(
    dependence: Dependence, scores: Floats, in_n: Bools, violates: Bools
) -> Iterator[CertificateWarning]:
    problem, table = dependence.problem, dependence.table
    rows = np.flatnonzero(in_n & ~np.isnan(scores))[-_MAX_TESTED:]
    if problem.uses_halves:
        rows = rows[table["start_ns"][rows].argsort(kind="stable")][::2]
    # A few days with many violations hardly change the ranks, so the verdicts are tested too.
    series = [ranks_of(scores[rows]), violates[rows].astype(np.float64)]
    if problem.group:
        _, first, inverse = np.unique(dependence.groups[rows], True, True)
        rows, series = rows[first], [np.bincount(inverse, s) / np.bincount(inverse) for s in series]
    for code, unit, labels in (
        (WarningCode.DAYS_DIFFER, "day", dependence.days[rows]),
        (WarningCode.LOGS_DIFFER, "log", table["log"][rows]),
    ):
        known = labels != UNKNOWN
        chance = min(_chance_if_alike(values[known], labels[known]) for values in series)
        if chance < _FALSE_ALARM_RATE / len(series):
            yield CertificateWarning(
                code,
                f"The runs' scores differ between {unit}s by more than chance explains. So "
                f"{problem.group or 'run'}s of one {unit} are not independent, and ε may be too "
                f"small for a new {unit}. Record many {unit}s, and certify with `group: {unit}`.",
            )


def ranks_of(values: Floats) -> Floats:
    """Return the rank of each of `values`. Equal values share their mean rank."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse])


def _chance_if_alike(values: Floats, labels: Ints) -> float:
    """Return the p-value of a permutation test of whether the mean of `values` differs by label.

    The usual χ² approximation is far off for rare violations, so it only picks the cases to test.
    """
    _, inverse, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if not 1 < len(sizes) < len(values) or not np.ptp(values):
        return 1.0
    standard = (values - values.mean()) / values.std()

    def statistic(shuffled: Floats) -> float:
        return float((np.bincount(inverse, shuffled) ** 2 / sizes).sum())

    observed, freedom = statistic(standard), len(sizes) - 1
    if observed < freedom + 2 * math.sqrt(2 * freedom):
        return 1.0
    random, shuffles = np.random.RandomState(0), round(5 / _FALSE_ALARM_RATE)
    as_high = sum(
        statistic(random.permutation(standard)) >= observed - 1e-9 for _ in range(shuffles)
    )
    return (1 + as_high) / (1 + shuffles)
