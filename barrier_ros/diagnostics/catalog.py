"""The description of each cause, and the advice for it. No decision depends on these words."""

from collections.abc import Callable
from dataclasses import dataclass

from barrier_ros.findings.codes import Code
from barrier_ros.problem.model import Problem


@dataclass(frozen=True, eq=False)
class Cause:
    """Something that can be wrong with a run. The constants below are compared by identity."""

    verb: tuple[str, str]  # after "1 run", and after "2 runs"
    description: str  # follows the verb, and may name the {variables} concerned
    advice: str | Callable[[Problem], str]


@dataclass(frozen=True)
class Diagnosis:
    """A cause that was found in one run."""

    cause: Cause
    evidence: str = ""  # follows the run's name
    severity: float = 0.0  # the run with the highest is shown as the example
    variable: str = ""


_ARE, _HAVE = ("is", "are"), ("has", "have")
_SENSOR_STAMPS = "use the sensor's own stamps (time: header, or time: {field: PATH, unit: UNIT})"
_SLEW_THE_CLOCK = (
    "let the clock slew rather than step during a run; if only the sensor's clock steps, set "
    "time: receive, and add max_rate times the longest delay to error"
)
_NARROW_THE_MARGIN = (
    "if they do not enter the set itself, lower warning_time, latency or max_gap, or sample faster"
)


def _or_count_the_run(problem: Problem) -> str:
    if problem.too_fast == "violation":
        return ""
    return ", or set too_fast: violation to count such a run against the claim"


def _declare_error(problem: Problem) -> str:
    advice = "declare the sensor's error"
    return f"{advice} and try condition: level" if problem.condition == "rate" else advice


def _widen_initial_set(problem: Problem) -> str:
    advice = "if such starts are normal, widen initial"
    is_optional = problem.condition == "level" and problem.start != "initial_set"
    return f"{advice}, or leave that key out" if is_optional else advice


def _explain_margin(problem: Problem) -> str:
    if problem.condition != "level" or problem.motion:
        return _NARROW_THE_MARGIN
    pairs = zip(problem.names, problem.inflation, strict=True)
    widths = ", ".join([f"{name} {width:.3g}" for name, width in pairs if width][:6]) or "0"
    return (
        f"{_NARROW_THE_MARGIN}; the margin ({widths}) is max_rate × (max_gap + latency + "
        "warning_time) + error, and a variable's derivative limits it to the direction of travel"
    )


def _ease_rate_condition(problem: Problem) -> str:
    if problem.errors.any():
        return "the rate condition tolerates little measurement error, so try condition: level"
    if problem.tightening in ("global", "fixed"):
        return "try tightening: local, sample faster, or try condition: level"
    return "sample faster, declare tighter dynamics that still hold, or try condition: level"


# Where a run starts, goes and ends.
STARTS_OUTSIDE = Cause(("starts", "start"), "outside the initial set", _widen_initial_set)
ENDS_EARLY = Cause(
    ("ends", "end"),
    "early",
    "record each run up to the horizon, lower horizon, or set on_end: stop",
)
LEAVES_DOMAIN = Cause(
    ("leaves", "leave"),
    "the domain in {variables}",
    "widen the variables' ranges, or set on_exit: stop",
)
ENTERS_UNSAFE_SET = Cause(
    ("enters", "enter"),
    "the unsafe set",
    "check the unsafe sets; if they are correct, these runs really are unsafe",
)
MAY_TOUCH_UNSAFE_SET = Cause(
    ("may touch", "may touch"),
    "the unsafe set between samples",
    "if they do not, sample faster, or declare a lower max_speed that still holds",
)
ENTERS_MARGIN = Cause(
    ("comes", "come"), "within the warning margin of the unsafe set", _explain_margin
)
NEAR_MARGIN = Cause(ENTERS_MARGIN.verb, ENTERS_MARGIN.description, _NARROW_THE_MARGIN)

# Missions.
MISSES_GOAL = Cause(
    ("does", "do"),
    "not reach the goal",
    "if they should, check the goal and the horizon: a goal set shrinks by each variable's error, "
    "and a goal topic must change from false to true before the run ends",
)
MISSION_FAILS = Cause(
    _HAVE,
    "a goal that was aborted, cancelled, replaced or lost",
    "find out why the missions fail; leaving these runs out would invalidate the claim",
)
START_NOT_RECORDED = Cause(
    _HAVE,
    "a start that was not recorded",
    "start a run only once the state and the start events are being recorded",
)
STOPPED_BY_MONITOR = Cause(
    ("was", "were"),
    "stopped by a monitor",
    "find out why from its alerts, and reset it before the next run; leaving these runs out would "
    "invalidate the claim",
)

