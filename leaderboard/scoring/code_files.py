"""The files that a "module:factory" policy needs: its module, the user's modules that it imports, and its weights."""

import ast
import os
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

MAX_BYTES = 200_000_000
_listeners: list[list[str]] = []


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        reads = _listeners and event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if reads and isinstance(arguments[0], str | os.PathLike):
            _listeners[-1].append(os.fspath(arguments[0]))

    sys.addaudithook(hear)  # which cannot be removed, so it is added only once it is needed


@contextmanager
def files_read(wanted: bool) -> Iterator[list[str]]:
    """The paths that Python opens for reading meanwhile."""
    if wanted:
        _listen()
    _listeners.append([])
    try:
        yield _listeners[-1]
    finally:
        _listeners.pop()


def code_files(module_name: str, used: Iterable[object], named: Iterable[object]) -> dict[str, Path]:
    """Each file under the name that it gets in an entry, the module's own first.

    A file counts if the policy `used` it or its code spells it out, and it lies under the module's or the current
    folder. Those that were `named`, in a setting or as an attachment, count wherever they lie.
    """
    file = getattr(sys.modules.get(module_name), "__file__", None)
    if not file or module_name.partition(".")[0] == "building_env" or not Path(file).is_file():
        return {}
    module = Path(file).absolute()
    root = module.parents[module_name.count(".") + (module.stem == "__init__")]
    # Of an installed package, only that package goes along.
    homes = [root / module_name.partition(".")[0]] if _installed(root) else [root, Path.cwd()]
    found = {module.relative_to(root).as_posix(): module}
    waiting = [module]

    def add(path: Path, anywhere: bool = False) -> None:
        home = next((each for each in homes if path.is_relative_to(each)), None)
        name = home and path.relative_to(root if path.is_relative_to(root) else home)
        hidden = name and any(part.startswith((".", "__pycache__")) for part in name.parts)
        if not anywhere and (hidden or (_installed(path) and not _installed(root))):
            return
        if (name or anywhere) and path not in found.values():
            if (key := name.as_posix() if name else path.name) in found:
                raise ValueError(f"The policy needs two files called {key}: {found[key]} and {path}. Rename one.")
            found[key] = path
            waiting.extend([path] * (path.suffix == ".py"))

    for path in _existing(named, [Path.cwd()]):
        add(path, anywhere=True)
    for path in _existing([*used, *_module_files(module_name)], [Path.cwd(), root]):
        add(path)
    while waiting:
        source = waiting.pop()
        modules, texts = _mentions(source, root)
        for path in _existing([each for name in modules for each in _module_files(name)], [root]):
            add(path)
        for path in _existing(texts, [source.parent, Path.cwd()]):
            add(path)
            if path not in found.values() and not _installed(path):
                warnings.warn(
                    f"{source.name} names {path}, which its entry cannot carry. Put it beside the module.", stacklevel=1
                )
    if (size := sum(each.stat().st_size for each in found.values())) > MAX_BYTES:
        raise ValueError(f"The policy's files take {size:,} bytes, but an entry carries at most {MAX_BYTES:,}.")
    return found


def _installed(path: Path) -> bool:
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    ours = [each for name in ("building_env", "building_env.baselines") for each in sys.modules[name].__path__[:1]]
    return any(map(path.is_relative_to, libraries + ours))


def _existing(names: Iterable[object], folders: list[Path]) -> Iterator[Path]:
    for name in names:
        for folder in folders if isinstance(name, str | os.PathLike) else ():
            with suppress(OSError, ValueError, RuntimeError):  # most text is no path
                if (path := Path(os.path.normpath(folder / Path(name).expanduser()))).is_file():  # type: ignore[arg-type]
                    yield path
                    break


def _module_files(name: str) -> list[str]:
    """Where a module and the packages around it would lie."""
    stems = ["/".join(name.split(".")[:count]) for count in range(1, name.count(".") + 2)]
    return [stem + ending for stem in stems for ending in (".py", "/__init__.py")]


def _mentions(source: Path, root: Path) -> tuple[list[str], list[str]]:
    """The modules that a source file imports, and the text in it."""
    modules = []
    texts = []
    package = source.parent.relative_to(root).parts if source.is_relative_to(root) else ()
    for node in ast.walk(ast.parse(source.read_bytes() if source.suffix == ".py" else "")):
        if isinstance(node, ast.Import):
            modules += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = [*package[: len(package) + 1 - node.level if node.level else 0], *filter(None, [node.module])]
            modules += [".".join([*start, each.name]) for each in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.append(node.value)
    return modules, texts
