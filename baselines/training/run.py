"""A training run: rounds of learning, each followed by a validation on training episodes and by a checkpoint."""

import json
import os
import shlex
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from building_env.baselines.training.curve import Point, reference_costs, validation_cost, write_curve
from building_env.baselines.training.export import write_policy
from building_env.baselines.training.learner import Learner
from building_env.baselines.training.recipe import RecurrentRecipe, recipe_for, validation_episodes
from building_env.baselines.training.recurrent.learner import RecurrentLearner
from building_env.tasks.catalogue import make_task
from building_env.validation import whole_number

_CHECKPOINT_FORMAT = 1


def train(
    algorithm: str,
    task_id: str,
    out: str | os.PathLike[str],
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
    reference_progress: Callable[[int, int], None] | None = None,
    **task_options: Any,
) -> Path:
    """Train a policy on a task into the folder `out`, and return the path of its ONNX file.

    `algorithm` is "ppo", "sac", "ippo", "hybrid" or "recurrent". `settings` replace the tuned ones, as in
    `{"steps": 100_000}`, and further keywords are task options. The same call resumes a run that was stopped.
    `progress` is called with the rounds done and their total. The learning curve's reference lines are scored after
    the last round, and `reference_progress` is called likewise for their episodes.
    """
    task = make_task(task_id, **task_options)
    folder = Path(out).expanduser()
    if task.split != "train":
        raise ValueError("Test episodes are for scoring only: train on the training split.")
    recipe = recipe_for(algorithm, task.based_on or task.id, settings or {})
    run = {"algorithm": algorithm, "task": task.id, "seed": whole_number("seed", seed, 0)}
    run |= {name: str(value) for name, value in task_options.items()} | recipe.model_dump()
    state = _read_checkpoint(folder, run)
    curve = [Point(*each) for each in state["curve"]]
    if not curve:
        state["validation_episodes"] = validation_episodes(algorithm, task.based_on or task.id, settings or {})
    episodes = state.get("validation_episodes", recipe.validation_episodes)
    with _one_thread():
        learner: Learner | RecurrentLearner
        if isinstance(recipe, RecurrentRecipe):
            learner = RecurrentLearner(task, recipe, seed, len(curve))
        else:
            learner = Learner(algorithm, task, recipe, seed, len(curve))
        folder.mkdir(parents=True, exist_ok=True)
        if curve:
            learner.model.set_parameters(state["model"], device="cpu")
        if 0 < len(curve) < recipe.rounds:
            state["resumed_at"].append(curve[-1].steps)
        try:
            while len(curve) < recipe.rounds:
                if progress:
                    progress(len(curve), recipe.rounds)
                last = curve[-1] if curve else Point(0, 0.0, 0.0, 0.0)
                cpu = time.process_time() - last.cpu_seconds
                wall = time.perf_counter() - last.wall_seconds
                learner.learn(len(curve))
                cost = validation_cost(task, episodes, learner)
                if all(cost < each.cost for each in curve):
                    state["best"] = deepcopy(learner.actor.state_dict())
                steps = last.steps + learner.steps_per_round
                curve.append(Point(steps, time.process_time() - cpu, time.perf_counter() - wall, cost))
                state |= {"curve": [list(each) for each in curve], "model": learner.model.get_parameters()}
                _write_checkpoint(folder, state)
            if progress:
                progress(recipe.rounds, recipe.rounds)
            if not state["references"]:
                state["references"] = reference_costs(task, episodes, reference_progress)
                _write_checkpoint(folder, state)
        finally:  # a run that is stopped leaves its best policy too
            if curve:
                learner.actor.load_state_dict(state["best"])
                command = _command(run, task_options, settings or {})
                provenance = {"command": command, **_provenance(curve, state), "settings": recipe.model_dump()}
                manifest = learner.manifest.model_copy(update={"provenance": provenance})
                write_policy(learner.actor, learner.inputs, folder / "policy.onnx", manifest, learner.states)
                write_curve(folder, f"{algorithm} on {task.id}, seed {seed}", curve, state["references"])
    return folder / "policy.onnx"


@contextmanager
def _one_thread() -> Iterator[None]:
    """One thread is as fast as several on networks this small, and gives the same result on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _write_checkpoint(folder: Path, state: dict[str, Any]) -> None:
    torch.save(state, draft := folder / "checkpoint.draft")
    draft.replace(folder / "checkpoint.pt")


def _read_checkpoint(folder: Path, run: dict[str, Any]) -> dict[str, Any]:
    path = folder / "checkpoint.pt"
    if not path.exists():
        if (folder / "policy.onnx").exists():
            raise ValueError(f"{folder} already holds a policy.onnx, but no checkpoint. Choose another folder.")
        return {"format_version": _CHECKPOINT_FORMAT, "run": run, "curve": [], "resumed_at": [], "references": {}}
    try:
        state = dict(torch.load(path, weights_only=True))  # tensors and plain values, never objects
    except Exception as error:  # a damaged file can raise nearly anything
        raise ValueError(f"{path} is damaged, or not a checkpoint. Remove it, or choose another folder.") from error
    if state.get("format_version") != _CHECKPOINT_FORMAT:
        raise ValueError(f"{path} is not a checkpoint of format {_CHECKPOINT_FORMAT}. Choose another folder.")
    for name in run | state["run"]:
        if (then := state["run"].get(name)) != run.get(name):
            raise ValueError(
                f"{folder} holds a run with {name} = {then}, not {run.get(name)}. "
                "Repeat its settings to resume it, or choose another folder."
            )
    return state


def _command(run: dict[str, Any], task_options: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    words = ["building-env", "train", run["algorithm"], "--task", run["task"], "--seed", str(run["seed"])]
    for name, value in task_options.items():
        for each in value if isinstance(value, list | tuple) else [value]:
            words += [f"--{name.replace('_', '-')}", str(each)]
    for name, value in settings.items():
        words += ["--setting", f"{name}={json.dumps(value)}"]
    return shlex.join(words)


def _provenance(curve: list[Point], state: dict[str, Any]) -> dict[str, Any]:
    best = min(curve, key=lambda point: point.cost)
    last = curve[-1]
    return {
        "seed": state["run"]["seed"],
        "steps": last.steps,
        "chosen_at_step": best.steps,
        "resumed_at_steps": state["resumed_at"],
        "cpu_seconds": round(last.cpu_seconds),
        "wall_seconds": round(last.wall_seconds),
        "validation_cost": {"policy": best.cost, **state["references"]},
        "versions": {name: version(name) for name in ("building-env", "stable-baselines3", "torch")},
    }
