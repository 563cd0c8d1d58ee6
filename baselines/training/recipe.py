"""The settings of a training run. `recipes.toml` has the tuned ones."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from building_env.baselines.loading import LEARNED_NAMES
from building_env.baselines.record import Record, first_problem
from building_env.errors import unknown_name
from building_env.tasks.catalogue import TASKS
from building_env.validation import choice

SEEDS_PER_RUN = 2**24  # the seeds below this are left for validation
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]


class _Run(Record):
    steps: Count  # of buildings, rounded up to whole rollouts
    buildings: Annotated[int, Field(ge=2, multiple_of=2)]  # that run side by side
    rounds: Count = 40  # each ends with a validation and a checkpoint
    validation_episodes: Count
    learning_rate: Positive  # at the start; it falls to zero along a line


class RecurrentRecipe(_Run):
    optimizer: Literal["soap", "adam"] = "soap"  # "adam" brings the other settings of release 1.1 with it
    width: Count = 48
    rollout_steps: Count = 32  # through which a gradient goes back
    gradient_limit: Positive = 0.05  # on its norm
    critic: bool = True  # whether the steps after those count too
    kwh_value: Positive = 0.05  # roughly, of stored heat: the unit of the critic's answers
    probe_weight: Annotated[float, Field(ge=0)] = 0.02  # on the error with which the memory tells the true building
    imitation_steps: Annotated[int, Field(ge=0)] = 0  # the first ones copy `informed`


class AnyHomeRecipe(RecurrentRecipe):
    variety: Share = 0.35  # of the episodes, which are made less like the task's own homes


class Recipe(_Run):
    gamma: Share
    batch_size: Annotated[int, Field(ge=2)]
    updates: Count  # PPO's passes over a rollout, or SAC's gradient steps for each step
    width: Count = 64
    depth: Count = 2
    history: list[Annotated[int, Field(ge=1, le=10_000)]] = Field([], max_length=32)
    response: bool = False
    error_gain: Positive = 1.0  # on the tracking error as it enters the network
    dead_zone: Annotated[float, Field(ge=0, lt=1)] = 0.0  # outputs this near to zero give exactly zero
    rollout_steps: Count = 16  # PPO
    clip_range: Positive = 0.2  # PPO
    gae_lambda: Share = 0.8  # PPO
    cooperation: Share = 1.0  # PPO: how much of a neighbour's advantage counts as a room's own
    first_noise: Positive = 0.3  # PPO: the spread of exploration, which falls geometrically
    last_noise: Positive = 0.03
    entropy_weight: Positive = 0.001  # SAC
    base: str = "dmpc"  # hybrid
    correction_scale: Positive = 0.5  # hybrid
    lowest_action: Annotated[float, Field(ge=-1, le=1)] = -1.0  # hybrid


def recipe_for(algorithm: str, task_id: str, given: Mapping[str, Any]) -> Recipe | RecurrentRecipe:
    """From the general to the particular: all runs, the algorithm, the task, both, and then the caller's settings."""
    choice("algorithm", algorithm, LEARNED_NAMES)
    family = algorithm.removesuffix("-local")  # whose settings a variant starts from
    kind: type[Recipe | RecurrentRecipe] = Recipe
    if family == "recurrent":
        kind = AnyHomeRecipe if task_id in TASKS and TASKS[task_id].generator.any_home else RecurrentRecipe
    for name in given:
        if name not in kind.model_fields:
            raise unknown_name("setting", name, kind.model_fields)
    tables = tomllib.loads(Path(__file__).with_name("recipes.toml").read_text(encoding="utf-8"))
    headings = ["all", task_id, family, f"{task_id} {family}", f"{task_id} {algorithm}"]
    if given.get("optimizer") == "adam":
        headings += [f"{family} adam", f"{task_id} {family} adam"]
    merged: dict[str, Any] = {}
    for heading in headings:
        merged.update(tables.get(heading, {}))
    merged.update(given)
    settings = {name: value for name, value in merged.items() if name in kind.model_fields}
    try:
        return kind(**settings)
    except ValidationError as error:
        raise ValueError(f"Bad setting {first_problem(error)}.") from None


def validation_episodes(algorithm: str, task_id: str, given: Mapping[str, Any]) -> int:
    """A shortened run validates on fewer in proportion, or scoring the MPC on them would take longer than learning."""
    recipe = recipe_for(algorithm, task_id, given)
    if "validation_episodes" in given:
        return recipe.validation_episodes
    share = recipe.steps / recipe_for(algorithm, task_id, {}).steps
    return min(recipe.validation_episodes, max(2, math.ceil(share * recipe.validation_episodes)))
