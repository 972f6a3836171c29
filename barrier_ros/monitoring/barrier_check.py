"""Checks the values of B in one run against a certificate."""

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, first_true
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.conditions import condition_excess
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.anomaly_attribution import explain_anomaly


class BarrierCheck:
    """Checks B along one run, whose samples may come in blocks of any size."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._last_value: Floats | None = None  # an array of one value
        self._broken = False

    def feed(self, steps_ns: Ints, states: Floats, values: Floats) -> list[Finding]:
        """Return where B first reaches its unsafe level, and where the run breaks the condition.

        `values` holds B at the run's next `states`, and `steps_ns` the time step before each. The
        condition is reported once for each run, because finding the reason takes time.
        """
        certificate, findings = self._certificate, []
        if (index := first_true(values >= certificate.unsafe_min)) is not None:
            reached = Finding.of(Code.BARRIER_AT_UNSAFE_LEVEL, level=certificate.unsafe_min)
            findings.append(reached.at(index))
        if self._broken:
            return findings
        # The first sample of a run is compared with itself.
        before = values[:1] if self._last_value is None else self._last_value
        self._last_value = values[-1:]
        previous = np.concatenate([before, values[:-1]])
        broken = condition_excess(certificate, values, previous, steps_ns / NS_PER_S) > 0
        if (index := first_true(np.asarray(broken))) is not None:
            self._broken = True
            findings.append(self._explain(states[index], values[index]).at(index))
        return findings

    def _explain(self, state: Floats, value: float) -> Finding:
        certificate = self._certificate
        if certificate.problem.condition == "rate":
            return Finding.of(Code.BARRIER_RISES_TOO_FAST)
        finding = Finding.of(Code.BARRIER_POSITIVE)
        # Inside a margin, B says nothing about the envelope.
        if value < certificate.unsafe_min and (reason := explain_anomaly(certificate, state).text):
            return finding.with_context("reason", reason=reason)
        return finding