# Time stamps and the recording.
SAMPLES_LAG = Cause(
    _HAVE,
    "samples that were received late",
    "find out why the state falls behind, or raise latency; record a simulation with use_sim_time",
)
GAP = Cause(_HAVE, "a gap", "raise max_gap above the longest time between samples")
GAP_AFTER_LATCHED = Cause(
    _HAVE,
    "a gap only after the first message, which is likely latched and old",
    "read the pose from tf, or start the runs with start: {topic: NAME}; time: receive also "
    "works, if the robot has stood still since that message",
)
GAP_FROM_CLOCK_STEP = Cause(
    _HAVE,
    "a gap across which the motion continues smoothly, so the clock likely steps",
    _SLEW_THE_CLOCK,
)
GAP_BEFORE_BURST = Cause(
    _HAVE,
    "a gap followed by a burst of stamps",
    f"{_SENSOR_STAMPS}, or raise max_gap above the time between bursts",
)
CLOCK_STEPS_BACK = Cause(_HAVE, "a clock that steps back", _SLEW_THE_CLOCK)
SPLIT_RECORDING = Cause(
    ("looks like a part", "look like parts"),
    "of a longer recording",
    "join the parts of each recording into one log",
)
FAULTY_RECORDING = Cause(_ARE, "faulty", "fix the recording")

# Values and their sources.
INVALID_VALUE = Cause(
    _HAVE,
    "a value that is not finite or not valid",
    "if the sensor only drops a frame now and then, set invalid: skip",
)
SENSOR_DROPOUT = Cause(
    _HAVE,
    "no valid value for longer than max_gap",
    "fix the sensor; if its driver never fills in the validity fields, set check_valid: false",
)
FROZEN_VALUE = Cause(
    _HAVE,
    "a frozen value",
    "fix the sensor; if the value may really stay constant for so long, raise max_frozen",
)
TWO_BODIES = Cause(
    _HAVE,
    "two sources on one topic",
    "choose one with child_frame, or by its name in the field's brackets",
)
TWO_FRAMES = Cause(
    ("changes", "change"),
    "frame, as happens with two sources on one topic",
    "give each source a topic of its own, or choose one with child_frame",
)
TWO_BROADCASTERS = Cause(
    _HAVE,
    "two sources of one tf transform",
    "let only one node publish it, or read that node's own topic instead of tf",
)
LATE_TRANSFORM = Cause(_HAVE, "a tf transform that arrives late", "raise latency")

# Why a run seems too fast.
EXCEEDS_BOUND = Cause(
    ("exceeds", "exceed"),
    "a declared bound",
    lambda problem: (
        "raise the bound or, if this is noise or coarse rounding, "
        f"{_declare_error(problem)}{_or_count_the_run(problem)}"
    ),
)
WRAPS_IN_RADIANS = Cause(
    _HAVE,
    "values of {variables} that wrap around by 2π, as an angle does",
    "give such a variable angle: true instead of a range",
)
WRAPS_IN_DEGREES = Cause(
    _HAVE,
    "values of {variables} that wrap around by 360, as an angle in degrees does",
    "set angle: true, and log it in radians or end its column's heading in [deg]",
)
ALTERNATING_SOURCES = Cause(
    _HAVE,
    "values of {variables} that jump back and forth, as happens with two sources on one topic",
    "choose one source with child_frame, or give each a topic of its own",
)
STAMPS_IN_BURSTS = Cause(
    _HAVE,
    "stamps in bursts, which look like high speed in {variables}",
    f"{_SENSOR_STAMPS}; otherwise add max_rate times the longest wait to error, since a value may "
    "be that much older than its stamp",
)
JUMP_FROM_CLOCK_STEP = Cause(
    _HAVE,
    "a jump in {variables} and stamps that go back, so the clock likely steps",
    _SLEW_THE_CLOCK,
)
JUMP_AFTER_LATCHED = Cause(
    _HAVE,
    "a jump in {variables} right after the first message, which is likely latched and old",
    "read the pose from tf, or start the runs with start: {topic: NAME}",
)
JUMP = Cause(
    _HAVE,
    "a jump in {variables}",
    lambda problem: (
        "if this is a correction by the localiser, declare the size of the jump as error"
        + _or_count_the_run(problem)
    ),
)
NOISE = Cause(
    _HAVE, "more noise or coarser rounding in {variables} than error allows", _declare_error
)
ABOVE_MAX_RATE = Cause(
    _ARE,
    "faster in {variables} than max_rate",
    lambda problem: f"raise the bound to the robot's real limit{_or_count_the_run(problem)}",
)
ABOVE_MAX_SPEED = Cause(
    _ARE, "faster in {variables} than dynamics.max_speed", ABOVE_MAX_RATE.advice
)

