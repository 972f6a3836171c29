"""`SafetyFilter`, which takes samples, scans and commands, and returns what may be sent."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barrier_ros.arrays import NS_PER_S, Floats, to_ns
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_MAGNITUDE
from barrier_ros.monitoring.filter.base_model import BaseModel
from barrier_ros.monitoring.filter.clearance import Clearance, top_speed
from barrier_ros.monitoring.filter.command_search import Choice, CommandSearch
from barrier_ros.monitoring.filter.obstacle_check import Obstruction
from barrier_ros.problem.filter_settings import ObstacleSensor
from barrier_ros.problem.model import STAMP_TOLERANCE_NS, Problem
from barrier_ros.state.scan import Scan, scan_from_points, scan_from_ranges
from barrier_ros.text import suggestion

_NEGLIGIBLE_SPEED = 1e-12


@dataclass(frozen=True)
class FilteredCommand:
    """The result of `SafetyFilter.limit`."""

    command: dict[str, float]  # what to send to the base, by the name of each speed
    fraction: float  # of the requested speed, from 0 to 1
    cause: str = ""  # why the command was changed, as a sentence; empty if it was not
    source: str = ""  # the name of the sensor or the unsafe set behind `cause`, if there is one
    steered: bool = False  # the turn rate is not `fraction` of the requested one
    escaping: bool = False  # the robot creeps away from something, which the proof does not cover
    expiry_ns: int = 0  # by this time, call `limit` again or send a zero
    kind: str = ""  # `cause` without its measurements, so that like causes can be counted together
    _clearance: Clearance | None = field(default=None, repr=False, compare=False)


class SafetyFilter:
    """Slows velocity commands just enough that the robot can always stop before any contact.

    Pass it every sample and scan. Call `limit` for each command, and again after each sample and
    scan, and send each result to the base. All times are in nanoseconds on one clock.

    Args:
        problem: A problem in which a speed has a `command`, or a certificate for one.

    Raises:
        InputError: No variable of the problem has a `command`.
    """

    def __init__(self, problem: Problem | Certificate) -> None:
        problem = problem.problem if isinstance(problem, Certificate) else problem
        self.problem = problem = problem.current.measured
        if problem.filter is None:
            raise InputError(
                f"{problem.source}: the safety filter needs a speed with a `command`, such as "
                "`command: linear.x`"
            )
        self.settings = problem.filter
        self._base = BaseModel(problem)
        self._state = np.zeros(len(problem.names))
        self._no_sample = "there is no sample yet"
        self._scans: dict[str, Scan] = {}
        self._last_call_ns: int | None = None
        self._renewed: set[str] = set()  # the sensors since that call, and "" for the samples

    def observe(self, stamp_ns: int, state: ArrayLike) -> None:
        """Take a sample: its stamp, and the variables that are not derived, in the state's order.

        A value that is not finite gives zero until the next good sample.
        """
        values, names = _as_floats(state, "state"), self.problem.names
        if values.shape != (len(names),):
            raise InputError(f"the state must have one value for each of {', '.join(names)}")
        if not (usable := abs(values) <= MAX_MAGNITUDE).all():
            self.reject_sample(f"{names[int(usable.argmin())]} is not finite")
        elif self._is_newer(stamp_ns := _as_ns(stamp_ns), self._base.stamp_ns):
            if stamp_ns <= (self._base.stamp_ns or 0):
                self._base.forget_samples()
            self._base.add_sample(stamp_ns, values)
            self._state = values
            self._renewed.add("")

    def reject_sample(self, cause: str) -> None:
        """Give zero, with this `cause`, until the next sample."""
        self._base.forget_samples()
        self._no_sample = cause

    def observe_scan(
        self,
        name: str,
        stamp_ns: int,
        angles: ArrayLike,
        ranges: ArrayLike,
        range_min: float = 0.0,
        range_max: float = math.inf,
        mount: Sequence[float] = (0.0, 0.0, 0.0),
        *,
        sweep_s: float = 0.0,
    ) -> None:
        """Take a laser scan.

        Args:
            name: The sensor's name under `obstacles`.
            stamp_ns: The scan's stamp.
            angles: The direction of each ray in radians. Negate them for an upside-down laser.
            ranges: The reading of each ray in metres, with the special values of REP 117.
            range_min: The shortest range that the laser can measure.
            range_max: The longest.
            mount: The laser's x, y and yaw in the base's frame.
            sweep_s: The time from the first ray to the last.
        """
        sensor, mounted = self._sensor(name, is_cloud=False), _as_floats(mount, "mount")
        angles, ranges = _as_floats(angles, "angles"), _as_floats(ranges, "ranges")
        if angles.ndim != 1 or angles.shape != ranges.shape or not np.isfinite(angles).all():
            raise InputError(f"{name}: a scan needs one finite angle for each range")
        if mounted.shape != (3,) or not np.isfinite(mounted).all():
            raise InputError(f"{name}: mount must be (x, y, yaw)")
        range_min, range_max = _as_floats([range_min, range_max], "a range's limits").tolist()
        if not 0 <= range_min < range_max:
            raise InputError(f"{name}: range_min must be at least 0, and less than range_max")
        limits, angles = (range_min, range_max), angles + mounted[2]
        stamp_ns, sweep_ns = _as_ns(stamp_ns), _sweep_ns(sweep_s)
        self.add_scan(
            name, scan_from_ranges(sensor, stamp_ns, angles, ranges, limits, mounted[:2], sweep_ns)
        )

    def observe_points(
        self,
        name: str,
        stamp_ns: int,
        points: ArrayLike,
        origin: Sequence[float] = (0.0, 0.0),
        *,
        sweep_s: float = 0.0,
    ) -> None:
        """Take a cloud's `points`, [count, 3], and its sensor's `origin`, in the base's frame."""
        sensor, place = self._sensor(name, is_cloud=True), _as_floats(origin, "origin")
        cloud = _as_floats(points, "points")
        if cloud.size and (cloud.ndim != 2 or cloud.shape[1] != 3):
            raise InputError(f"{name}: points must have the shape [count, 3]")
        if place.shape != (2,) or not np.isfinite(place).all():
            raise InputError(f"{name}: origin must be (x, y)")
        self.add_scan(
            name,
            scan_from_points(
                sensor, _as_ns(stamp_ns), cloud.reshape(-1, 3), place, _sweep_ns(sweep_s)
            ),
        )

    def add_scan(self, name: str, scan: Scan) -> None:
        """Take a `scan` of the sensor `name` that has been interpreted already."""
        last = self._scans.get(name)
        if self._is_newer(scan.stamp_ns, last.stamp_ns if last else None):
            self._scans[name] = scan
            self._renewed.add(name)

    def observe_command(self, now_ns: int, command: Mapping[str, float]) -> None:
        """Note that the base was sent a `command` at `now_ns` that did not come from `limit`."""
        self._base.add_command(_as_ns(now_ns), np.nan_to_num(self._as_speeds(command), nan=0.0))

    def limit(
        self,
        now_ns: int,
        command: Mapping[str, float],
        *,
        close_approach: bool = False,
        steer: bool = True,
        send: bool = True,
    ) -> FilteredCommand:
        """Return the most of `command` that is safe to send to the base now.

        Args:
            now_ns: The present time.
            command: The requested speeds by their variables' names. A missing one is 0.
            close_approach: The problem's `close_approach` is active, so only its speed applies.
            steer: If false, the turn rate is only scaled, whatever the problem's `steer` says.
            send: If false, the result will not be sent, as when recorded commands are tried.

        Returns:
            The command to send, with its fraction and the cause of any change.

        Raises:
            InputError: `command` names something that is not a speed of the base, or
                `close_approach` is set though the problem has no such key.
        """
        now_ns, wanted = _as_ns(now_ns), self._as_speeds(command)
        if close_approach and not self.settings.close_approach:
            raise InputError(f"{self.problem.source}: has no key `close_approach`")
        self._check_clock(now_ns)
        expiry_ns, fault = self._expiry(now_ns, needs_sight=not close_approach)
        if not np.isfinite(wanted).all():
            wanted, fault = np.zeros(len(wanted)), Obstruction("", "the command is not finite")
        clearance = None
        if fault:
            choice = Choice(0 * wanted, 0.0, fault)
        elif close_approach:
            choice = self._capped(wanted, close_approach=True)
        else:
            clearance = Clearance(
                self.problem, self._base, self._state, self._scans, now_ns, expiry_ns
            )
            choice = capped = self._capped(wanted)
            if capped.command.any():
                search = CommandSearch(clearance, wanted, capped.fraction)
                choice = search.choose(steer=steer and self.settings.steer)
                choice = choice._replace(obstruction=choice.obstruction or capped.obstruction)
        if send:
            self._base.add_command(now_ns, choice.command)
        source, cause, kind = choice.obstruction or Obstruction("", "")
        passed = zip(self._base.names, self._base.parts, choice.command.tolist(), strict=True)
        speeds = {name: value + 0.0 for name, part, value in passed if part}
        return FilteredCommand(
            speeds, choice.fraction, cause, source, *choice[3:], expiry_ns, kind or cause, clearance
        )

    def stopping_area(self, result: FilteredCommand) -> Floats:
        """Return the corners, [count, 2], of the area in which the robot will come to rest.

        They are in the base's frame. Call this straight after the `limit` that gave `result`. There
        are no corners if that call tested no scan.
        """
        if not result._clearance:
            return np.zeros((0, 2))
        return result._clearance.stopping_area(self._as_speeds(result.command))

    def returns(self, result: FilteredCommand) -> Floats:
        """Return the scans' returns, [count, 2], in the same frame as `stopping_area(result)`."""
        return result._clearance.returns() if result._clearance else np.zeros((0, 2))

    def _check_clock(self, now_ns: int) -> None:
        """If the clock has jumped back, drop the inputs from before, whose age is now unknown."""
        if self._last_call_ns is not None and now_ns < self._last_call_ns:
            self._scans = {name: s for name, s in self._scans.items() if name in self._renewed}
            self._base.restart_clock(now_ns)
            self._base.forget_samples(keep_newest="" in self._renewed)
            self._no_sample = "the clock has jumped back since the last sample"
        self._last_call_ns, self._renewed = now_ns, set()

    def _expiry(self, now_ns: int, *, needs_sight: bool) -> tuple[int, Obstruction | None]:
        """Return when the first input expires, and what is wrong with an input, if anything."""
        problem, stamp_ns = self.problem, self._base.stamp_ns
        if stamp_ns is None:
            return now_ns, Obstruction("", self._no_sample)
        inputs = [("", "the newest sample", stamp_ns, problem.timeout_ns)]
        for name, sensor in self.settings.obstacles.items():
            if (scan := self._scans.get(name)) is None:
                return now_ns, Obstruction(name, f"{name}: there is no scan yet")
            if scan.is_blind and needs_sight:
                return now_ns, Obstruction(name, f"{name}: the scan has almost no usable readings")
            # A scan that is stamped at its first ray is a whole sweep old when it is sent.
            timeout_ns = (
                to_ns(sensor.max_gap + problem.latency) + scan.sweep_ns + STAMP_TOLERANCE_NS
            )
            inputs.append((name, f"{name}: the newest scan", scan.stamp_ns, timeout_ns))
        for source, what, stamp_ns, timeout_ns in inputs:
            age_s = (now_ns - stamp_ns) / NS_PER_S
            if now_ns - stamp_ns >= timeout_ns:
                allowed = f"more than the {timeout_ns / NS_PER_S:.3g} s allowed"
                cause = f"{what} is {age_s:.3g} s old, {allowed}"
                return now_ns, Obstruction(source, cause, f"{what} is too old")
            if -age_s > problem.latency + 1e-3:
                cause = f"{what} is stamped {-age_s:.3g} s in the future"
                return now_ns, Obstruction(source, cause, f"{what} is stamped in the future")
        return min(stamp_ns + timeout_ns for _, _, stamp_ns, timeout_ns in inputs), None

    def _capped(self, wanted: Floats, *, close_approach: bool = False) -> Choice:
        """Return the largest fraction of `wanted` that keeps each speed within its range."""
        base, fraction, cause = self._base, 1.0, ""
        room = (np.where(wanted > 0, base.high, -base.low) - base.command_errors).clip(min=0)
        for name, speed, most in zip(base.names, abs(wanted), room, strict=True):
            if fraction * speed > most + 1e-12:
                fraction, cause = float(most / speed), f"{name} would leave its range"
        approach = self.settings.close_approach if close_approach else None
        if (
            approach
            and fraction * (speed := top_speed(self.settings, base, wanted)) > approach.speed
        ):
            fraction = approach.speed / speed
            cause = f"a close approach is limited to {approach.speed:g} m/s"
        return Choice(fraction * wanted, fraction, Obstruction("", cause) if cause else None)

    def _is_newer(self, stamp_ns: int, last_ns: int | None) -> bool:
        """Return whether a stamp follows the last, or is so far back that the clock has jumped."""
        return last_ns is None or not 0 <= last_ns - stamp_ns <= self.problem.timeout_ns

    def _sensor(self, name: str, *, is_cloud: bool) -> ObstacleSensor:
        sensors = {n: s for n, s in self.settings.obstacles.items() if s.is_cloud == is_cloud}
        if name not in sensors:
            kind = "point cloud" if is_cloud else "scan"
            hint = f"; {suggestion(name, sensors)}" if sensors else ""
            raise InputError(
                f"{self.problem.source}: `obstacles` has no {kind} named {name!r}{hint}"
            )
        return sensors[name]

    def _as_speeds(self, command: Mapping[str, float]) -> Floats:
        names = [n for n, part in zip(self._base.names, self._base.parts, strict=True) if part]
        if not isinstance(command, Mapping) or not set(command) <= set(names):
            raise InputError(f"a command must be a mapping whose keys are among {', '.join(names)}")
        speeds = _as_floats([command.get(name, 0.0) for name in self._base.names], "a command")
        if speeds.ndim != 1:
            raise InputError("a command must hold one number for each speed")
        return np.where(abs(speeds) < _NEGLIGIBLE_SPEED, 0.0, speeds)


def _as_floats(values: Any, what: str) -> Floats:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers") from None


def _sweep_ns(sweep_s: float) -> int:
    if not 0 <= _as_floats(sweep_s, "sweep_s") < math.inf:
        raise InputError("sweep_s must be a number of seconds that is at least 0")
    return to_ns(sweep_s)


def _as_ns(stamp: Any) -> int:
    if isinstance(stamp, int | np.integer):
        return int(stamp)
    # Nanoseconds that were computed in floating point are whole, apart from rounding.
    is_finite = isinstance(stamp, float) and math.isfinite(stamp)
    if is_finite and math.isclose(stamp, round(stamp), rel_tol=1e-13, abs_tol=1e-3):
        return int(np.rint(stamp))
    raise InputError(f"a time must be a whole number of nanoseconds, not {stamp!r}")
