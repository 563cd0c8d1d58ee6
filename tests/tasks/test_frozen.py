"""A released task never changes."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from building_env import TASK_IDS
from building_env.leaderboard.scoring.protocol import make_benchmark
from building_env.tasks.catalogue import TASKS

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "freeze_tasks.py"))


def changes(task_id, folder):
    """The tolerance allows for single precision on other processors."""
    found = SCRIPT["trajectories"](task_id)
    with np.load(folder / f"{task_id}.npz", allow_pickle=False) as reference:
        return [
            name
            for name, values in reference.items()
            if name not in found
            or found[name].shape != values.shape
            or not np.allclose(found[name], values, rtol=1e-5, atol=1e-5 * np.abs(values).mean())
        ]


@pytest.mark.parametrize("task_id", TASK_IDS)
def test_task_behaves_as_when_it_was_released(task_id):
    assert (SCRIPT["FOLDER"] / f"{task_id}.npz").exists(), "A new task needs: python scripts/freeze_tasks.py"
    changed = changes(task_id, SCRIPT["FOLDER"])
    assert not changed, f"{task_id} has changed in {changed}. Restore it, and add a new version of the task instead."


def test_no_released_task_is_gone():
    assert {file.stem for file in SCRIPT["FOLDER"].glob("*.npz")} <= set(TASK_IDS)


SLIGHT_CHANGES = {
    "cost": lambda task: replace(task, cost=replace(task.cost, energy_weight=1.001 * task.cost.energy_weight)),
    "reward": lambda task: replace(task, cost=replace(task.cost, reward_scale=1.001 * task.cost.reward_scale)),
    "sensors": lambda task: replace(task, sensors=replace(task.sensors, noise_sigma=1.2 * task.sensors.noise_sigma)),
    "openings": lambda task: replace(task, generator=replace(task.generator, openings=None)),
}


@pytest.mark.parametrize("change", SLIGHT_CHANGES.values(), ids=SLIGHT_CHANGES)
def test_reference_and_fingerprint_notice_a_slight_change(change, tmp_path, monkeypatch):
    task_id = "SixRoomUncertain-v0"
    SCRIPT["main"]([task_id, "--folder", str(tmp_path)])
    assert not changes(task_id, tmp_path)
    changed = change(TASKS[task_id])
    assert not make_benchmark(task_id, {}).matches(make_benchmark(changed, {}).fingerprint)
    monkeypatch.setitem(TASKS, task_id, changed)
    assert changes(task_id, tmp_path)


def test_fingerprint_allows_for_rounding():
    benchmark = make_benchmark("SixRoom-v0", {})
    assert benchmark.matches([value * (1 + 1e-6) for value in benchmark.fingerprint])


def test_reference_is_overwritten_only_by_force(tmp_path):
    file, arguments = tmp_path / "SixRoom-v0.npz", ["SixRoom-v0", "--folder", str(tmp_path)]
    file.write_bytes(b"released")
    with pytest.raises(SystemExit, match="new version"):
        SCRIPT["main"](arguments)
    assert file.read_bytes() == b"released"
    SCRIPT["main"]([*arguments, "--force"])
    assert not changes("SixRoom-v0", tmp_path)
