"""Draws aisle.png, the first figure of the report on `aisle`: python docs/images/draw_aisle.py"""

from pathlib import Path

from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.report.certification_page import plot_projections, select_traces
from barrier_ros.report.plot_helpers import plot_style
from barrier_ros.report.run_groups import group_runs
from barrier_ros.synthesis.pipeline import synthesize

aisle = EXAMPLES["aisle"]
outcome = synthesize(aisle.problem(), [s.run for s in aisle.simulate(aisle.runs, seed=0)])
with plot_style():
    traces = select_traces(outcome, group_runs(outcome))
    plot_projections(outcome, traces)[0].figure.savefig(
        Path(__file__).with_name("aisle.png"), dpi=130
    )
