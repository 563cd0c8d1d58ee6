"""Methods that were replaced on an instance, as in `env.step = ...`.

Such a function holds the user's own environment, so the export never calls it. The environment's copy gets a copy of
the function instead, and the replay shows whether that only passes its calls on.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType, MethodType
from typing import Any, NamedTuple

from building_env.baselines.training.export.carrying import is_harmless
from building_env.baselines.training.export.layers import IN_OTHER_PROCESSES, inner_layers, name_of
from building_env.baselines.training.export.rebinding import Rebinder

# Observations and actions pass through these, even in a layer that the replay leaves out.
_STEPPING = ("reset", "reset_async", "reset_wait", "step", "step_async", "step_wait", "observe", "last")


class Replacement(NamedTuple):
    """An attribute that hides a method of its owner's class.

    Attributes:
        owner: A layer of the user's environment, or a part of one such as its statistics.
        name: The method's name.
        left_out: Whether the owner is a layer that the environment's copy does without.
    """

    owner: Any
    name: str
    left_out: bool

    @property
    def function(self) -> Any:
        return vars(self.owner)[self.name]

    def __str__(self) -> str:
        return f"{type(self.owner).__name__}.{self.name}"


def find_replacements(env: Any) -> list[Replacement]:
    """Those that can bear on observations or actions, from the innermost layer outwards."""
    replacements = []
    for owner, left_out in _owners(env):
        names = [name for name in _replaced_methods(owner) if name in _STEPPING or not left_out]
        replacements += [Replacement(owner, name, left_out) for name in names]
    return replacements


def _owners(layer: Any) -> Iterator[tuple[Any, bool]]:
    """Each layer and each part of a copied one, from the inside out, with whether the copy does without it."""
    wrapped = inner_layers(layer)
    for inner in wrapped:
        yield from _owners(inner)

    left_out = is_harmless(layer) or name_of(layer) in IN_OTHER_PROCESSES
    yield layer, left_out
    if not left_out:
        for part in vars(layer).values():
            if not callable(part) and not any(part is inner for inner in wrapped):
                yield part, False


def _replaced_methods(owner: Any) -> list[str]:
    """The names of the instance's attributes that hide a method of its class."""
    names = []
    for name, value in getattr(owner, "__dict__", {}).items():
        method = getattr(type(owner), name, None)
        put_back = isinstance(value, MethodType) and value.__func__ is method and value.__self__ is owner
        if callable(method) and not put_back:
            names.append(name)
    return names


def copy_replacements(replacements: list[Replacement], env: Any, copies: dict[int, Any]) -> None:
    """Put each replacement into the environment's copy. That of a layer which is left out goes on the layer below.

    Args:
        replacements: From the innermost layer outwards.
        env: The user's environment.
        copies: What stands for each of its layers and their parts in the copy, by their ids.
    """
    rebinder = _LayerRebinder(env, copies)
    for replacement in replacements:
        target = copies.get(id(replacement.owner), replacement.owner)
        if target is replacement.owner:  # a part that never changes, or cannot be copied, is shared
            continue
        if not hasattr(target, replacement.name):
            raise ValueError(f"{replacement} cannot be tried in this process.")

        if not replacement.left_out:
            vars(target).pop(replacement.name, None)
        below = getattr(target, replacement.name)
        vars(target)[replacement.name] = partial(_call, replacement, rebinder, target, below)


def _call(
    replacement: Replacement, rebinder: "_LayerRebinder", target: Any, below: Any, /, *args: Any, **kwargs: Any
) -> Any:
    """Call the replacement's copy. It is made only now, since most methods, such as `close`, are never called."""
    attributes = vars(target)
    installed = attributes[replacement.name]
    attributes[replacement.name] = below  # which is where the function passes its call on to
    try:
        function = rebinder.copy_callable(replacement.function)
        with _guarded(replacement, rebinder.owner_ids):
            return function(*args, **kwargs)
    except ValueError:
        raise
    except Exception as error:
        raise _refusal(replacement, f"A copy of it fails with {error!r}") from error
    finally:
        attributes[replacement.name] = installed


@contextmanager
def _guarded(replacement: Replacement, owner_ids: set[int]) -> Iterator[None]:
    """Stop a copy that still finds the user's environment, as through a class or a module, before it steps that."""
    watched = {*_STEPPING, replacement.name}

    def on_call(frame: FrameType, event: str, argument: Any) -> None:
        if frame.f_code.co_name in watched and id(frame.f_locals.get("self")) in owner_ids:
            raise _refusal(replacement, "Even a copy of it calls your own environment")

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(previous)


def _refusal(replacement: Replacement, cause: str) -> ValueError:
    return ValueError(
        f"The export cannot check {replacement}, which has been replaced on the instance. {cause}. "
        "Give env= without the replacement."
    )


class _LayerRebinder(Rebinder):
    """Gives a function the environment's copy in place of the user's."""

    def __init__(self, env: Any, copies: dict[int, Any]) -> None:
        super().__init__(dict(copies))
        self.owner_ids: set[int] = set()
        for owner, left_out in _owners(env):
            if copies.get(id(owner), owner) is not owner:
                self.owner_ids.add(id(owner))
            if left_out:
                self.memo[id(owner)] = _stand_in(owner, copies[id(owner)], self.copy)

    def copy_method(self, method: MethodType) -> Any:
        """A layer's own stepping method becomes that of its copy's class, which for a stand-in only passes on."""
        owner = method.__self__
        for name in _STEPPING:
            if id(owner) in self.owner_ids and method.__func__ is getattr(type(owner), name, None):
                copy = self.copy(owner)
                return MethodType(getattr(type(copy), name), copy)
        return super().copy_method(method)


def _stand_in(layer: Any, below: Any, copy: Callable[[Any], Any]) -> Any:
    """What a function gets for a layer that is left out: it passes steps on, and has copies of its attributes."""

    def pass_on(name: str) -> Callable[..., Any]:
        return lambda _, *args, **kwargs: getattr(below, name)(*args, **kwargs)

    methods = {name: pass_on(name) for name in _STEPPING}
    methods["__getattr__"] = lambda _, name: copy(getattr(layer, name))
    return type("StandIn", (), methods)()
