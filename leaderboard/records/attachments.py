"""The files that go with an entry, copied beside it so that nothing is overwritten."""

import filecmp
import os
from collections.abc import Mapping
from pathlib import Path

from building_env.files import write_atomically


def check_spared(entry: Path, files: list[Path]) -> None:
    """An entry must not take the place of a file that it needs, or of a policy's manifest."""
    for file in files:
        if entry.resolve() == file.resolve():
            raise ValueError(f"{entry}: the entry would overwrite a file that it needs. Choose another name.")
        if file.suffix.lower() == ".onnx" and entry.resolve() == file.with_suffix(".json").resolve():
            raise ValueError(f"{entry}: this name is for the manifest of {file.name}. Choose another name.")


def place_beside(entry: Path, files: list[Path]) -> str:
    """Copy files that belong together to the entry's folder, unless they are in it, and name the first from there.

    If their names are taken by other files they go to a numbered folder.
    """
    folder = entry.resolve().parent
    first = files[0].resolve()
    check_spared(entry, files)
    if all(file.resolve().is_relative_to(folder) for file in files):
        return first.relative_to(folder).as_posix()

    target = folder
    number = 0
    while not _has_room(target, files, entry.resolve()):
        number += 1
        target = folder / f"{entry.stem}-files-{number}"
    for file in files:
        write_atomically(target / file.name, file.read_bytes())
    return (target / files[0].name).relative_to(folder).as_posix()


def place_in_folder(entry: Path, files: Mapping[str, Path]) -> str:
    """Copy files, under the given names, to a folder of their own beside the entry, and name that folder."""
    check_spared(entry, list(files.values()))
    folder = entry.with_name(f"{entry.stem}-code")
    number = 0
    while folder.exists() and not _holds(folder, files):
        number += 1
        folder = entry.with_name(f"{entry.stem}-code-{number}")
    for name, file in files.items():
        write_atomically(folder / name, file.read_bytes())
    return folder.name


def _holds(folder: Path, files: Mapping[str, Path]) -> bool:
    """Whether the folder already has a copy of each file, under its name."""
    for name, file in files.items():
        copy = folder / name
        if not copy.is_file() or not filecmp.cmp(copy, file, shallow=False):
            return False
    return True


def inside(folder: Path, name: str) -> Path:
    """A file that an entry names. Links are followed first, so that none leads out of the entry's folder."""
    if not name.isprintable():
        raise ValueError(f"The entry names {name!r}, which is no plain file name.")
    target = Path(os.path.realpath(folder / name))
    if not target.is_relative_to(os.path.realpath(folder)):
        raise ValueError(f"The entry names {name!r}, which lies outside its folder.")
    return folder / name


def _has_room(folder: Path, files: list[Path], entry: Path) -> bool:
    """Whether the files can be copied to this folder without taking the place of the entry or of another file."""
    originals = {folder / file.name: file for file in files}
    if files[0].suffix.lower() == ".onnx":
        manifest = (folder / files[0].name).with_suffix(".json")
        if manifest not in originals and (manifest.exists() or manifest == entry):
            return False  # that file would be read as the policy's manifest
    if entry in originals:
        return False
    return all(not copy.exists() or filecmp.cmp(copy, file, shallow=False) for copy, file in originals.items())
