"""The wording of the claim and its assumptions. Every output quotes these sentences."""

from decimal import ROUND_CEILING, Context, Decimal

from barrier_ros.barrier.tightening import norm_bounds
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.filter_wording import filter_assumptions, filter_claim
from barrier_ros.certificate.independence_wording import independence_assumptions, origin_sentence
from barrier_ros.compat.format_rules import RULES
from barrier_ros.problem.model import Problem
from barrier_ros.runs.mission_arrival import is_mission
from barrier_ros.stats.anytime_bound import mean_risk_bound
from barrier_ros.stats.independence import Independence
from barrier_ros.stats.risk_bounds import Bound, method_bound
from barrier_ros.text import counted


def rounded_up(risk: float, digits: int = 4) -> Decimal:
    """Return `risk` rounded up to so many `digits`, because rounding down would claim too much."""
    return Context(prec=digits, rounding=ROUND_CEILING).create_decimal(repr(risk))


def proved_bounds(certificate: Certificate) -> str:
    """Return in words the bounds α and γ that `certificate` proves, rounded outward."""
    alpha, gamma = rounded_up(certificate.initial_max), -rounded_up(-certificate.unsafe_min)
    if not certificate.problem.unsafe:
        return (
            f"B ≤ {alpha} on the initial set"
            if certificate.barrier.initial
            else "nothing about B, since the problem has no unsafe set"
        )
    if not (certificate.barrier.pieces or certificate.barrier.initial):
        return f"B ≥ {gamma} on the unsafe set"
    clear = " outside the margins," if certificate.barrier.margins else ""
    return f"B ≤ {alpha} on the initial set{clear} and B ≥ {gamma} on the unsafe set"


def percent(fraction: Decimal) -> str:
    """Return the `fraction` as a percentage, such as "0.5%"."""
    return f"{(fraction * 100).normalize():f}%"


def _samples_only(problem: Problem) -> bool:
    return problem.condition == "rate" and problem.tightening == "none"


def claim(certificate: Certificate) -> str:
    """State what a certificate guarantees.

    Args:
        certificate: The certificate.

    Returns:
        The claim as text. It holds under the conditions that `assumptions` lists.
    """
    return f"{_risk_claim(certificate)} {origin_sentence(certificate)}"


def _risk_claim(certificate: Certificate) -> str:
    problem = certificate.problem
    span, late, ends = f"within its first {problem.horizon:.10g} s", "", []
    if problem.on_exit == "stop":
        ends.append("the first sample outside the domain")
    if is_mission(problem):
        span, late = "on its way", f", or of not arriving within {problem.horizon:.10g} s"
    elif problem.on_end == "stop":
        ends.append("the run ends")
    if ends:
        span += f" (only until {' or until '.join(ends)})"
    between = "at the samples only, not between them"
    if not _samples_only(problem):
        between = "between samples included"
    estimated = (
        ", if the estimated bounds on the dynamics hold" if problem.estimate_dynamics else ""
    )
    run = f"a random run of a new {problem.group}" if problem.group else "a new run"
    if problem.has_initial:
        run += (
            ", if its first sample is in the initial set,"
            if problem.group
            else " whose first sample is in the initial set"
        )
    opening = (
        f"With confidence {percent(Decimal(repr(problem.confidence)))}, {run} has a chance of at "
        f"most {percent(rounded_up(certificate.epsilon))}"
    )
    if problem.filter:
        harm = "raising a warning or a more severe alert"
        if problem.unsafe:
            harm = "breaking the barrier condition, and so of entering the unsafe set"
            span += f", {between}"
        return (
            f"{opening} of {harm} {span}{late}{estimated}. {filter_claim(problem)}"
            f"{_replaced_goals(certificate)}"
        )
    if not problem.unsafe:
        return (
            f"{opening} of raising a warning or a more severe alert "
            f"{span}{late}{estimated}. The claim is about warnings only. It says nothing of harm, "
            f"nor of how many faults are noticed.{_replaced_goals(certificate)}"
        )
    stopping = ""
    if problem.has_braking:
        # The margins of an earlier format leave out the time until a frozen sensor is noticed.
        frozen_s = max(variable.max_frozen or 0.0 for variable in problem.variables)
        no_freeze = "" if problem.margin_covers_frozen or not frozen_s else " no sensor freezes,"
        stopping = (
            " The robot comes to rest clear of every unsafe set if it starts outside the margins, "
            f"it and its sensors keep the declared bounds,{no_freeze} and it starts to brake as "
            f"declared within {problem.warning_time:g} s of when a stop is due: at an ALARM, or "
            f"{problem.max_gap + problem.latency:g} s after the newest usable sample."
        )
    return (
        f"{opening} of breaking the barrier condition, and so of "
        f"entering the unsafe set {span}, {between}{late}{estimated}."
        f"{_replaced_goals(certificate)}{stopping}"
    )


