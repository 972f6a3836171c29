"""Refuses settings under which a failed mission would not count as a violation."""

from barrier_ros.problem.model import Problem
from barrier_ros.problem.value_parsing import Section


def check_mission(problem: Problem, top: Section) -> None:
    """Raise InputError, at a key of `top`, if the mission settings of `problem` conflict."""
    if "replaced" in top and problem.start != "action":
        raise top["replaced"].error(
            "applies only to start: {action: NAME}, because only an action's goals can replace "
            "one another; remove it"
        )
    if "goal" not in top and problem.start != "action":
        return
    if "goal" in top and problem.start == "action":
        raise top["goal"].error(
            "cannot be combined with start: {action: NAME}, because the result of the action says "
            "whether a run reached its goal; remove one of them"
        )
    for key, ending in (("on_end", problem.on_end), ("on_exit", problem.on_exit)):
        if ending == "stop":
            raise top[key].error(
                "stop would excuse a mission that never reaches its goal; remove it, since a run "
                "that reaches its goal may end before the horizon anyway"
            )
    if problem.start == "initial_set":
        raise top["start"].error(
            "initial_set cannot be combined with a goal, because a mission that stalls at its "
            "start looks like a parked robot; use {topic: NAME}, {action: NAME} or one log per "
            "mission"
        )
    if topic := (problem.goal_topic or "").lstrip("/"):
        if topic == (problem.start_topic or "").lstrip("/"):
            raise top["goal"].error("is also the start topic; the goal needs a topic of its own")
        if any(topic == (variable.topic or "").lstrip("/") for variable in problem.variables):
            raise top["goal"].error("is also a variable's topic; the goal needs a topic of its own")
    if problem.goal and not problem.goal.may_touch(problem.low[None], problem.high[None])[0]:
        raise top["goal"].error("lies entirely outside the variables' ranges")
