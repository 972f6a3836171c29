"""The sentences that say where the runs behind ε come from, and which independence ε assumes."""

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.stats.groups import count_groups, group_labels
from barrier_ros.stats.independence import Independence
from barrier_ros.stats.run_table import table_from_fingerprints
from barrier_ros.text import counted

_ALIKE = "the same distribution: the same robot, controller, task and surroundings."


def origin_sentence(certificate: Certificate) -> str:
    """Return the claim's sentence on the days and logs behind ε, and on their independence."""
    problem, found = (
        certificate.problem,
        certificate.independence or _from_fingerprints(certificate),
    )
    days = counted(found.days, "day") if found.days else "an unknown number of days"
    logs = counted(found.logs, "log") if found.logs else "an unknown number of logs"
    assumed = "the runs are independent"
    if problem.group:
        assumed = f"the {problem.group}s are independent"
    elif problem.is_chained:
        assumed = "the runs are chained: each starts where the last ended, and ends independently"
    runs = counted(certificate.n)
    return f"This rests on {runs} from {days} and {logs}, and assumes that {assumed}."


def _from_fingerprints(certificate: Certificate) -> Independence:
    """Format 2 stores when each run started, but not its log."""
    table = table_from_fingerprints(
        certificate.problem, certificate.sketches, len(certificate.runs)
    )
    in_n = [index for index, record in enumerate(certificate.runs) if record.counts_in_n]
    return Independence(days=count_groups(group_labels("day", table[in_n])))


def independence_assumptions(certificate: Certificate) -> list[str]:
    """Return the assumptions of `certificate` on how its runs were drawn."""
    problem = certificate.problem
    if group := problem.group:
        found = [
            f"The recorded {group}s are independent, although the runs within one may depend on "
            f"each other in any way. No run was removed because of its outcome, each {group} is "
            f"complete, and later {group}s come from {_ALIKE} Each {group} has the same weight, "
            "however many runs it has."
        ]
        if group != "day":
            found.append(f"No run was moved to another {group} because of its outcome.")
        return found
    rest = f"was removed because of its outcome, and later runs come from {_ALIKE}"
    if not problem.is_chained:
        return [f"The recorded runs are independent, none {rest}"]
    origin = "declared" if problem.chained else "detected; `chained: false` overrides that"
    return [
        f"Each run may start where the robot's previous run ended ({origin}). Where a run ends "
        "does not depend on where it started or on earlier runs, and nothing else carries over. "
        f"So a robot that gets stuck does not stay stuck for the next runs. No run {rest}"
    ]


def counting_sentence(certificate: Certificate) -> str:
    """Return how k and n of `certificate` enter its bound, or nothing for independent runs."""
    problem, found, (k, n) = certificate.problem, certificate.independence, certificate.bound_counts
    if not found or not (problem.group or problem.is_chained):
        return ""
    if problem.group:
        text = (
            f"The bound is taken over {counted(n, problem.group)}, whose fractions of violating "
            f"runs add up to at most {k}."
        )
    elif problem.method == "holdout" or certificate.extension:
        text = (
            f"The runs are chained, so the bound is that for {min(k, n) // 2} of {n // 2} "
            "independent runs. It is taken at a higher confidence, so that it holds for the odd "
            "and the even runs at once."
        )
    else:
        text = "The runs are chained, so only every second one counts in n."
    if found.discounted:
        other = f", or may belong to or depend on another {problem.group}" if problem.group else ""
        text += (
            f" It allows for {counted(found.discounted)} that may depend on a run that made B"
            f"{other}."
        )
    return text