# Why a variable does not follow its `derivative`.
SPEED_STAYS_ZERO = Cause(
    _HAVE,
    "a speed that stays at about 0 while the robot moves: {variables}",
    "the driver probably never fills in that field; fix it, or read the speed from a topic and a "
    "field that have it, in the right unit",
)
SPEED_HAS_WRONG_SIGN = Cause(
    _HAVE,
    "a speed whose sign is opposite to the motion: {variables}",
    "correct its sign in the driver or in `derivative`, and check that the base's frame does not "
    "face backwards",
)
SPEED_HAS_WRONG_SCALE = Cause(
    _HAVE,
    "a speed that differs from the motion by a constant factor: {variables}",
    "check its unit, the wheel radius or gear ratio in the driver, and that the stamps come from "
    "the clock by which the robot moves",
)
DIFFERS_FROM_DERIVATIVE = Cause(
    _HAVE,
    "motion that does not follow the declared derivative",
    "check that `derivative` is right, and that its variables are measured in the frames and units "
    "that it assumes; if the wheels slip or the pose drifts, declare that as derivative_error or "
    "error",
)

# The assumptions of the safety filter.
BASE_EXCEEDS_COMMAND = Cause(
    _HAVE,
    "a speed that its commands do not allow",
    "check that `commands` is the topic that the base obeys, and that each `command` names the "
    "right part of the Twist; if the base really overshoots that much, raise command_error",
)
BASE_BRAKES_WEAKLY = Cause(
    _HAVE,
    "a base that brakes later or more weakly than declared",
    "lower `braking`, or raise warning_time if the base reacts late; barrier-ros init fits both",
)
BASE_NOT_AT_REST = Cause(
    _HAVE,
    "a base that moves although its commands are zero",
    "check that `commands` is the topic that the base obeys, and that nothing else moves the "
    "robot; if it stops slowly, lower `braking` or raise warning_time; if this is noise, raise "
    "the speed's `error`",
)
SCAN_MISSING = Cause(
    _HAVE,
    "a gap in the scans",
    "record every scan; if the sensor is slower than declared, raise its max_gap under "
    "`obstacles`, and if its scans arrive late, raise latency",
)
SCAN_BLIND = Cause(
    _HAVE,
    "a scan with almost no usable readings",
    "check that the sensor is not covered; if its driver sends 0 or NaN for a ray that hit "
    "nothing, declare that as no_return under `obstacles`",
)
SCAN_UNUSABLE = Cause(
    _HAVE,
    "a scan that cannot be placed on the robot",
    "check the driver's messages and its clock, and that tf connects their frame to base_frame",
)
CONTACT = Cause(
    _HAVE,
    "a return on the footprint while the robot moves",
    "if that is the robot's own body, set the sensor's `ignore` under `obstacles`; otherwise check "
    "`footprint` and the mount; if they are correct, the robot really touched something faster "
    "than contact_speed",
)

# Why a run with nothing wrong in it counts in k.
USED_IN_TRAINING = Cause(("was", "were"), "needed to train the barrier", "record more runs")
OUTSIDE_ENVELOPE = Cause(("breaks", "break"), "the barrier condition", "record more runs")
BREAKS_RATE_CONDITION = Cause(("breaks", "break"), "the barrier condition", _ease_rate_condition)

