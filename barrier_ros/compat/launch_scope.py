"""Gives a launch file's arguments a scope of their own, which ROS 2's `launch` does not.

An include writes its arguments into one table that all files share, before the included file runs,
and a declaration writes its default there. A group inside the included file comes too late to undo
that, and the table does not say who wrote a value. Only the call stack does, so this module reads
it. If the stack shows nothing, every value in the table counts as inherited.
"""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import takewhile
from operator import is_not
from traceback import walk_stack
from typing import Any, NamedTuple

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetLaunchConfiguration,
)
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

# Other packages use these names too. Any other argument is this package's, whoever set it.
_SHARED = ("namespace", "use_sim_time", "params_file", "autostart", "output")


class Arguments(NamedTuple):
    """A launch file's arguments, and where they came from."""

    values: dict[str, str]  # of all arguments; empty where unset
    direct: set[str]  # the names given to this very file, not inherited from one around it
    foreign: dict[str, str]  # values that other included files left under the same names


def scoped_launch(
    described: Mapping[str, str],
    start: Callable[[Any, Arguments], list[Any]],
    defaults: Mapping[str, str] | None = None,
) -> Any:
    """Return a launch description that leaves the shared table of arguments as it found it.

    Args:
        described: The description of each argument, by its name.
        start: A function of the launch context and the arguments that returns the actions to run.
        defaults: The default values. An argument without one defaults to the empty string.
    """
    include, before = _loading_include()

    def enter(context: Any) -> list[Any]:
        nonlocal include, before
        table = context.launch_configurations
        if include and description in include.get_sub_entities():
            direct = {_text(context, name) for name, _ in include.launch_arguments}
            include = None  # a description that is used again is not loaded again
        else:
            direct, before = set(), dict(table)
        inherited = _inherited(context, before)
        arguments = Arguments({}, direct & set(described), {})
        for name in described:
            source = table if name in direct or name not in _SHARED else inherited
            arguments.values[name] = source.get(name) or (defaults or {}).get(name, "")
            if table.get(name) and name not in source:
                arguments.foreign[name] = table[name]
        return start(context, arguments)

    def leave(context: Any) -> None:
        for name in described:
            del context.launch_configurations[name]
            if name in before:
                context.launch_configurations[name] = before[name]

    # They are only for `--show-args`: `enter` has read the values by then.
    declarations = [
        DeclareLaunchArgument(name, default_value=(defaults or {}).get(name, ""), description=text)
        for name, text in described.items()
    ]
    description = LaunchDescription(
        [OpaqueFunction(function=enter), *declarations, OpaqueFunction(function=leave)]
    )
    return description


def _callers(function: str) -> Iterator[Mapping[str, Any]]:
    """Yield the local variables of each enclosing call to `function`, innermost first."""
    frames = (frame for frame, _ in walk_stack(inspect.currentframe()))
    return (frame.f_locals for frame in frames if frame.f_code.co_name == function)


def _loading_include() -> tuple[Any, dict[str, Any]]:
    """Return the include that is loading this file, and the table before that include."""
    for variables in _callers("execute"):
        if isinstance(variables.get("self"), IncludeLaunchDescription) and "context" in variables:
            return variables["self"], dict(variables["context"].launch_configurations)
    return None, {}


def _actions_above() -> list[Any] | None:
    """Return the actions that the enclosing files and groups have run so far, unexpanded."""
    levels = [
        takewhile(partial(is_not, variables["sub_entity"]), variables["sub_entities"])
        for variables in _callers("visit_all_entities_and_collect_futures")
        if "sub_entity" in variables and "sub_entities" in variables
    ]
    return [action for level in reversed(levels) for action in level] if levels else None


def _inherited(context: Any, outside: Mapping[str, Any]) -> Mapping[str, str]:
    """Return the values that the shared names would have if no other file were included."""
    if (actions := _actions_above()) is None:
        return outside
    replay = LaunchContext()
    table = replay.launch_configurations
    table.update({name: value for name, value in outside.items() if name not in _SHARED})
    # Behind a timer or an event, the stack no longer reaches up to the command line.
    table.update(_command_line(context.argv))
    for action in actions:
        if (name := _shared_name_set_by(action, context)) is None:
            continue
        try:
            action.visit(replay)
        except Exception:
            # The value depends on something that only the real context has.
            table[name] = outside.get(name, "")
    return {name: table[name] for name in _SHARED if name in table and name in outside}


def _shared_name_set_by(action: Any, context: Any) -> str | None:
    if isinstance(action, SetLaunchConfiguration | DeclareLaunchArgument):
        name = _text(context, action.name)
        # A bring-up's default for `autostart` is about its lifecycle manager.
        for_others = name == "autostart" and isinstance(action, DeclareLaunchArgument)
        if name in _SHARED and not for_others:
            return name
    return None


def _command_line(words: Collection[str]) -> dict[str, str]:
    pairs = (word.partition(":=") for word in words)
    return {name: value for name, _, value in pairs if name in _SHARED}


def _text(context: Any, substitutions: Any) -> str:
    return str(perform_substitutions(context, normalize_to_list_of_substitutions(substitutions)))
