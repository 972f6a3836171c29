"""Why the runs support no certificate, and what would help."""

from collections import Counter
from collections.abc import Sequence

from barrier_ros.certificate.contents import RunRecord
from barrier_ros.certificate.planning import runs_needed
from barrier_ros.certificate.statement import rounded_up
from barrier_ros.errors import NoCertificate
from barrier_ros.problem.model import Problem
from barrier_ros.reasons import Why, as_reason

_RECORD_MORE = "record more runs"

# What to call runs with these reasons, and the advice.
_KINDS = {
    (Why.ENDS_EARLY,): ("end early", "record each run up to the horizon, or set on_end: stop"),
    (Why.NOT_ARRIVED, Why.ENDS_UNARRIVED): (
        "do not arrive",
        "if they should, check the goal and the horizon: a goal set shrinks by each variable's "
        "error, and a goal topic must turn from false to true before the run ends",
    ),
    (Why.ABORTED, Why.CANCELLED, Why.GOAL_LOST): (
        "are missions that were aborted, cancelled or lost",
        "find out why they fail; leaving them out would void the claim",
    ),
    (Why.LEAVES_DOMAIN,): ("leave the domain", "widen the variables' ranges, or set on_exit: stop"),
    (Why.GAP, Why.GAP_ON_TOPIC, Why.GAP_AT_GOAL, Why.NO_VALUE): (
        "have a gap",
        "raise max_gap above the longest time between samples",
    ),
    (Why.NOT_FINITE, Why.NOT_FINITE_START, Why.INVALID): (
        "hold a value that is not finite or not valid",
        "if the sensor only drops a frame now and then, set invalid: skip",
    ),
    (Why.LOST,): (
        "have no valid value for over max_gap",
        "mend the sensor; if it only leaves unset what would say so, set check_valid: false",
    ),
    (Why.GOES_ON,): (
        "look like parts of a longer recording",
        "join the parts of each into one log",
    ),
    (Why.ENTERS,): ("enter the unsafe set", "check the unsafe sets; if they are right, so is this"),
    (Why.MAY_TOUCH,): (
        "may touch the unsafe set between samples",
        "if they do not, sample faster or declare a lower max_speed that still holds",
    ),
    (Why.IN_MARGIN, Why.NEAR_MARGIN): (
        "come within the warning margin of the unsafe set",
        "if they do not cross it, lower warning_time, latency or max_gap, or sample faster",
    ),
}


def _commonest(problem: Problem, records: Sequence[RunRecord]) -> tuple[str, str]:
    def kind(record: RunRecord) -> tuple[str, str]:
        if not record.violates:
            return "were needed to train the barrier", _RECORD_MORE
        if (why := as_reason(record.reason).why) is Why.BREAKS_CONDITION:
            return "break the barrier condition", _condition_advice(problem)
        faulty = f"are faulty (run {record.name!r} {record.reason})", "mend the recording"
        return next((words for whys, words in _KINDS.items() if why in whys), faulty)

    kinds = [kind(record) for record in records]
    advice, count = Counter(advice for _, advice in kinds).most_common(1)[0]
    return f"{count} {next(plural for plural, its in kinds if its == advice)}", advice


def _condition_advice(problem: Problem) -> str:
    if problem.condition == "level":
        return _RECORD_MORE
    if problem.errors.any():
        return "measurement error soon defeats the rate condition, so try condition: level"
    if problem.tightening in ("global", "fixed"):
        return "try tightening: local, sample faster, or try condition: level"
    return "sample faster, declare tighter dynamics that still hold, or try condition: level"


def refuse_useless(
    problem: Problem, epsilon: float, n: int, in_k: Sequence[RunRecord], counted: int
) -> None:
    """Raise if ε says nothing, or is above `risk`."""
    names = [record.name for record in in_k]
    if len(in_k) >= n:
        cause, advice = _commonest(problem, in_k)
        raise NoCertificate(f"all {n} judged runs count against the claim: {cause}", advice, names)
    if problem.risk is None or epsilon <= problem.risk:
        return
    cause = f"ε is {rounded_up(epsilon)}, above the risk of {problem.risk:g} that is accepted"
    needed = runs_needed(problem, problem.risk, len(in_k))
    more = f"record at least {needed:,} runs rather than {counted:,}" if needed else "raise risk"
    if not in_k:
        raise NoCertificate(f"{cause}, as {n} judged runs are too few", more)
    kinds, advice = _commonest(problem, in_k)
    if advice == _RECORD_MORE:
        advice = more
    elif len(in_k) / n < problem.risk:
        advice = f"{more}; or {advice}"
    raise NoCertificate(
        f"{cause}: {len(in_k)} of {n} runs count against it; {kinds}", advice, names
    )
