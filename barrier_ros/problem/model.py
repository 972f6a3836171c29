"""The `Problem`: its state variables, sets and settings, and the quantities derived from them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats, to_ns, wrap_angle
from barrier_ros.compat.format_rules import FORMAT, RULES, FormatRules
from barrier_ros.problem.filter_settings import FilterSettings
from barrier_ros.problem.sets.region import Everywhere, Inflated, Region
from barrier_ros.problem.sets.stopping_margin import Derivative, MotionBounds, StoppingMargin

Condition = Literal["rate", "level"]
Method = Literal["pick", "subgradient", "holdout"]
Tightening = Literal["local", "global", "fixed", "none"]
Start = Literal["first_sample", "initial_set", "topic", "action"]
EndPolicy = Literal["violation", "stop"]
Group = Literal["day", "log", "folder"]
Copies = Literal["refuse", "merge", "keep"]

# A stamp that was stored as a float64, or with six decimals, can be off by this much.
STAMP_TOLERANCE_NS = 1_000
_POSITION = re.compile(r"(?i)(?:.*(?:position|translation|point)\.|p|pos_?)?[xyz]")


@dataclass(frozen=True)
class Variable:
    """One state variable: its range, where it is read from, and the declared bounds on it."""

    name: str
    low: float  # -π for an angle
    high: float
    angle: bool = False
    topic: str | None = None
    field: str | None = None
    column: str | None = None
    max_rate: float | None = None  # the largest change per second
    error: float = 0.0  # the largest measurement error
    # A held value may come from another message or row than the sample, up to max_gap away.
    held: bool = False
    child_frame: str | None = None  # read only the messages with this child_frame_id
    max_frozen: float | None = None  # how long the value may stay the same, in seconds
    tf: tuple[str, str] | None = None  # the parent and child frames of the pose that `field` reads
    derivative: Derivative | None = None
    braking: float | None = None  # the smallest deceleration of this speed while the robot stops
    clock: bool = False  # if True, it is the seconds since the run began, and is not in any log
    check_valid: bool = True  # whether to trust a message that flags the value as invalid
    command: str | None = None  # the part of a Twist that drives this speed, such as linear.x
    command_error: float = 0.0  # by how much the base may miss that command
    unit: str = ""  # shown in alerts and reports
    tracking_error: str | None = None  # it is how far that speed is outside its recent commands

    @property
    def unit_suffix(self) -> str:
        """What follows a value of this variable in a sentence: a space and its `unit`, if any."""
        return f" {self.unit}" if self.unit else ""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the measured variables that this one is derived from, if any."""
        return (self.tracking_error,) if self.tracking_error else ()


@dataclass(frozen=True)
class Dynamics:
    """Bounds on the dynamics ẋ = f(x): the largest |f|, and the Lipschitz constant of f."""

    max_speed: float
    lipschitz: float
    estimated: bool = False


