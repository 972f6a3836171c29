"""Each row of the decision table, and the rules that hold for the table as a whole."""

from itertools import combinations

import pytest

from barrier_ros.runs.duplicates.decision_table import TABLE, Basis, Decision, Fact, decide

SETTINGS = ("refuse", "merge", "keep")
ROWS = [row for rows in TABLE.values() for row in rows]
# A case gives the command, the facts, and the decision under each of SETTINGS or under all.
CASES = {
    "a bag and its copy": ("certify", "SAME_ID EQUAL AVAILABLE", "duplicate"),
    "a bag and an earlier copy that ends early": ("certify", "SAME_ID DISAGREE", "conflict"),
    "a goal that one log cuts short": ("certify", "SAME_GOAL DISAGREE", "conflict"),
    "a goal in two logs in a row": ("certify", "SAME_GOAL OTHER_PART DISAGREE", "duplicate"),
    "a listed goal": ("extend", "SAME_GOAL LISTED VIOLATES DISAGREE", "duplicate"),
    "a bag that has grown": ("extend", "SAME_ID LISTED LONGER", "duplicate"),
    "a crash with the id of a good run": ("extend", "SAME_ID DISAGREE LISTED VIOLATES", "refuse"),
    "a listed run is given again": ("extend", "SAME_ENTRY", "duplicate"),
    "listed crashes come again too often": (
        "extend",
        "SAME_ENTRY REPEATS EQUAL LISTED VIOLATES",
        "refuse duplicate refuse",
    ),
    "similar runs in one log": ("extend", "SAME_LOG ROUNDED AVAILABLE", "distinct"),
    "similar runs at other times": ("extend", "OTHER_TIME ROUNDED", "distinct"),
    "an export in local time": (
        "extend",
        "OTHER_TIME TIME_ZONE EQUAL VIOLATES AVAILABLE",
        "refuse duplicate distinct",
    ),
    "an export that ends before the crash": ("certify", "SAME_TIME DISAGREE", "conflict"),
    "an export with receive times": ("certify", "SAME_TIME SHIFTED OTHER_TIME", "duplicate"),
    "a good run matches a fingerprint": ("extend", "SAME_TIME LISTED", "duplicate"),
    "a crash matches samples": ("extend", "SAME_TIME VIOLATES AVAILABLE", "duplicate"),
    "a crash matches a whole fingerprint": (
        "extend",
        "SAME_TIME VIOLATES SAME_LENGTH LISTED",
        "duplicate",
    ),
    "a crash matches a fingerprint of its name": (
        "extend",
        "SAME_TIME VIOLATES SAME_NAME LISTED",
        "duplicate",
    ),
    "a crash matches part of a fingerprint": (
        "extend",
        "SAME_TIME VIOLATES DISAGREE LISTED",
        "refuse",
    ),
    "a crash follows another robot": (
        "extend",
        "SAME_TIME SHIFTED OTHER_TIME OVERLAP VIOLATES AVAILABLE SAME_LENGTH SAME_NAME",
        "refuse duplicate distinct",
    ),
    "equal runs in one log": ("certify", "SAME_LOG EQUAL", "distinct"),
    "equal runs at other times": ("certify", "OTHER_TIME EQUAL", "distinct"),
    "equal arrays half an hour apart": ("certify", "OTHER_TIME TIME_ZONE NO_LOGS", "distinct"),
    "equal logs half an hour apart": (
        "certify",
        "OTHER_TIME TIME_ZONE EQUAL",
        "refuse duplicate distinct",
    ),
    "a part of a run repeats now and then": ("certify", "FEW_PAIRS", "distinct"),
    "a rounded run at another time": (
        "certify",
        "ROUNDED SAME_LOG OTHER_TIME NO_LOGS FEW_PAIRS",
        "refuse duplicate distinct",
    ),
    "a rounded run with another verdict": (
        "certify",
        "ROUNDED DISAGREE",
        "refuse conflict distinct",
    ),
    "a log has grown": ("extend", "NAME_ONLY LONGER LISTED VIOLATES DISAGREE", "duplicate"),
    "a training scenario goes on and crashes": (
        "extend",
        "NAME_ONLY LONGER LISTED MADE_B VIOLATES DISAGREE",
        "refuse",
    ),
    "an export of a crash under its name": (
        "extend",
        "NAME_ONLY VIOLATES AVAILABLE",
        "duplicate duplicate distinct",
    ),
    "a thinned export has gaps": (
        "extend",
        "NAME_ONLY VIOLATES DISAGREE DEGRADED AVAILABLE",
        "duplicate duplicate distinct",
    ),
    "a part under one name ends early": (
        "extend",
        "NAME_ONLY VIOLATES DISAGREE DEGRADED CUT AVAILABLE",
        "refuse refuse distinct",
    ),
    "a good run resembles another": ("extend", "ROUNDED AVAILABLE", "duplicate duplicate distinct"),
    "a good run resembles a fingerprint": (
        "extend",
        "ROUNDED LISTED",
        "duplicate duplicate refuse",
    ),
    "many good runs resemble one": ("extend", "MANY_ALIKE AVAILABLE", "refuse duplicate distinct"),
    "a listed crash has another name": (
        "extend",
        "EQUAL LISTED VIOLATES",
        "duplicate duplicate refuse",
    ),
}


