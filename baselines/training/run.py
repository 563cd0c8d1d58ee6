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

from building_env.baselines.training.checkpoint import (
    Checkpoint,
    check_same_run,
    new_checkpoint,
    read_checkpoint,
    write_checkpoint,
)
from building_env.baselines.training.curve import Point, reference_costs, validation_cost, write_curve
from building_env.baselines.training.export import write_policy
from building_env.baselines.training.learner import Learner
from building_env.baselines.training.recipe import Recipe, RecurrentRecipe, recipe_for, validation_episodes
from building_env.baselines.training.recurrent.learner import RecurrentLearner
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.validation import whole_number

AnyLearner = Learner | RecurrentLearner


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
    """Train a policy on a task. The same call resumes a run that was stopped.

    Args:
        algorithm: "ppo", "sac", "ippo", "hybrid", "recurrent" or "recurrent-local".
        task_id: The task to train on.
        out: The folder for the policy, its learning curve and its checkpoint.
        seed: The seed of the first weights and of the training episodes.
        settings: Values that replace the tuned ones, as in `{"steps": 100_000}`.
        progress: Is called with the rounds done and their total.
        reference_progress: Is called likewise with the episodes of the learning curve's reference lines, which are
            scored after the last round.
        **task_options: The options that `gym.make` takes.

    Returns:
        The path of the policy's ONNX file.
    """
    task = make_task(task_id, **task_options)
    if task.split != "train":
        raise ValueError("Test episodes are for scoring only: train on the training split.")
    folder = Path(out).expanduser()
    stored = read_checkpoint(folder)
    settings = dict(settings or {})
    if stored and algorithm == "recurrent" and stored["run"].get("optimizer") == "adam":
        settings.setdefault("optimizer", "adam")  # so that the command which began a run in release 1.1 resumes it

    tuned_for = task.based_on or task.id
    recipe = recipe_for(algorithm, tuned_for, settings)
    run = {
        "algorithm": algorithm,
        "task": task.id,
        "seed": whole_number("seed", seed, 0),
        **{name: str(value) for name, value in task_options.items()},
        **recipe.model_dump(),
    }
    checkpoint = stored or new_checkpoint(run)
    check_same_run(folder, checkpoint, run)
    if not checkpoint["curve"]:
        checkpoint["validation_episodes"] = validation_episodes(algorithm, tuned_for, settings)
    episodes = checkpoint.get("validation_episodes", recipe.validation_episodes)

    report = progress or (lambda done, total: None)
    with _one_thread():
        learner = _learner(task, recipe, checkpoint)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for done in range(len(checkpoint["curve"]), recipe.rounds):
                report(done, recipe.rounds)
                _run_round(learner, task, episodes, checkpoint)
                write_checkpoint(folder, checkpoint)
            report(recipe.rounds, recipe.rounds)
            if not checkpoint["references"]:
                checkpoint["references"] = reference_costs(task, episodes, reference_progress)
                write_checkpoint(folder, checkpoint)
        finally:  # a run that is stopped leaves its best policy too
            if checkpoint["curve"]:
                _write_results(folder, learner, recipe, checkpoint, _command(run, task_options, settings))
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


def _curve(checkpoint: Checkpoint) -> list[Point]:
    return [Point(*row) for row in checkpoint["curve"]]


def _learner(task: Task, recipe: Recipe | RecurrentRecipe, checkpoint: Checkpoint) -> AnyLearner:
    """A new one, or that of the checkpoint, which then notes that it was resumed."""
    run = checkpoint["run"]
    curve = _curve(checkpoint)
    learner: AnyLearner
    if isinstance(recipe, RecurrentRecipe):
        learner = RecurrentLearner(task, recipe, run["seed"], len(curve), local=run["algorithm"] == "recurrent-local")
    else:
        learner = Learner(run["algorithm"], task, recipe, run["seed"], len(curve))
    if curve:
        learner.model.set_parameters(checkpoint["model"], device="cpu")
    if 0 < len(curve) < recipe.rounds:
        checkpoint["resumed_at"].append(curve[-1].steps)
    return learner


def _run_round(learner: AnyLearner, task: Task, episodes: int, checkpoint: Checkpoint) -> None:
    """Learn for one round, validate on so many episodes, and bring the checkpoint up to date."""
    curve = _curve(checkpoint)
    last = curve[-1] if curve else Point(steps=0, cpu_seconds=0.0, wall_seconds=0.0, cost=0.0)
    cpu_began = time.process_time()
    wall_began = time.perf_counter()
    learner.learn(len(curve))
    cost = validation_cost(task, episodes, learner)
    point = Point(
        steps=last.steps + learner.steps_per_round,
        cpu_seconds=last.cpu_seconds + time.process_time() - cpu_began,
        wall_seconds=last.wall_seconds + time.perf_counter() - wall_began,
        cost=cost,
    )
    if all(cost < earlier.cost for earlier in curve):
        checkpoint["best"] = deepcopy(learner.actor.state_dict())
    checkpoint["model"] = learner.model.get_parameters()
    checkpoint["curve"].append(list(point))


def _write_results(
    folder: Path, learner: AnyLearner, recipe: Recipe | RecurrentRecipe, checkpoint: Checkpoint, command: str
) -> None:
    """The best policy so far with its manifest, and the learning curve."""
    run = checkpoint["run"]
    curve = _curve(checkpoint)
    best = min(curve, key=lambda point: point.cost)
    libraries = ("building-env", *learner.libraries)
    provenance = {
        "command": command,
        "seed": run["seed"],
        "steps": curve[-1].steps,
        "chosen_at_step": best.steps,
        "resumed_at_steps": checkpoint["resumed_at"],
        "cpu_seconds": round(curve[-1].cpu_seconds),
        "wall_seconds": round(curve[-1].wall_seconds),
        "validation_cost": {"policy": best.cost, **checkpoint["references"]},
        "versions": {name: version(name) for name in libraries},
        "settings": recipe.model_dump(),
    }
    learner.actor.load_state_dict(checkpoint["best"])
    manifest = learner.manifest.model_copy(update={"provenance": provenance})
    write_policy(learner.actor, learner.inputs, folder / "policy.onnx", manifest, learner.states)
    title = f"{run['algorithm']} on {run['task']}, seed {run['seed']}"
    write_curve(folder, title, curve, checkpoint["references"])


def _command(run: Mapping[str, Any], task_options: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    """The command line that repeats a run."""
    words = ["building-env", "train", run["algorithm"], "--task", run["task"], "--seed", str(run["seed"])]
    for name, given in task_options.items():
        values = given if isinstance(given, list | tuple) else [given]
        for value in values:
            words += [f"--{name.replace('_', '-')}", str(value)]
    for name, value in settings.items():
        words += ["--setting", f"{name}={json.dumps(value)}"]
    return shlex.join(words)
