"""ε of an extended certificate, against its fresh runs."""

import numpy as np
from matplotlib.figure import Figure

from barrier_ros.arrays import Ints
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.report import plot_helpers as drawing
from barrier_ros.report.barrier_charts import finish_risk_axes
from barrier_ros.report.plot_helpers import BLUE, GREY, INK
from barrier_ros.report.run_traces import pick_evenly
from barrier_ros.runs.duplicates.fingerprint import has_wall_clock, unpack_fingerprints
from barrier_ros.stats.anytime_bound import anytime_bound

_POINTS = 150


def violations_so_far(certificate: Certificate) -> Ints:
    """k after each fresh run.

    One extension's runs go by the wall clock, or else by content: names can tell how they went.
    """
    assert certificate.extension
    places = [place for place, record in enumerate(certificate.runs) if record.counts_in_n]
    sketches = unpack_fingerprints(certificate.sketches, len(certificate.runs))
    violations: list[bool] = []
    for n, _ in certificate.extension.looks:
        added = places[len(violations) : n]
        if has_wall_clock(sketches[added]).all():
            added.sort(key=sketches["start_ns"].item)
        else:
            added.sort(key=lambda place: certificate.runs[place].hash)
        violations += [certificate.runs[place].counts_in_k for place in added]
    return np.cumsum(violations)


def draw_progression(certificate: Certificate) -> Figure:
    extension = certificate.extension
    assert extension
    beta, so_far = 1 - certificate.confidence, violations_so_far(certificate)
    steps = pick_evenly(np.flatnonzero(np.diff(so_far, prepend=0)).tolist(), _POINTS)
    spread = np.geomspace(1, certificate.n, _POINTS).round().astype(int).tolist()
    counts = sorted({*spread, *steps, *(step + 1 for step in steps)} - {0})
    looks = [*pick_evenly(extension.looks[:-1], _POINTS), extension.looks[-1]]

    figure, (axes,) = drawing.framed(2.8, legend_rows=2)
    risks = [anytime_bound(int(so_far[n - 1]), n, beta) for n in counts]
    axes.loglog(counts, risks, color=BLUE, label="after each run")
    risks = [anytime_bound(k, n, beta) for n, k in looks]
    axes.plot([n for n, _ in looks], risks, "o", color=INK, ms=4, label="each extension")
    axes.axhline(extension.first_epsilon, color=GREY, ls=":", label="the first certificate")
    finish_risk_axes(figure, axes, "fresh runs so far", certificate.problem.risk)
    return figure
