"""Refuses the settings under which a mission that fails would not be counted."""

from barrier_ros.problem.model import Problem
from barrier_ros.problem.value_parsing import Section


def check_mission(problem: Problem, top: Section) -> None:
    if "goal" not in top and problem.start != "action":
        return
    if "goal" in top and problem.start == "action":
        raise top["goal"].error(
            "cannot go with start: {action: NAME}, whose result says whether a run has arrived; "
            "remove one of them"
        )
    for key, ending in (("on_end", problem.on_end), ("on_exit", problem.on_exit)):
        if ending == "stop":
            raise top[key].error(
                "stop would excuse a mission that never arrives; remove it, since a run that "
                "arrives may be shorter than the horizon anyway"
            )
    if problem.start == "initial_set":
        raise top["start"].error(
            "initial_set cannot go with a goal, as it takes a mission that stalls at its start for "
            "a parked robot; use {topic: NAME}, {action: NAME} or one log a mission"
        )
    if topic := (problem.goal_topic or "").lstrip("/"):
        if topic == (problem.start_topic or "").lstrip("/"):
            raise top["goal"].error("is the start topic too; an arrival needs a topic of its own")
        if any(topic == (variable.topic or "").lstrip("/") for variable in problem.variables):
            raise top["goal"].error("is a variable's topic too; an arrival needs one of its own")
    if problem.goal and not problem.goal.may_touch(problem.low[None], problem.high[None])[0]:
        raise top["goal"].error("lies wholly outside the variables' ranges")
