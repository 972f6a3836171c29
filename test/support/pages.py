"""Small real certificates to write pages about."""

import base64
import html
import re
from functools import cache
from xml.etree import ElementTree

import numpy as np

from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.runs.run import Run
from barrier_ros.synthesis.pipeline import synthesize

MARKUP = "<script>document.title='broken'</script>\"><img src=x>&amp;"
VARIABLE = "$\\frac{ <b>高さ $"
STAMPS_NS = np.arange(21) * 100_000_000


def corridor(extra=0, offset=0.0, **settings):
    """Runs go from 0 to 1 along the first variable, towards a wall at 2."""
    state = {VARIABLE: {"range": [offset - 1, offset + 3], "max_rate": 2}}
    state |= {f"v{i}": {"range": [-1, 1]} for i in range(extra)}
    document = {
        "state": state,
        "initial": {
            "box": {VARIABLE: [offset, offset + 0.1]} | {f"v{i}": [0, 0.1] for i in range(extra)}
        },
        "unsafe": {MARKUP: {"box": {VARIABLE: [offset + 2, None]}}},
        **{"horizon": 2, "max_gap": 0.11, "method": "holdout", **settings},
    }
    return parse_problem(document, f"{MARKUP}.yaml")


def corridor_run(problem, name, seed, length=1.0):
    states = np.tile(np.random.default_rng(seed).uniform(0, 0.1, len(problem.names)), (21, 1))
    states[:, 0] += problem.low[0] + 1 + np.linspace(0, length, 21)
    return Run(name, STAMPS_NS, states)


def odd_runs(problem):
    """One of each thing that can be wrong with a run."""
    whole = corridor_run(problem, "whole", 1000).states
    spoilt = whole.copy()
    spoilt[5], spoilt[6], spoilt[7] = np.nan, np.inf, 1e308
    return [
        corridor_run(problem, MARKUP, 1001, length=2.5),
        Run("spoilt \udcff\x07", STAMPS_NS, spoilt, source=MARKUP, notes=(MARKUP,)),
        Run("short", STAMPS_NS[:4], whole[:4]),
        Run("one sample", STAMPS_NS[:1], whole[:1]),
        Run("empty", STAMPS_NS[:0], whole[:0]),
        Run("all nan", STAMPS_NS, whole * np.nan),
        Run("elsewhere", STAMPS_NS, whole + 0.5),
    ]


@cache
def corridor_outcome(extra=0, offset=0.0, **settings):
    problem = corridor(extra, offset, **settings)
    runs = [corridor_run(problem, f"run {seed}", seed) for seed in range(40)]
    return synthesize(problem, runs + odd_runs(problem))


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def figure_texts(page):
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    return [list(ElementTree.fromstring(base64.b64decode(image)).itertext()) for image in images]
