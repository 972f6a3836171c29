import pytest

from barrier_ros.runs.action_status import ActionStatus, Goal

STATUSES = {"?": 1, ">": 2, "~": 3, "+": 4, "c": 5, "x": 6}


@pytest.mark.parametrize(
    ("messages", "events"),
    [
        ("A? | A> | A+", "start | | arrived"),
        ("A> | A~ | Ac", "start | | cancelled"),
        ("A> | Ax | Ax B> | Ax B+ | B+ | ", "start | aborted | start | arrived | | "),
        # The latched first message lists old goals, of which only the active ones count.
        ("A+ Bx | A+ Bx C>", " | start"),
        ("Ax B> | Ax B+", "start | arrived"),
        # Nav2 accepts a replacement, then aborts the goal before it. Either step may be missed.
        ("A> | A> B> | Ax B> | Ax B+", "start | | | arrived"),
        ("A> | Ax B> | Ax Bx", "start | | aborted"),
        ("A> | Ax B+", "start | arrived"),
        ("A> | A> B> | Ax B+", "start | | arrived"),
        # The replacement is turned down, or the first goal fails last.
        ("A> | A> B> | A> Bx | A+ Bx", "start | | | aborted"),
        ("A> | A> B> | A> B+ | Ax B+", "start | | | aborted"),
        # Missed messages hide no mission.
        ("A> | A+ B>", "start | arrived start"),
        ("A+ | A+ Bx C>", " | start aborted start"),
        # The server restarts.
        ("A> | B> | B+", "start | lost start | arrived"),
        ("A> | ", "start | lost"),
        ("A> | A+ | B> | B+", "start | arrived | start | arrived"),
    ],
)
def test_missions_follow_from_the_listed_goals(messages, events):
    status = ActionStatus()
    found = [
        status.read([Goal(word[0].encode(), STATUSES[word[1]]) for word in message.split()])
        for message in messages.split("|")
    ]
    assert found == [each.split() for each in events.split("|")]