def facts_of(names):
    return Fact(sum(Fact[name].value for name in names.split()))


def first_row(command, copies, facts):
    return next(row for row in ROWS if row.applies(command, copies, facts))


@pytest.mark.parametrize("case", CASES)
def test_a_case_gets_its_decision_under_each_setting(case):
    command, names, expected = CASES[case]
    decisions = [decide(command, copies, facts_of(names))[0].name.lower() for copies in SETTINGS]
    assert decisions == (expected.split() * 3)[:3]


OVERRIDDEN = facts_of("OVERRIDE REPEATS MANY_ALIKE VIOLATES DISAGREE LISTED")


def test_the_option_settles_any_doubt_but_not_against_evidence():
    assert decide("extend", "merge", OVERRIDDEN) == (Decision.DUPLICATE, Basis.SETTING)
    assert decide("extend", "keep", OVERRIDDEN) == (Decision.DISTINCT, Basis.SETTING)
    assert decide("extend", "merge", OVERRIDDEN | Fact.SAME_LOG)[0] is Decision.DISTINCT
    assert decide("extend", "keep", Fact.OVERRIDE | Fact.SAME_ID)[0] is Decision.DUPLICATE


def test_every_row_decides_one_of_these_cases():
    cases = [(command, facts_of(names)) for command, names, _ in CASES.values()]
    cases.append(("extend", OVERRIDDEN))
    used = {first_row(command, copies, facts) for command, facts in cases for copies in SETTINGS}
    assert [row for row in ROWS if row not in used] == []


def small_sets_of(facts):
    for size in range(4):
        for chosen in combinations(facts, size):
            yield Fact(sum(fact.value for fact in chosen))


def test_without_a_setting_only_the_stamps_an_id_a_name_or_the_list_can_drop_a_violation():
    links = facts_of("SAME_ID SAME_GOAL SAME_ENTRY SAME_TIME NAME_ONLY LISTED")
    for facts in small_sets_of([fact for fact in Fact if fact and fact not in links]):
        for command in ("certify", "extend"):
            assert decide(command, "refuse", facts | Fact.VIOLATES)[0] is not Decision.DUPLICATE


def test_certify_never_merges_runs_with_different_verdicts():
    """The exception is one goal in two logs, of which the violating part is the one that counts."""
    for facts in small_sets_of([fact for fact in Fact if fact is not Fact.OTHER_PART]):
        for copies in SETTINGS:
            assert decide("certify", copies, facts | Fact.DISAGREE)[0] is not Decision.DUPLICATE


def test_an_id_never_makes_runs_distinct_or_merges_two_verdicts():
    for facts in small_sets_of([fact for fact in Fact if fact and fact is not Fact.SAME_ID]):
        for copies in SETTINGS:
            without = decide("extend", copies, facts)
            expected = without if Fact.DISAGREE in facts else (Decision.DUPLICATE, Basis.EVIDENCE)
            assert decide("extend", copies, facts | Fact.SAME_ID) == expected