def _replaced_goals(certificate: Certificate) -> str:
    """Return a sentence, after a space, on goals that newer ones pre-empted. It may be empty."""
    if not (certificate.problem.start_action and RULES[certificate.format].judges_each_goal):
        return ""
    if not (count := certificate.replaced_goals):
        return " No goal in these runs was replaced by a newer one."
    replaced = f" In these runs {counted(count, 'goal')} {'was' if count == 1 else 'were'} replaced"
    if certificate.problem.replaced == "violation":
        return f"{replaced} by a newer one, which counts as not arriving."
    return f"{replaced} by a newer one; such a mission arrives when its last goal succeeds."


def assumptions(certificate: Certificate) -> list[str]:
    """List what a certificate's claim rests on.

    Args:
        certificate: The certificate.

    Returns:
        One short paragraph for each assumption, including every bound that the problem declares.
    """
    problem = certificate.problem
    found = [
        *independence_assumptions(certificate),
        "The sets and settings were chosen before looking at these runs.",
    ]
    if certificate.extension:
        found.append(
            "Every run since B was made has been given to extend, and any that a monitor stopped "
            "counts as a violation. Only these fresh runs count, so the claim is about the robot "
            "that made them. It holds no matter when you stop adding "
            f"{problem.group or 'run'}s, and it replaces the claim of the first certificate."
        )
    if problem.filter:
        found += filter_assumptions(problem)
        found.append(
            "The samples and any scans are stamped on the filter's clock, and reach it within "
            f"{problem.latency:g} s. A late one stops the robot."
        )
    elif not problem.unsafe:
        found.append("The samples reach the monitor in time. A late sample raises an alert too.")
    elif problem.condition == "level":
        found.append(
            f"The monitor alerts at least {problem.warning_time:g} s before the robot enters the "
            "unsafe set (or at the first sample), less any delay of the samples beyond the "
            f"declared latency of {problem.latency:g} s."
            + ("" if problem.has_braking else " Stopping in that time is up to the robot.")
        )
        if problem.has_braking:
            found.append(
                "The stop reaches the base in time. That needs ALARM in stop_on, no longer "
                "stale_timeout, no recovery under way, and the watchdog in case the monitor is "
                "killed or hangs. Nothing sends a stop if the whole computer hangs."
            )
        if problem.latency:
            found.append(
                "The stamps are on the monitor's clock. Where they are not, it cannot see a "
                "sample's age, and the warning time is shorter by the latency."
            )
    elif _samples_only(problem):
        found.append("With tightening: none, nothing is claimed between samples.")
    else:
        found.append(
            "The declared variables alone decide how the state moves (ẋ = f(x)). "
            "The bounds on the motion hold also just outside the ranges, as far as one step and "
            "the error reach. The rate condition promises no warning time."
        )
        if problem.tightening == "fixed":
            gradient, hessian = norm_bounds(problem)
            found.append(
                f"The fixed tightening is for all weights whose norms give M_B ≤ {gradient:g} and "
                f"L_B ≤ {rounded_up(hessian)}; these weights are among them (proved)."
            )
    return found + _declared_bounds(problem)


