"""Methods that were replaced on an instance, as in `env.step = ...`.

The export cannot tell what such a function does. Nor can it be copied: it still holds the user's own environment, so
calling it on a copy would step the original. The export therefore never calls one.
"""

from functools import partial
from types import MethodType
from typing import Any, NoReturn

# Observations and actions pass through these, even in a layer that the replay leaves out.
_STEPPING = ("reset", "reset_async", "reset_wait", "step", "step_async", "step_wait", "observe", "last")


def refuse_replaced_stepping(layer: Any) -> None:
    """Refuse a layer of the user's environment that no longer steps or resets as its class does."""
    for name in _replaced_methods(layer):
        if name in _STEPPING:
            _refuse(layer, name)


def block_replaced_methods(copy: Any) -> None:
    """Make a copy refuse the export if one of its replaced methods is called. Others, such as `close`, do no harm."""
    for name in _replaced_methods(copy):
        vars(copy)[name] = partial(_refuse_call, copy, name)


def _replaced_methods(owner: Any) -> list[str]:
    """The names of the instance's attributes that hide a method of its class."""
    names = []
    for name, value in getattr(owner, "__dict__", {}).items():
        method = getattr(type(owner), name, None)
        put_back = isinstance(value, MethodType) and value.__func__ is method and value.__self__ is owner
        if callable(method) and not put_back:
            names.append(name)
    return names


def _refuse_call(owner: Any, name: str, /, *args: Any, **kwargs: Any) -> NoReturn:
    _refuse(owner, name)


def _refuse(owner: Any, name: str) -> NoReturn:
    raise ValueError(
        f"An ONNX policy cannot carry {type(owner).__name__}.{name}, which has been replaced on the instance. "
        "Give env= without the replacement. If it changes observations or actions, move its work into a torch module."
    )