@dataclass(frozen=True)
class TableSettings:
    """Settings for reading a table. One that is None is detected from the file."""

    time_column: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    run_column: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    columns: tuple[str, ...] | None = None  # the column names of a file without a header


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked problem file. Use `load_problem` or `parse_problem` to make one.

    Most fields are the keys that docs/problem-file.md describes. Times are in seconds, and each
    array has one entry per variable.
    """

    source: str  # the name of the file, for error messages
    document: Mapping[str, Any]  # plain JSON data that parses to this problem again
    variables: tuple[Variable, ...]
    initial: Region  # `Everywhere` if the file has none
    unsafe: Mapping[str, Region]
    horizon: float
    max_gap: float
    confidence: float
    condition: Condition
    method: Method = "pick"
    tightening: Tightening = "local"
    warning_time: float = 0.0
    latency: float = 0.0
    risk: float | None = None
    dynamics: Dynamics | None = None  # with `estimate_dynamics`, None until synthesis fills it in
    estimate_dynamics: bool = False
    on_exit: EndPolicy = "violation"
    on_end: EndPolicy = "violation"
    # With None, a message flagged as invalid is skipped, and a non-finite value is a violation.
    invalid: Literal["violation", "skip"] | None = None
    too_fast: Literal["refuse", "violation"] = "refuse"
    copies: Copies = "refuse"
    start: Start = "first_sample"
    start_topic: str | None = None
    start_action: str | None = None
    goal: Region | None = None
    goal_topic: str | None = None  # a Bool topic or table column that turns true at the goal
    time: Literal["header", "receive"] | None = None  # None means the header, if there is one
    time_field: tuple[str, int] | None = None  # a stamp field's path and its unit in nanoseconds
    warmup: float = 0.0  # the fraction of the runs that is set aside before a compression method
    train_share: float = 0.2  # the fraction of the runs that `holdout` trains on
    seed: int = 0
    table: TableSettings = field(default_factory=TableSettings)
    # What it means for a mission if a new goal of its action pre-empts the current one.
    replaced: Literal["continue", "violation"] = "continue"
    without_clock: "Problem | None" = None  # the same problem without its clock, if it has one
    filter: FilterSettings | None = None  # it is set if a variable has a `command`
    format: int = FORMAT  # an older certificate is verified by the rules that made it
    chained: bool | None = None  # each run starts where the last one ended; None means to detect it
    found_chained: bool = False  # the result of that detection, which synthesis fills in
    group: Group | None = None  # the unit that is independent, if that is not a run
    without_derived: "Problem | None" = None  # with only the measured variables, if it has others
    margin_format: int | None = None  # the format that sets the margins, if it is not `format`

    @cached_property
    def rules(self) -> FormatRules:
        """The rules of this problem's format."""
        return RULES[self.format]

    @cached_property
    def current(self) -> "Problem":
        """The same problem under this release's rules, but with the margins that its B holds."""
        if self.format == FORMAT:
            return self
        return replace(self, format=FORMAT, margin_format=self.format)

    @property
    def for_new_certificate(self) -> "Problem":
        """The same problem under this release's rules, including those for the margins."""
        current = self.current
        return replace(current, margin_format=None) if current.margin_format else current

    @cached_property
    def logged(self) -> "Problem":
        """The problem without its clock. These are the variables of a sample and of a table."""
        return self._with_variables_of(self.without_clock)

    @cached_property
    def measured(self) -> "Problem":
        """The problem without any derived variable. These are the ones that the filter takes."""
        if not self.without_derived:
            return self.logged
        return replace(self._with_variables_of(self.without_derived), without_derived=None)

    def measured_values(self, logged: Sequence[float]) -> list[float]:
        """Return the values of the `measured` variables, given those of the `logged` ones."""
        return [x for x, v in zip(logged, self.logged.variables, strict=True) if not v.inputs]

    def _with_variables_of(self, plain: "Problem | None") -> "Problem":
        if not plain:
            return self
        sets: dict[str, Any] = {
            key: getattr(plain, key) for key in ("initial", "unsafe", "goal", "filter")
        }
        return replace(self, variables=plain.variables, without_clock=None, **sets)

    @property
    def is_chained(self) -> bool:
        """Whether the runs are declared or were found to be chained."""
        return self.found_chained if self.chained is None else self.chained

    @property
    def uses_halves(self) -> bool:
        """Whether ε rests on every second run. A group allows any dependence within it."""
        return self.is_chained and not self.group

    @property
    def has_initial(self) -> bool:
        """Whether the problem file gives an initial set."""
        return not isinstance(self.initial, Everywhere)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in the order of the state."""
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def angles(self) -> Bools:
        """Whether each variable is an angle."""
        return np.array([variable.angle for variable in self.variables])

    @cached_property
    def clocks(self) -> Bools:
        """Whether each variable is the clock."""
        return np.array([variable.clock for variable in self.variables])

    @cached_property
    def position_axes(self) -> tuple[int, ...]:
        """The variables whose names suggest the robot's position. No claim rests on this guess."""
        names = (v.field or v.name for v in self.variables)
        return tuple(axis for axis, name in enumerate(names) if _POSITION.fullmatch(name))

    @cached_property
    def low(self) -> Floats:
        """The lower end of each variable's range."""
        return np.array([variable.low for variable in self.variables], dtype=np.float64)

    @cached_property
    def high(self) -> Floats:
        """The upper end of each variable's range."""
        return np.array([variable.high for variable in self.variables], dtype=np.float64)

    @cached_property
    def horizon_ns(self) -> int:
        """The time from the start of a run at or after which a sample ends the run."""
        return to_ns(self.horizon) - STAMP_TOLERANCE_NS

    @cached_property
    def max_gap_ns(self) -> int:
        """The longest step between samples, or age of a held value, that is not a gap."""
        return to_ns(self.max_gap) + STAMP_TOLERANCE_NS

    @cached_property
    def timeout_ns(self) -> int:
        """How long after a sample's stamp the next one may arrive."""
        return self.max_gap_ns + to_ns(self.latency)

    @cached_property
    def longest_step(self) -> float:
        """`max_gap` as the proofs use it, with the tolerance on stamps."""
        return self.max_gap_ns / NS_PER_S

    @cached_property
    def max_rates(self) -> Floats:
        """Each variable's `max_rate`. Without one it is `max_speed`, or else infinity."""
        fallback = self.dynamics.max_speed if self.dynamics else np.inf
        return np.array(
            [fallback if v.max_rate is None else v.max_rate for v in self.variables],
            dtype=np.float64,
        )

    @cached_property
    def errors(self) -> Floats:
        """Each variable's `error`, plus what a held value can have moved since it was measured."""
        held = np.array([variable.held for variable in self.variables])
        declared = np.array([variable.error for variable in self.variables], dtype=np.float64)
        return declared + np.where(held, self.max_rates * self.longest_step, 0.0)

    @cached_property
    def inflation(self) -> Floats:
        """The margin ρ of `level`. It is 0 for a variable that no unsafe set depends on."""
        reach = self.max_rates * (self.longest_step + self.latency + self.warning_time)
        used = {axis for region in self.unsafe.values() for axis in region.axes}
        return np.where([axis in used for axis in range(len(reach))], reach + self.errors, 0.0)

    @property
    def has_braking(self) -> bool:
        """Whether the margins are stopping distances, so that the robot comes to rest clear."""
        return any(variable.braking for variable in self.variables)

    @property
    def margin_covers_frozen(self) -> bool:
        """Whether the margins include the time that it takes to notice a frozen sensor."""
        rules = RULES[self.margin_format or self.format]
        return self.has_braking and rules.margin_covers_frozen_sensors

    @cached_property
    def motion(self) -> MotionBounds | None:
        """The bounds on a stop, or None if no variable has a `derivative` or `braking`."""
        derivatives = {axis: v.derivative for axis, v in enumerate(self.variables) if v.derivative}
        braking = {axis: v.braking for axis, v in enumerate(self.variables) if v.braking}
        if not (derivatives or braking):
            return None
        stop_delay = self.longest_step + self.latency + self.warning_time
        motion = MotionBounds(
            stop_delay, self.errors, self.max_rates, derivatives, braking, self.low, self.high
        )
        if not self.margin_covers_frozen:
            return motion
        used = motion.dependencies([a for region in self.unsafe.values() for a in region.axes])
        if frozen_s := max(self.variables[axis].max_frozen or 0.0 for axis in used):
            return replace(motion, stop_delay=stop_delay + frozen_s + STAMP_TOLERANCE_NS / NS_PER_S)
        return motion

    @cached_property
    def alarm_regions(self) -> Mapping[str, Region]:
        """The unsafe sets by name, enlarged by their margins or by the measurement errors."""
        if motion := self.motion:
            if self.filter:
                # The filter stops the robot in time, so the margin need only reach the next sample.
                step_s = motion.stop_delay - self.latency - self.warning_time
                motion = replace(motion, stop_delay=max(step_s, self.longest_step), braking={})
            return {name: StoppingMargin(region, motion) for name, region in self.unsafe.items()}
        margin = self.inflation if self.condition == "level" else self.errors
        if self.condition == "rate" and not (
            self.rules.widens_unsafe_sets_under_rate and margin.any()
        ):
            return self.unsafe
        return {name: Inflated(region, margin) for name, region in self.unsafe.items()}

    @property
    def margin_name(self) -> str:
        """What messages call the zone that `alarm_regions` adds around an unsafe set."""
        return "the warning margin" if self.condition == "level" else "the measurement error"

    @cached_property
    def initial_with_noise(self) -> Region:
        """The states that can be measured for a robot that stands at a start in the initial set.

        The error counts twice: once in the sample that was in the set, and once in the later one.
        """
        return Inflated(self.initial, 2 * np.array([v.error for v in self.variables]))

    def in_domain(self, states: Floats) -> Bools:
        """Return whether each of `states` is within the ranges. Angles and clocks always are."""
        inside = ((states >= self.low) & (states <= self.high)) | self.angles | self.clocks
        return np.asarray(inside.all(axis=-1))

    def difference(self, later: Floats, earlier: Floats) -> Floats:
        """Return `later - earlier`, with differences of angles wrapped to ±π."""
        change = later - earlier
        return np.where(self.angles, wrap_angle(change), change) if self.angles.any() else change
