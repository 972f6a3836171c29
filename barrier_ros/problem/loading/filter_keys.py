"""Reads and checks the keys of the safety filter."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.limits import MAX_FOOTPRINT_VERTICES, MIN_SECONDS
from barrier_ros.problem.filter_settings import (
    TWIST_PARTS,
    CloseApproach,
    FilterSettings,
    NoReturn,
    ObstacleSensor,
)
from barrier_ros.problem.footprint import Footprint
from barrier_ros.problem.model import Variable
from barrier_ros.problem.value_parsing import Entry, Section

FILTER_KEYS = (
    *("commands", "footprint", "base_frame", "obstacles", "contact_speed", "blind_speed"),
    *("escape_speed", "steer", "close_approach"),
)
_SENSOR_KEYS = (
    *("scan", "points", "height", "error", "max_gap", "speed"),
    *("min_width", "no_return", "ignore", "view"),
)
_NO_RETURN: dict[str, NoReturn] = {
    **dict.fromkeys(("inf", "+inf", ".inf"), "inf"),
    **dict.fromkeys(("nan", ".nan"), "nan"),
    **dict.fromkeys(("0", "0.0", "zero"), "zero"),
    "short": "short",
}
_MAX_ESCAPE_SPEED = 0.25


def read_filter(top: Section, variables: Sequence[Variable]) -> FilterSettings | None:
    """Return the filter's settings from the `top` keys, or None if no variable has a `command`."""
    if not any(variable.command for variable in variables):
        for key in FILTER_KEYS:
            if key in top:
                raise top[key].error(
                    "belongs to the safety filter, which needs a speed with a `command`, such as "
                    "`command: linear.x`"
                )
        return None
    if "warning_time" not in top:
        raise top.entry.error(
            "the key 'warning_time' is missing; with a `command` it is the longest time that the "
            "base takes to act on one"
        )
    footprint = read_footprint(top["footprint"]) if "footprint" in top else None
    obstacles = {}
    if "obstacles" in top:
        if footprint is None:
            raise top["obstacles"].error("needs a `footprint`: a radius, or a list of [x, y]")
        named = top["obstacles"].named("the sensors, such as `laser: {scan: /scan}`")
        max_gap = top["max_gap"].seconds(MIN_SECONDS)
        obstacles = {n: _read_sensor(n, entry, footprint, max_gap) for n, entry in named.items()}
    escape = top.get("escape_speed", FilterSettings.escape_speed)
    if escape.not_negative() > _MAX_ESCAPE_SPEED:
        raise escape.expected(f"at most {_MAX_ESCAPE_SPEED} m/s, since no proof covers an escape")
    return FilterSettings(
        commands=top.text("commands"),
        axes=_twist_axes(top, variables),
        footprint=footprint,
        obstacles=obstacles,
        base_frame=(top.text("base_frame") or "").lstrip("/") or None,
        contact_speed=top.get("contact_speed", 0).not_negative(),
        blind_speed=top.get("blind_speed", 0).not_negative(),
        escape_speed=escape.not_negative(),
        steer=top.get("steer", True).flag(),
        close_approach=(
            _read_close_approach(top["close_approach"]) if "close_approach" in top else None
        ),
    )


def _twist_axes(top: Section, variables: Sequence[Variable]) -> dict[str, int]:
    """Return the variable for each part of a Twist: by its `command`, or else by its `field`."""
    axes: dict[str, int] = {}
    for axis, variable in sorted(enumerate(variables), key=lambda each: not each[1].command):
        entry = top["state"].child(variable.name)
        by_field = (part for part in TWIST_PARTS if (variable.field or "").endswith(part))
        part = variable.command or next(by_field, None)
        if variable.command and part in axes:
            raise entry.error(f"has the same `command` as {variables[axes[part]].name}")
        if variable.command and variable.topic and variable.topic == top.text("commands"):
            raise entry.error("must be measured, as by odometry, and not read from `commands`")
        if (
            part is None
            or part in axes
            or not (variable.braking or variable.command or "obstacles" in top)
        ):
            continue
        if not variable.braking or variable.max_rate is None:
            raise entry.error(
                "is a speed of the base, so the filter needs its `braking` and its `max_rate`"
            )
        if variable.command and variable.command_error >= max(-variable.low, variable.high):
            raise entry.error("has a `command_error` that fills its whole range")
        axes[part] = axis
    if "obstacles" in top:
        for part, example in (("linear.x", "forward speed"), ("angular.z", "turn rate")):
            if part not in axes:
                raise top["obstacles"].error(
                    f"needs the base's {example} among the variables, with `command: {part}` or "
                    f"with a `field` that ends in {part}"
                )
    return axes