_CODES_OF_CAUSE = {
    STARTS_OUTSIDE: [Code.STARTS_OUTSIDE_INITIAL_SET],
    ENDS_EARLY: [Code.ENDS_EARLY],
    LEAVES_DOMAIN: [Code.LEAVES_DOMAIN],
    ENTERS_UNSAFE_SET: [Code.ENTERS_UNSAFE_SET],
    MAY_TOUCH_UNSAFE_SET: [Code.MAY_TOUCH_BETWEEN_SAMPLES],
    ENTERS_MARGIN: [Code.ENTERS_MARGIN],
    NEAR_MARGIN: [Code.NEAR_MARGIN],
    MISSES_GOAL: [Code.GOAL_TIMEOUT, Code.ENDS_BEFORE_GOAL],
    MISSION_FAILS: [Code.GOAL_ABORTED, Code.GOAL_CANCELLED, Code.GOAL_LOST, Code.GOAL_REPLACED],
    START_NOT_RECORDED: [Code.GAP_AT_START, Code.GAP_AFTER_START_FLAG, Code.GOAL_SEEN_LATE],
    SAMPLES_LAG: [Code.SAMPLES_LAG, Code.LAGS_AT_END, Code.UNSAFE_AFTER_LAG],
    STOPPED_BY_MONITOR: [Code.STOPPED_BY_MONITOR],
    GAP: [Code.GAP, Code.GAP_ON_TOPIC, Code.GAP_BEFORE_GOAL, Code.MISSING_VALUE],
    CLOCK_STEPS_BACK: [Code.CLOCK_JUMP, Code.TF_GOES_BACK],
    SPLIT_RECORDING: [Code.CONTINUES_IN_OTHER_LOG],
    INVALID_VALUE: [Code.NOT_FINITE, Code.NOT_FINITE_AT_START, Code.INVALID_MESSAGE],
    SENSOR_DROPOUT: [Code.SENSOR_DROPOUT],
    FROZEN_VALUE: [Code.FROZEN_VALUE],
    TWO_BODIES: [Code.OTHER_BODY],
    TWO_FRAMES: [Code.OTHER_FRAME, Code.ROW_IN_OTHER_FRAME],
    TWO_BROADCASTERS: [
        Code.TF_TWO_CLOCKS,
        Code.TF_TWO_SOURCES,
        Code.TF_OSCILLATES,
        Code.TF_STATIC_CONFLICT,
        Code.TF_TWO_PARENTS,
    ],
    LATE_TRANSFORM: [Code.TF_LAGS],
    EXCEEDS_BOUND: [Code.EXCEEDS_BOUND],
    BASE_EXCEEDS_COMMAND: [Code.BASE_EXCEEDS_COMMAND],
    BASE_BRAKES_WEAKLY: [Code.BASE_BRAKES_WEAKLY],
    BASE_NOT_AT_REST: [Code.BASE_NOT_AT_REST],
    SCAN_MISSING: [Code.SCAN_MISSING],
    SCAN_BLIND: [Code.SCAN_BLIND],
    SCAN_UNUSABLE: [Code.SCAN_UNUSABLE],
    CONTACT: [Code.CONTACT],
}


def default_cause(code: Code | None) -> Cause:
    """Return the cause of a finding with that `code`, where no check names a likelier one."""
    causes = (cause for cause, codes in _CODES_OF_CAUSE.items() if code in codes)
    return next(causes, FAULTY_RECORDING)


@dataclass(frozen=True)
class EpsilonCause:
    """Why ε is far above the fraction of unsafe runs, under the rate condition."""

    description: str  # follows "the cause is"
    advice: str | Callable[[Problem], str] = ""  # empty where the runs' own faults give the advice


def _shorten_step(problem: Problem) -> str:
    advice = (
        "sample that fast and lower max_gap to match, declare tighter dynamics that still hold, or "
        "try condition: level"
    )
    return advice if problem.tightening == "local" else f"try tightening: local, {advice}"


FAULTY_RUNS = EpsilonCause(
    "the runs: {count} of {total} are cut short, leave the domain or are faulty"
)
GRAZING_RUNS = EpsilonCause(
    "the runs: {count} of {total} pass through or close to an unsafe set within one step"
)
NO_BARRIER_AT_ANY_STEP = EpsilonCause(
    "the search: it finds no barrier for the {count} runs that were tried again, however short "
    "their steps are",
    "these runs stay clear of the unsafe sets, so try condition: level",
)
NO_BARRIER_FOR_ALL_RUNS = EpsilonCause(
    "the search: a barrier fits the {count} runs that were tried again, but none was found that "
    "fits most of the rest",
    "with many runs, try `warmup: 0.3` or method: holdout; otherwise try condition: level",
)
MEASUREMENT_ERROR = EpsilonCause(
    "the measurement error, which is too large for so short a sampling step: the {count} runs that "
    "were tried again fit only as exact samples",
    "sampling faster makes that worse, so try condition: level",
)
SAMPLING_STEP = EpsilonCause(
    "the sampling step of {step_s:.3g} s: the {count} runs that were tried again would fit at "
    "{needed_s:.2g} s",
    _shorten_step,
)
