"""Fills in the HTML templates. Every value is escaped, so that a user's text is never markup."""

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import jinja2
import yaml

from barrier_ros import __version__
from barrier_ros.certificate import claim
from barrier_ros.certificate.independence_wording import counting_sentence
from barrier_ros.problem.value_parsing import CELLS_KEY
from barrier_ros.report.plot_helpers import data_uri
from barrier_ros.text import counted

# Control characters, surrogates from undecodable file names, and bidirectional overrides.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def _risk(fraction: float) -> str:
    return claim.percent(claim.rounded_up(fraction))


def _complement(confidence: float) -> str:
    return claim.percent(1 - Decimal(repr(confidence)))


def _number(value: float | None, digits: int = 6) -> str:
    """Format `value` with all digits before the point, so that UTM coordinates stay distinct."""
    if value is None:
        return "–"
    if math.isfinite(value) and 1e3 <= abs(value) < 1e12:
        return f"{value:.3f}".rstrip("0").rstrip(".")
    return f"{value:.{digits}g}"


def _without_cells(value: Any) -> Any:
    """Return the problem document `value` without the cells of its maps, which are bulky."""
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
    """Return the page that the file `template` gives with `values`. Call it within `plot_style`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(risk=_risk, complement=_complement, number=_number)
    environment.filters.update(counted=counted, yaml=_as_yaml, data_uri=data_uri)
    environment.globals.update(
        version=__version__, statement=claim, counting_sentence=counting_sentence
    )
    page = environment.get_template(template).render(**values)
    return _UNPRINTABLE.sub("\ufffd", page)
