"""What an installed or downloaded copy says and holds."""

import shutil
import subprocess
import tarfile
from importlib import metadata
from pathlib import Path

import pytest
from typer.testing import CliRunner

from building_env import __version__
from building_env.cli import app
from building_env.errors import require

ROOT = Path(__file__).parent.parent


def test_the_command_gives_its_version():
    result = CliRunner().invoke(app, ["--version"])
    assert (result.exit_code, result.stdout) == (0, f"building-env {__version__}\n")


def test_a_missing_extra_gives_a_command_that_needs_no_clone(monkeypatch):
    with pytest.raises(ValueError, match=r'pip install "pvlib>=[\d.]+" \(or'):
        require("absent_module", "weather")
    monkeypatch.setattr(metadata, "distributions", lambda name: [])
    with pytest.raises(ValueError, match='pip install "absent_module"'):
        require("absent_module.part", "weather")


def test_the_source_distribution_holds_every_tracked_file(tmp_path, monkeypatch):
    backend = pytest.importorskip("setuptools.build_meta")
    if not (ROOT / ".git").exists():
        pytest.skip("This is not a clone.")
    tracked = subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines()
    wanted = {name for name in tracked if not name.startswith(".") and (ROOT / name).is_file()}
    for name in wanted:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    with tarfile.open(tmp_path / "dist" / backend.build_sdist("dist")) as archive:
        assert wanted - {name.partition("/")[2] for name in archive.getnames()} == set()
