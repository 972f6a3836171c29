import json
import math
from dataclasses import replace

from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.messages import MESSAGES


def test_every_code_has_a_sentence_of_its_own():
    assert set(MESSAGES) == set(Code)
    assert len(set(MESSAGES.values())) == len(Code)


def test_findings_are_compared_by_code_index_and_details():
    gap = Finding.of(Code.GAP, seconds=0.3, max_gap=0.1).at(4)
    assert gap == replace(gap, text="other words")
    assert gap != gap.at(5)
    assert gap != Finding.of(Code.GAP, seconds=0.4, max_gap=0.1).at(4)
    assert gap != replace(gap, code=Code.GAP_ON_TOPIC)


def test_a_context_adds_to_the_sentence_and_the_details():
    finding = Finding.of(Code.OTHER, text="has {braces}").with_context("time", time_s=1.5)
    assert str(finding) == "has {braces} at 1.5 s"
    assert finding.details["time_s"] == 1.5


def test_a_detail_that_is_not_finite_is_still_valid_json():
    stored = Finding.of(Code.GAP, seconds=math.inf, max_gap=0.1).at(2).to_json()
    assert json.loads(json.dumps(stored, allow_nan=False)) == {
        "code": "gap",
        "index": 2,
        "details": {"seconds": "inf", "max_gap": 0.1},
    }
