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
    """Have Python tell the latest listener of every file that it opens for reading."""

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if not _listeners or event != "open":
            return
        path = arguments[0]
        flags = arguments[2]
        writes = flags & (os.O_WRONLY | os.O_RDWR)
        if not writes and isinstance(path, str | os.PathLike):
            _listeners[-1].append(os.fspath(path))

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

    bundle = _Bundle(module_name, Path(file).absolute())
    for path in _existing(named, [Path.cwd()]):
        bundle.add(path)
    for path in _existing([*used, *_module_files(module_name)], [Path.cwd(), bundle.root]):
        bundle.add_if_own(path)
    bundle.follow_sources()

    size = sum(path.stat().st_size for path in bundle.files.values())
    if size > MAX_BYTES:
        raise ValueError(f"The policy's files take {size:,} bytes, but an entry carries at most {MAX_BYTES:,}.")
    return bundle.files


class _Bundle:
    """The files that have been gathered for a module, each under its name in the entry."""

    def __init__(self, module_name: str, module_file: Path) -> None:
        depth = module_name.count(".")
        if module_file.stem == "__init__":
            depth += 1
        self.root = module_file.parents[depth]  # the folder from which the module is imported

        if _installed(self.root):  # of an installed package, only that package goes along
            self._own_folders = [self.root / module_name.partition(".")[0]]
        else:
            self._own_folders = [self.root, Path.cwd()]
        self.files = {module_file.relative_to(self.root).as_posix(): module_file}
        self._unread_sources = [module_file]

    def add(self, path: Path) -> None:
        """Add a file wherever it lies. One from outside the user's folders goes by its bare name."""
        if path in self.files.values():
            return
        relative = self._relative(path)
        name = path.name if relative is None else relative.as_posix()
        if name in self.files:
            raise ValueError(f"The policy needs two files called {name}: {self.files[name]} and {path}. Rename one.")
        self.files[name] = path
        if path.suffix == ".py":
            self._unread_sources.append(path)

    def add_if_own(self, path: Path) -> None:
        """Add a file if it lies in the user's folders, and is neither hidden nor part of a library."""
        relative = self._relative(path)
        if relative is None:
            return
        is_hidden = any(part.startswith((".", "__pycache__")) for part in relative.parts)
        is_library = _installed(path) and not _installed(self.root)
        if not is_hidden and not is_library:
            self.add(path)

    def follow_sources(self) -> None:
        """Add the modules that the source files import, and the files that they spell out, until none is new."""
        while self._unread_sources:
            source = self._unread_sources.pop()
            modules, texts = _mentions(source, self.root)
            for module in modules:
                for path in _existing(_module_files(module), [self.root]):
                    self.add_if_own(path)
            for path in _existing(texts, [source.parent, Path.cwd()]):
                self.add_if_own(path)
                if path not in self.files.values() and not _installed(path):
                    message = f"{source.name} names {path}, which its entry cannot carry. Put it beside the module."
                    warnings.warn(message, stacklevel=1)

    def _relative(self, path: Path) -> Path | None:
        """The path within the entry, or None if the file lies outside the user's folders."""
        for folder in self._own_folders:
            if path.is_relative_to(folder):
                start = self.root if path.is_relative_to(self.root) else folder
                return path.relative_to(start)
        return None


def _installed(path: Path) -> bool:
    """Whether a path lies in the standard library, among the installed packages or in this package."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    for name in ("building_env", "building_env.baselines"):
        folders += sys.modules[name].__path__[:1]
    return any(path.is_relative_to(folder) for folder in folders)


def _existing(names: Iterable[object], folders: list[Path]) -> Iterator[Path]:
    """The files that these values name, each from the first folder that holds it."""
    for name in names:
        if not isinstance(name, str | os.PathLike):
            continue
        for folder in folders:
            with suppress(OSError, ValueError, RuntimeError):  # most text is no path
                path = Path(os.path.normpath(folder / Path(name).expanduser()))
                if path.is_file():
                    yield path
                    break


def _module_files(name: str) -> list[str]:
    """Where a module and the packages around it would lie."""
    parts = name.split(".")
    files = []
    for count in range(1, len(parts) + 1):
        stem = "/".join(parts[:count])
        files += [f"{stem}.py", f"{stem}/__init__.py"]
    return files


def _mentions(source: Path, root: Path) -> tuple[list[str], list[str]]:
    """The modules that a source file imports, and the text in it."""
    if source.suffix != ".py":
        return [], []

    modules = []
    texts = []
    package = source.parent.relative_to(root).parts if source.is_relative_to(root) else ()
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = _import_origin(node, package)
            modules += [".".join([*origin, alias.name]) for alias in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.append(node.value)
    return modules, texts


def _import_origin(node: ast.ImportFrom, package: tuple[str, ...]) -> list[str]:
    """The parts of the full name that follows `from`, in an import that stands in this package."""
    origin: list[str] = []
    if node.level:  # a relative import, in which each dot after the first goes up one package
        origin += package[: len(package) + 1 - node.level]
    if node.module:
        origin.append(node.module)
    return origin