def _declared_bounds(problem: Problem) -> list[str]:
    found = []
    if dynamics := problem.dynamics:
        origin = "estimated from runs set aside, not proved" if dynamics.estimated else "declared"
        found.append(
            f"The state moves at no more than {dynamics.max_speed:.6g} units per second, and the "
            f"dynamics have a Lipschitz constant of at most {dynamics.lipschitz:.6g} "
            f"({origin})."
        )
    variables = problem.logged.variables
    limited = [v for v in variables if v.max_rate is not None]
    if rates := [f"{v.name} {v.max_rate:g}{v.unit_suffix}" for v in limited]:
        found.append(
            f"No variable changes by more than this per second: {', '.join(rates)} (declared)."
        )
    if any(variable.error for variable in variables):
        errors = ", ".join(f"{v.name} {v.error:g}{v.unit_suffix}" for v in variables)
        found.append(f"No measurement is off by more than this: {errors} (declared).")
    elif problem.unsafe or problem.filter:
        found.append("The measurements are exact (no error is declared).")
    found += [
        f"{v.name} changes by {v.derivative.text} per second, to within {v.derivative.error:g} "
        "(declared)."
        for v in variables
        if v.derivative
    ]
    found += [
        f"{v.name} truly stays from {v.low:g} to {v.high:g}. Once braking begins it moves "
        f"towards 0 by at least {v.braking:g} per second, and stays there (declared)."
        for v in variables
        if v.braking and not problem.filter
    ]
    if speeds := [v.name for v in variables if v.braking]:
        untested = "" if problem.filter else "No run shows a stop, so test the brakes. "
        found.append(
            f"The robot is at rest when these are 0: {', '.join(speeds)} (declared). {untested}"
            "The other bounds must hold during a stop too."
        )
    sets = {"The initial set": problem.initial} | {
        f"The set '{n}'": r for n, r in problem.unsafe.items()
    }
    found += [
        f"{name} is {region.description}." for name, region in sets.items() if region.description
    ]
    if problem.too_fast == "violation":
        found.append("A run that is seen to pass a bound on its speed counts as a violation.")
    if frozen := [f"{v.name} {v.max_frozen:g} s" for v in variables if v.max_frozen]:
        effect = (
            "the margins allow for" if problem.margin_covers_frozen else "shortens the warning time"
        )
        found.append(
            f"A sensor that freezes is noticed only after this long, which {effect}: "
            f"{', '.join(frozen)} (declared)."
        )
    if unchecked := [v.name for v in variables if not v.check_valid]:
        found.append(
            f"The values of {', '.join(unchecked)} are valid even when their message says that "
            "they are not (declared)."
        )
    if held := [v.name for v in variables if v.held]:
        found.append(
            f"Values of {', '.join(held)} may be up to {problem.max_gap:g} s old; "
            "the proof allows for that."
        )
    return found


def sampled_entry_statement(certificate: Certificate) -> str:
    """Return, for comparison with ε, a plain bound on the chance of a sample in an unsafe set."""
    if not certificate.problem.unsafe:
        if certificate.problem.filter and certificate.problem.filter.obstacles:
            return "The problem has no unsafe set. A contact that a scan shows counts in ε."
        return "The problem names no hazard. To bound the risk of one, add it to the problem file."
    problem, entries = certificate.problem, certificate.sampled_entries
    runs = sum(record.violates is not None for record in certificate.runs)
    runs = certificate.n if certificate.extension else runs
    found = f"{entries} of {runs} runs have a sample in the unsafe set"
    if problem.group:
        return f"{found}."
    method: Bound = "extend" if certificate.extension else "holdout"
    k, _ = (certificate.independence or Independence()).counts(entries, runs)
    bound = method_bound(
        method, "rate", k, runs, 1 - problem.confidence, chained=problem.is_chained
    )
    return (
        f"{found}, which bounds the chance of that by {percent(rounded_up(bound))}. This plain "
        "binomial bound says nothing between samples or after a recording is cut off, and gives "
        "no monitor."
    )


def mean_risk(certificate: Certificate) -> float | None:
    """Return the bound that needs no independence, or None if `certificate` has no fresh runs."""
    if not certificate.extension:
        return None
    return mean_risk_bound(certificate.k, certificate.n, 1 - certificate.confidence)


def mean_risk_statement(certificate: Certificate) -> str:
    """Return what holds for the fresh runs of `certificate` however they depend on each other."""
    if (bound := mean_risk(certificate)) is None:
        return (
            "A statement that needs no independence is possible only for runs that were recorded "
            "after B was made. `extend` gives it."
        )
    return (
        f"Without assuming any independence: with confidence "
        f"{percent(Decimal(repr(certificate.confidence)))}, the chance of a violation, given all "
        f"that came before, averaged at most {percent(rounded_up(bound))} over the "
        f"{counted(certificate.n, 'fresh run')} so far. Unlike ε, this says nothing about later "
        "runs."
    )
