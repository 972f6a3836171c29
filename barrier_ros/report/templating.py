"""Fills the HTML templates. Every value is escaped, so users' text stays text."""

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import jinja2
import yaml

from barrier_ros import __version__
from barrier_ros.certificate import claim as statement
from barrier_ros.problem.value_parsing import CELLS_KEY
from barrier_ros.text import counted

# Control characters, halves of undecodable file names, and marks that reverse the text after them.
_UNSHOWABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def _risk(share: float) -> str:
    return statement.percent(statement.rounded_up(share))


def _doubt(confidence: float) -> str:
    return statement.percent(1 - Decimal(repr(confidence)))


def _number(value: float | None, digits: int = 6) -> str:
    """With all digits before the point, so that UTM coordinates stay apart."""
    if value is None:
        return "–"
    if math.isfinite(value) and 1e3 <= abs(value) < 1e12:
        return f"{value:.3f}".rstrip("0").rstrip(".")
    return f"{value:.{digits}g}"


def _without_cells(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {
        k: "…" if k == CELLS_KEY and "width" in value else _without_cells(v)
        for k, v in value.items()
    }


def _as_yaml(document: Any) -> str:
    return yaml.safe_dump(
        _without_cells(document), sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        risk=_risk, doubt=_doubt, number=_number, counted=counted, yaml=_as_yaml
    )
    environment.globals.update(version=__version__, statement=statement)
    page = environment.get_template(template).render(**values)
    return _UNSHOWABLE.sub("\ufffd", page)
