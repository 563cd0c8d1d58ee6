"""Copying a user's function so that it acts on copies of whatever it holds. `deepcopy` would share a function."""

import dis
import io
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from functools import partial
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_COPYING_HOOKS = ("__deepcopy__", "__reduce__", "__reduce_ex__", "__getstate__", "__del__")


class Rebinder:
    """Copies functions with their closures, their defaults and the globals that they use, and any objects in those.

    Args:
        memo: As in `deepcopy`, it maps the id of an object to what takes its place in the copies.
    """

    def __init__(self, memo: dict[int, Any]) -> None:
        self.memo = memo
        self._originals: list[Any] = []  # kept alive, so that no id in the memo is given out again

    def copy(self, value: Any) -> Any:
        """A copy of the value. What cannot be copied, such as a lock or a module, is shared."""
        if id(value) not in self.memo:
            self._remember(value, self._new_copy(value))
        return self.memo[id(value)]

    def copy_callable(self, function: Any) -> Any:
        """A copy to call. An object's `__call__` is copied too, since it may use globals."""
        call = function.__call__
        return self.copy(call if type(call) is MethodType else function)

    def copy_method(self, method: MethodType) -> Any:
        """The same method, bound to the copy of its object."""
        return MethodType(self.copy(method.__func__), self.copy(method.__self__))

    def _remember(self, value: Any, copy: Any) -> None:
        self.memo[id(value)] = copy
        self._originals.append(value)

    def _new_copy(self, value: Any) -> Any:
        if isinstance(value, ModuleType | type):
            return value
        if isinstance(value, io.IOBase):  # what the copy logs must not reach the user's file
            return io.StringIO() if isinstance(value, io.TextIOBase) else io.BytesIO()
        if type(value) is FunctionType:
            return self._copy_function(value)
        if type(value) is MethodType:
            return self.copy_method(value)
        if type(value) is BuiltinMethodType:  # such as a list's `append`
            owner = self.copy(value.__self__)
            return value if owner is value.__self__ else getattr(owner, value.__name__)
        if type(value) is partial:
            return partial(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
        if type(value) in (list, tuple):
            return type(value)(self.copy(item) for item in value)
        if type(value) is dict:
            return {key: self.copy(item) for key, item in value.items()}

        if _is_plain(value):
            with suppress(TypeError):  # which a subclass of a built-in type raises
                return self._copy_attributes(value, object.__new__(type(value)))
        try:
            return deepcopy(value, self.memo)
        except Exception:
            return value

    def _copy_attributes(self, original: Any, copy: Any) -> Any:
        self._remember(original, copy)  # first, since an attribute may lead back to it
        for name, value in list(vars(original).items()):
            vars(copy)[name] = self.copy(value)
        return copy

    def _copy_function(self, original: FunctionType) -> FunctionType:
        is_library = original.__code__.co_filename.startswith(_LIBRARY_FOLDERS)
        is_ours = (original.__module__ or "").startswith("building_env.")
        namespace = original.__globals__
        used_globals = []
        if not is_library and not is_ours:
            used_globals = [name for name in _global_names(original.__code__) if name in namespace]
            namespace = self.memo.setdefault(id(namespace), dict(namespace))

        original_cells = original.__closure__ or ()
        cells = tuple(self.memo.setdefault(id(cell), CellType()) for cell in original_cells)
        function = FunctionType(original.__code__, namespace, original.__name__, None, cells)
        self._copy_attributes(original, function)

        for name in used_globals:
            namespace[name] = self.copy(original.__globals__[name])
        for cell, original_cell in zip(cells, original_cells, strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                cell.cell_contents = self.copy(original_cell.cell_contents)
        function.__defaults__ = self.copy(original.__defaults__)
        function.__kwdefaults__ = self.copy(original.__kwdefaults__)
        return function


def _is_plain(value: Any) -> bool:
    """Whether an object is no more than its attributes, and has no wishes of its own about being copied."""
    kind = type(value)
    has_hooks = any(getattr(kind, hook, None) is not getattr(object, hook, None) for hook in _COPYING_HOOKS)
    return hasattr(value, "__dict__") and not has_hooks


def _global_names(code: CodeType) -> Iterator[str]:
    """The global variables that this code reads, or a function within it."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
