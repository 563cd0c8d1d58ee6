"""In a clone four sub-packages lie beside this package's folder, though an install puts them inside it."""

import sys
from collections.abc import Iterator
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType

_FOLDERS = ("baselines", "cli", "leaderboard", "wrappers")
_PACKAGE = Path(__file__).parent
# The clone's own path would make modules of all else in it too, such as this package over again.
_PATH_ENTRY = str(_PACKAGE / "<beside>")


class _FoldersBeside:
    """The finder for that path entry. It shows those four folders alone, to `import` and to `pkgutil`."""

    def __init__(self, path_entry: str) -> None:
        if path_entry != _PATH_ENTRY:
            raise ImportError("Another finder is meant.")
        self._in_clone = FileFinder(str(_PACKAGE.parent), (SourceFileLoader, SOURCE_SUFFIXES))

    def find_spec(self, fullname: str, target: ModuleType | None = None) -> ModuleSpec | None:
        if fullname.rpartition(".")[2] not in _FOLDERS:
            return None
        return self._in_clone.find_spec(fullname, target)

    def iter_modules(self, prefix: str = "") -> Iterator[tuple[str, bool]]:
        for folder in _FOLDERS:
            yield prefix + folder, True


def folders_beside_package() -> list[str]:
    """What the package's `__path__` needs in a clone. In an install that is nothing."""
    is_clone = not (_PACKAGE / "baselines").is_dir() and (_PACKAGE.parent / "pyproject.toml").is_file()
    if not is_clone:
        return []
    sys.path_hooks.insert(0, _FoldersBeside)
    return [_PATH_ENTRY]
