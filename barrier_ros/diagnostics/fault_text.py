"""Puts the words of catalog.py together into the text that users read."""

from collections.abc import Sequence
from dataclasses import dataclass

from barrier_ros.diagnostics.catalog import Cause, Diagnosis, EpsilonCause
from barrier_ros.findings.warnings import CertificateWarning, WarningCode
from barrier_ros.problem.model import Problem
from barrier_ros.text import counted


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong, what would help, and the names of the runs concerned."""

    cause: str
    advice: str
    runs: tuple[str, ...] = ()
    kind: Cause | None = None


def describe_runs(problem: Problem, found: Sequence[tuple[str, Diagnosis]]) -> Fault:
    """Return the fault for `found`, whose pairs of a run's name and a diagnosis share one cause."""
    name, worst = max(found, key=lambda pair: pair[1].severity)
    cause, runs = worst.cause, tuple(dict.fromkeys(name for name, _ in found))
    singular, plural = cause.verb
    variables = ", ".join(dict.fromkeys(diagnosis.variable for _, diagnosis in found))
    description = cause.description.format(variables=variables)
    text = f"{counted(len(runs))} {singular if len(runs) == 1 else plural} {description}"
    if worst.evidence:
        text += f" ({name!r} {worst.evidence})"
    return Fault(text, _advice(problem, cause), runs, cause)


def describe_high_epsilon(problem: Problem, cause: EpsilonCause, **details: float) -> Fault:
    """Return the fault for `cause`, with `details` for the placeholders of its description."""
    return Fault(cause.description.format(**details), _advice(problem, cause))


def high_epsilon_warning(fault: Fault) -> CertificateWarning:
    """Return the warning for a `fault` from `describe_high_epsilon`."""
    advice = fault.advice or "each run is listed with its reason"
    text = f"ε is far above the fraction of unsafe runs. The cause is {fault.cause}; {advice}."
    return CertificateWarning(WarningCode.HIGH_EPSILON, text)


def numbered(faults: Sequence[Fault]) -> list[tuple[str, Fault]]:
    """Pair each of `faults` with a prefix such as "(2) ", which is empty for a single fault."""
    several = len(faults) > 1
    return [(f"({number}) " if several else "", fault) for number, fault in enumerate(faults, 1)]


def _advice(problem: Problem, cause: Cause | EpsilonCause) -> str:
    return cause.advice if isinstance(cause.advice, str) else cause.advice(problem)
