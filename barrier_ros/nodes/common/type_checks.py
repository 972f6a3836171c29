"""Checks by which a TopicFollower refuses a message type."""

from typing import Any

from action_msgs.msg import GoalStatusArray
from std_msgs.msg import Bool

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.state.pipeline import StatePipeline


def require_type(wanted: Any, message_class: Any) -> None:
    """Raise InputError unless `message_class` is the `wanted` one."""
    if message_class is not wanted:
        raise InputError(f"it must be {wanted.__module__.split('.')[0]}/msg/{wanted.__name__}")


def require_goal_type(problem: Problem, message_class: Any) -> None:
    """Raise InputError unless `message_class` suits the goal topic of `problem`."""
    require_type(GoalStatusArray if problem.start_action else Bool, message_class)


def require_fields(problem: Problem, topic: str, message_class: Any) -> None:
    """Raise InputError unless `message_class` has the fields that `problem` reads from `topic`."""
    StatePipeline(problem).feed(topic, message_class(), 0)