def read_footprint(entry: Entry) -> Footprint:
    """Return the footprint in `entry`: a radius, a list of corners, or that list as a string."""
    wanted = "a radius, or at least three corners such as [[0.2, 0.1], [-0.2, 0.1], [0, -0.1]]"
    if isinstance(entry.value, str) and entry.value.lstrip().startswith("["):
        # Nav2's parameter files hold the list as a string.
        try:
            entry = replace(entry, value=json.loads(entry.value))
        except (ValueError, RecursionError):
            raise entry.expected(wanted) from None
    if isinstance(entry.value, dict):
        raise entry.expected(wanted)
    if not isinstance(entry.value, list):
        return Footprint.disc(entry.positive())
    corners = [[x.number() for x in each.items("[x, y]", 2)] for each in entry.items(wanted)]
    if not np.isfinite(corners).all():
        raise entry.expected(wanted)
    footprint = Footprint.around(np.array(corners))
    if len(footprint.vertices) < 3:
        raise entry.expected(wanted)
    if len(footprint.vertices) > MAX_FOOTPRINT_VERTICES:
        raise entry.error(f"has more corners than the limit of {MAX_FOOTPRINT_VERTICES}")
    return footprint


def _read_sensor(name: str, entry: Entry, footprint: Footprint, max_gap: float) -> ObstacleSensor:
    section = entry.section(_SENSOR_KEYS)
    is_cloud = "points" in section
    if is_cloud == ("scan" in section):
        raise entry.error("needs either `scan: TOPIC` or `points: TOPIC`")
    if is_cloud != ("height" in section):
        raise entry.error("needs `height: [low, high]` with `points`, and none with `scan`")
    height = None
    if is_cloud:
        low, high = (end.number() for end in section["height"].items("[low, high]", 2))
        if not -math.inf < low < high:
            raise section["height"].expected("[low, high] with low < high")
        height = low, high
    ignore: Footprint | None = None
    if "ignore" in section and section["ignore"].value is not False:
        is_footprint = section["ignore"].value in (True, "footprint")
        ignore = footprint if is_footprint else read_footprint(section["ignore"])
        if (footprint.distance(ignore.vertices)[0] + ignore.radius > 1e-9).any():
            raise section["ignore"].error(
                "must lie within the footprint, or it would hide obstacles"
            )
    no_return, view = _read_no_return(section, is_cloud), None
    if "view" in section or (is_cloud and no_return):
        wanted = "[from, to] in radians, the directions that the cloud covers"
        first, last = (end.number() for end in section["view"].items(wanted, 2))
        if not (is_cloud and 0.05 < last - first < 2 * math.pi + 0.05):
            raise section["view"].expected(f"{wanted}, and only with `points`")
        view = first, last
    return ObstacleSensor(
        name,
        topic=section["points" if is_cloud else "scan"].text(),
        is_cloud=is_cloud,
        max_gap=section.get("max_gap", max_gap).seconds(MIN_SECONDS),
        error=section.get("error", 0).not_negative(),
        speed=section.get("speed", 0).not_negative(),
        min_width=section.get("min_width", ObstacleSensor.min_width).positive(),
        no_return=no_return,
        ignore=ignore,
        height=height,
        view=view,
    )


def _read_no_return(section: Section, is_cloud: bool) -> frozenset[NoReturn]:
    if is_cloud:
        return frozenset({"inf"} if section.get("no_return", False).flag() else ())
    entry = section.get("no_return", "inf")
    words = [str(each).lower() for each in np.ravel(np.array(entry.value, dtype=object))]
    if words == ["none"]:
        return frozenset()
    if not words or not set(words) <= set(_NO_RETURN):
        raise entry.expected(
            "0, nan or short, a list of these, or none if even inf may be a failure"
        )
    return frozenset({"inf", *(_NO_RETURN[word] for word in words)})


def _read_close_approach(entry: Entry) -> CloseApproach:
    section = entry.section(("action", "topic", "speed"))
    action, topic = section.text("action"), section.text("topic")
    if (action is None) == (topic is None):
        raise entry.error("needs either `action: NAME` or `topic: NAME`")
    return CloseApproach(section["speed"].positive(), action, topic)
