from dataclasses import replace

import pytest
from support.bags import problem

from barrier_ros.runs.action_status import ActionStatus, Goal

STATUSES = {"?": 1, ">": 2, "~": 3, "+": 4, "c": 5, "x": 6}


ACTION = {"start": {"action": "/go"}}


def events_of(chosen, messages, recent=""):
    status, found = ActionStatus(chosen), []
    for message in messages.split("|"):
        goals = [Goal(word[0].encode(), STATUSES[word[1]]) for word in message.split()]
        events = status.read(goals, lambda goal, _: goal.id.decode() in recent)
        found.append([event.kind for event in events])
    return found


def words_of(events):
    return [each.split() for each in events.split("|")]


@pytest.mark.parametrize(
    ("messages", "events"),
    [
        ("A? | A> | A+", "start | | arrived"),
        ("A> | Ax | Ax B> | Ax B+ | B+ | ", "start | aborted | start | arrived | | "),
        # The latched first message lists old goals, of which only the active ones count.
        ("A+ Bx | A+ Bx C>", " | start"),
        ("Ax B> | Ax B+", "start | arrived"),
        # Nav2 accepts a replacement, and then aborts the goal before it.
        ("A> | A> B> | Ax B> | Ax B+", "start | | replacement | arrived"),
        ("A> | A> B> | Ax B+", "start | | replacement arrived"),
        (
            "A> | A> B> | A> B> C> | A> Bx C> | Ax Bx C+",
            "start | | | replacement | replacement arrived",
        ),
        ("A> | Ax B? | Ax B+", "start | replacement | arrived"),
        ("A> | A> B> | A+ B> | A+ B+", "start | | | arrived"),
        # Unless both were seen to be active, the first may have failed by itself.
        ("A> | Ax B> | Ax B+", "start | aborted start | arrived"),
        ("A> | Ax B+", "start | aborted start arrived"),
        # The replacement is turned down, or the first goal fails last.
        ("A> | A> B> | A> Bx | A+ Bx", "start | | | aborted"),
        ("A> | A> B> | A> B+ | Ax B+", "start | | | aborted"),
        # A goal that is seen cancelling has failed, whatever comes next.
        ("A> | A~ | Ac", "start | | cancelled"),
        ("A> | A~ | A+", "start | | cancelled"),
        ("A> | A~ | A~ B> | Ac B> | Ac B+", "start | | cancelled start | | arrived"),
        ("A> | A~ | A~ B> | Ax B> | Ax B+", "start | | cancelled start | | arrived"),
        ("A> | A> B> | A~ B> | Ac B+", "start | | cancelled start | arrived"),
        ("A> | Ac B> | Ac Bc C> | C+", "start | cancelled start | cancelled start | arrived"),
        ("A~ B> | Ac B+", "start cancelled start | arrived"),
        ("A> | A> B> | A> B~ | A> Bc | A+ Bc", "start | | | | cancelled"),
        # Missed messages hide no mission.
        ("A> | A+ B>", "start | arrived start"),
        ("A+ | A+ Bx C>", " | start aborted start"),
        # The server restarts.
        ("A> | B> | B+", "start | lost start | arrived"),
        ("A> | ", "start | lost"),
        ("A> | A> B> | B> | B+", "start | | lost start | arrived"),
        ("A> | A+ | B> | B+", "start | arrived | start | arrived"),
    ],
)
def test_missions_follow_from_the_listed_goals(messages, events):
    assert events_of(problem(**ACTION), messages) == words_of(events)


def test_a_replaced_goal_can_be_a_failed_mission_of_its_own():
    found = events_of(problem(**ACTION, replaced="violation"), "A> | A> B> | Ax B> | Ax B+")
    assert found == words_of("start | | replaced start | arrived")


def test_a_finished_goal_of_the_first_message_counts_if_it_is_recent():
    found = events_of(problem(**ACTION), "A+ Bx C>", recent="BC")
    assert found == words_of("start aborted start")


@pytest.mark.parametrize(
    ("messages", "events"),
    [
        ("A> | A~ | A~ B> | Ac B> | Ac B+", "start | | | | arrived"),
        ("A> | Ax B> | Ax Bx", "start | | aborted"),
        ("A> | Ax B+", "start | arrived"),
        ("A> | A> B> | A> Bx | A+ Bx", "start | | | aborted"),
        ("A> | B> | B+", "start | lost start | arrived"),
    ],
)
def test_format_2_judged_only_the_last_goal(messages, events):
    assert events_of(replace(problem(**ACTION), format=2), messages) == words_of(events)
