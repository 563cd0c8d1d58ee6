"""Sharing out one list of settings among several policies."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from building_env.baselines.loading import LEARNED_NAMES, import_own, load_policy
from building_env.errors import unknown_name
from building_env.leaderboard.scoring.contestant import kind_of
from building_env.tasks.definition import Task


def share_out(settings: Mapping[str, Any], policies: Iterable[str], task: Task) -> dict[str, dict[str, Any]]:
    """Give each setting to every policy that has one of that name.

    Args:
        settings: The values, by the settings' names.
        policies: Built-in names, ONNX files or "module:factory".
        task: The task that they are made for.

    Returns:
        The settings of each policy.

    Raises:
        ValueError: No policy takes one of the settings, or a policy cannot be loaded.
    """
    if not settings:
        return {policy: {} for policy in policies}

    names_of = {policy: _setting_names(policy, task, offered=settings) for policy in policies}
    known = sorted(set().union(*names_of.values()))
    for name in settings:
        if name not in known:
            hint = unknown_name("setting", name, known) if known else "They have no settings."
            raise ValueError(f"None of the policies takes {name!r}. {hint}")

    shares = {}
    for policy, names in names_of.items():
        shares[policy] = {name: value for name, value in settings.items() if name in names}
    return shares


def _setting_names(policy: str, task: Task, offered: Iterable[str]) -> set[str]:
    """The names of a policy's settings. A factory with `**settings` takes all that are offered."""
    kind = kind_of(policy)
    if kind == "onnx":
        return set()
    if policy in LEARNED_NAMES:
        return {"training_seed"}
    if kind == "built-in":
        controller = load_policy(policy, task)
        return set(controller.settings) | _keywords(type(controller), of_any_name=())

    module_name, _, attribute = policy.partition(":")
    is_module_name = all(part.isidentifier() for part in module_name.split("."))
    factory = getattr(import_own(module_name, f"the policy {policy}"), attribute, None) if is_module_name else None
    if not callable(factory):  # making the policy will say what is wrong
        return set(offered)
    return _keywords(factory, of_any_name=offered)


def _keywords(make: Any, of_any_name: Iterable[str]) -> set[str]:
    """The parameters that follow the environment in a function or a class. `of_any_name` stands for a `**` one."""
    names: set[str] = set()
    for parameter in list(inspect.signature(make).parameters.values())[1:]:
        if parameter.kind is parameter.VAR_KEYWORD:
            names.update(of_any_name)
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            names.add(parameter.name)
    return names
