"""No worker outlives the command that started it. Only processes that these tests start are signalled."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from building_env.leaderboard import evaluate, save_entry

pytestmark = pytest.mark.long
PATIENCE = 120  # seconds
STALLING = """
import os, pathlib, time
import numpy as np

def make(env):
    def act(observation):
        if "STALL_IN" in os.environ:
            pathlib.Path(os.environ["STALL_IN"], f"{os.getpid()}.stalled").touch()
            time.sleep(1000)
        return np.zeros(6)
    return act
"""


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def comes_true(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a command with two workers that never finish. Gives it and its descendants, once both are at work."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "stalling", raising=False)
    (tmp_path / "stalling.py").write_text(STALLING)
    save_entry(evaluate("stalling:make", episodes=2), "entry.json")
    monkeypatch.setenv("STALL_IN", str(tmp_path))
    started = []

    def run(arguments):
        program = [sys.executable, "-c", "from building_env.cli import main; main()"]
        command = psutil.Popen([*program, *arguments.split(), "--workers", "2"], stderr=subprocess.DEVNULL)
        started.append(command)
        at_work = comes_true(lambda: len(list(tmp_path.glob("*.stalled"))) == 2)
        descendants = command.children(recursive=True)
        started.extend(descendants)
        assert at_work
        return command, descendants

    yield run
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    started[0].wait()


@pytest.mark.parametrize(
    ("arguments", "victim", "ending"),
    [
        ("verify entry.json --allow-code", "command", "terminate"),
        ("verify entry.json --allow-code", "command", "kill"),
        ("verify entry.json --allow-code", "child", "kill"),
        ("evaluate stalling:make", "command", "terminate"),
        ("evaluate stalling:make", "command", "kill"),
    ],
)
def test_workers_end_with_whatever_started_them(start, arguments, victim, ending):
    command, descendants = start(arguments)
    process = command if victim == "command" else command.children()[0]
    getattr(process, ending)()
    assert comes_true(lambda: not any(map(is_alive, [command, *descendants])), seconds=30)


def test_a_process_ends_if_its_parent_ended_while_it_was_starting():
    gone = subprocess.Popen([sys.executable, "-c", ""])
    gone.wait()
    code = (
        "import time; from building_env.leaderboard.scoring.lifetime import end_with_parent\n"
        f"end_with_parent({gone.pid}); time.sleep({PATIENCE})"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 1
