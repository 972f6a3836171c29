"""A problem: the state, the sets and the settings, with the quantities that follow from them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats, to_ns, wrap_angle
from barrier_ros.compat.format_rules import FORMAT, RULES, FormatRules
from barrier_ros.problem.sets.region import Everywhere, Inflated, Region
from barrier_ros.problem.sets.stopping_margin import Derivative, MotionBounds, StoppingMargin

Condition = Literal["rate", "level"]
Method = Literal["pick", "subgradient", "holdout"]
Tightening = Literal["local", "global", "fixed", "none"]
Start = Literal["first_sample", "initial_set", "topic", "action"]
EndPolicy = Literal["violation", "stop"]
Copies = Literal["refuse", "merge", "keep"]

# Stamps that passed through a float64 or six decimals are this far off.
STAMP_TOLERANCE_NS = 1_000
_POSITION = re.compile(r"(?i)(?:.*(?:position|translation|point)\.|p|pos_?)?[xyz]")


@dataclass(frozen=True)
class Variable:
    name: str
    low: float  # -π for an angle
    high: float
    angle: bool = False
    topic: str | None = None
    field: str | None = None
    column: str | None = None
    max_rate: float | None = None
    error: float = 0.0
    # Its value may come from another message or row than the sample's, up to max_gap away.
    held: bool = False
    child_frame: str | None = None  # read only the messages with this child_frame_id
    max_frozen: float | None = None  # seconds for which the value may stay the same
    tf: tuple[str, str] | None = None  # the parent and the child frame, whose pose `field` is of
    derivative: Derivative | None = None
    braking: float | None = None  # once a stop takes hold, it moves towards 0 at least this fast
    clock: bool = False  # the seconds since the run began; no log holds it
    check_valid: bool = True  # believe a message that says that this value is invalid


@dataclass(frozen=True)
class Dynamics:
    max_speed: float
    lipschitz: float
    estimated: bool = False


@dataclass(frozen=True)
class TableSettings:
    """Settles what a table leaves ambiguous. None means: read it from the file."""

    time_column: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    run_column: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    columns: tuple[str, ...] | None = None  # names for a file with no header


@dataclass(frozen=True, eq=False)
class Problem:
    source: str  # the file, for messages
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
    # None: a message that says it is invalid is skipped, and one that is not finite is a violation.
    invalid: Literal["violation", "skip"] | None = None
    too_fast: Literal["refuse", "violation"] = "refuse"
    copies: Copies = "refuse"
    start: Start = "first_sample"
    start_topic: str | None = None
    start_action: str | None = None
    goal: Region | None = None
    goal_topic: str | None = None  # a Bool, or a table's column, that turns true on arrival
    time: Literal["header", "receive"] | None = None  # None: the header where there is one
    time_field: tuple[str, int] | None = None  # a stamp's path, and its unit in nanoseconds
    warmup: float = 0.0  # share set aside before a compression method
    train_share: float = 0.2  # share that `holdout` trains on
    seed: int = 0
    table: TableSettings = field(default_factory=TableSettings)
    without_clock: "Problem | None" = None  # its variables and sets, if this one has a clock
    format: int = FORMAT  # an older certificate is verified by the rules that made it

    @cached_property
    def rules(self) -> FormatRules:
        """The rules of this problem's format."""
        return RULES[self.format]

    @cached_property
    def current(self) -> "Problem":
        """The same problem under this release's rules."""
        return self if self.format == FORMAT else replace(self, format=FORMAT)

    @cached_property
    def logged(self) -> "Problem":
        """The problem as logs and topics hold it: without its clock."""
        if not (plain := self.without_clock):
            return self
        sets: dict[str, Any] = {key: getattr(plain, key) for key in ("initial", "unsafe", "goal")}
        return replace(self, variables=plain.variables, without_clock=None, **sets)

    @property
    def has_initial(self) -> bool:
        return not isinstance(self.initial, Everywhere)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def angles(self) -> Bools:
        return np.array([variable.angle for variable in self.variables])

    @cached_property
    def clocks(self) -> Bools:
        return np.array([variable.clock for variable in self.variables])

    @cached_property
    def position_axes(self) -> tuple[int, ...]:
        """The variables that seem to say where the robot is. No claim rests on this guess."""
        names = (v.field or v.name for v in self.variables)
        return tuple(axis for axis, name in enumerate(names) if _POSITION.fullmatch(name))

    @cached_property
    def low(self) -> Floats:
        return np.array([variable.low for variable in self.variables], dtype=np.float64)

    @cached_property
    def high(self) -> Floats:
        return np.array([variable.high for variable in self.variables], dtype=np.float64)

    @cached_property
    def horizon_ns(self) -> int:
        """A sample this long after the start, or later, ends the run."""
        return to_ns(self.horizon) - STAMP_TOLERANCE_NS

    @cached_property
    def max_gap_ns(self) -> int:
        """A longer step, or an older held value, is a gap."""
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
        """Each variable's `max_rate`, else `max_speed`, else infinity."""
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
        """ρ of the `level` condition. It is 0 for a variable that no unsafe set depends on."""
        reach = self.max_rates * (self.longest_step + self.latency + self.warning_time)
        used = {axis for region in self.unsafe.values() for axis in region.axes}
        return np.where([axis in used for axis in range(len(reach))], reach + self.errors, 0.0)

    @cached_property
    def motion(self) -> MotionBounds | None:
        """None if no variable has a `derivative` or `braking`, so that the margin is ρ."""
        derivatives = {axis: v.derivative for axis, v in enumerate(self.variables) if v.derivative}
        braking = {axis: v.braking for axis, v in enumerate(self.variables) if v.braking}
        if not (derivatives or braking):
            return None
        stop_delay = self.longest_step + self.latency + self.warning_time
        return MotionBounds(
            stop_delay, self.errors, self.max_rates, derivatives, braking, self.low, self.high
        )

    @cached_property
    def alarm_regions(self) -> Mapping[str, Region]:
        """The unsafe sets as a sample is judged: with their margins, or the errors."""
        if self.motion:
            return {
                name: StoppingMargin(region, self.motion) for name, region in self.unsafe.items()
            }
        margin = self.inflation if self.condition == "level" else self.errors
        if self.condition == "rate" and not (
            self.rules.widens_unsafe_sets_under_rate and margin.any()
        ):
            return self.unsafe
        return {name: Inflated(region, margin) for name, region in self.unsafe.items()}

    @property
    def margin_name(self) -> str:
        return "the warning margin" if self.condition == "level" else "the measurement error"

    @cached_property
    def initial_with_noise(self) -> Region:
        """Where a robot that stood in the initial set for one sample can seem to be, by noise."""
        return Inflated(self.initial, 2 * np.array([v.error for v in self.variables]))

    def in_domain(self, states: Floats) -> Bools:
        inside = ((states >= self.low) & (states <= self.high)) | self.angles | self.clocks
        return np.asarray(inside.all(axis=-1))

    def difference(self, later: Floats, earlier: Floats) -> Floats:
        """`later - earlier`, the short way round for angles."""
        change = later - earlier
        return np.where(self.angles, wrap_angle(change), change) if self.angles.any() else change
