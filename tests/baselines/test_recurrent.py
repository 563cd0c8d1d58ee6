"""The recurrent policy's training, against finite differences of the compiled environment."""

import copy
import importlib.util
import json

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")
import torch

from building_env import make_task
from building_env.baselines import load_policy, train
from building_env.baselines.learned.manifest import Wiring
from building_env.baselines.training.export import write_policy
from building_env.baselines.training.recipe import recipe_for
from building_env.baselines.training.recurrent.learner import RecurrentLearner
from building_env.envs.vector import BuildingVectorEnv
from building_env.leaderboard import evaluate
from building_env.tasks.agent_view import LocalView

GRID = "SixRoomGrid-v1"
SMALL = {"buildings": 2, "width": 8, "rollout_steps": 30}


def hide_jax(monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: name != "jax" and find_spec(name, *rest))


def learner_for(task, local=False, **settings):
    return RecurrentLearner(task, recipe_for("recurrent", task.id, SMALL | settings), seed=0, local=local)


def exported(learner, folder):
    write_policy(learner.actor, learner.inputs, folder / "policy.onnx", learner.manifest, learner.states)
    return folder / "policy.onnx"


def validation_costs(folder):
    return np.loadtxt(folder / "curve.csv", delimiter=",", skiprows=1)[:, 3]


@pytest.mark.parametrize(
    ("task", "local"),
    [("Homes-v0", False), ("Homes-v1", False), ("SixRoomGrid-v0", False), ("SixRoom-v0", False), (GRID, True)],
)
def test_the_gradient_is_that_of_the_compiled_environments_cost(task, local, monkeypatch):
    hide_jax(monkeypatch)  # which would compile for longer than this runs; the next test holds it to torch
    task = make_task(task, days=1)
    learner = learner_for(
        task, local, critic=False, probe_weight=0.0, **({"variety": 0} if task.id == "Homes-v1" else {})
    )
    first_step = task.clock.steps - 20  # so that the window goes past the episodes' end
    learner.buildings.running.state.step[:] = first_step
    seeds = learner.buildings.seeds.tolist()
    scale = learner.buildings.truth.cost_scale.copy()
    gradients = learner.next_gradients()

    def cost(name, change):
        actor = copy.deepcopy(learner.actor)
        actor.weights[name].data += torch.from_numpy(change)
        wiring = Wiring(task, learner.manifest)
        wiring.allocate(2)
        memory = [torch.zeros(2 * wiring.rows_per_episode, *shape) for shape in actor.states]
        env = BuildingVectorEnv(task, 2)
        env.reset(seed=seeds)
        env.batch.memory.step[:] = first_step
        observation = env.batch.observe().reshape(-1, 2).T
        total = 0.0
        for step in range(20):
            rows = wiring.inputs(observation, np.full(2, step == 0), [state.detach().numpy() for state in memory])
            output, *memory = actor(torch.tensor(rows), *memory)
            observation, reward, *_ = env.step(wiring.action(output.detach().numpy()))
            total -= scale @ reward / task.cost.reward_scale
        return total

    for name in learner.actor.weights:
        gradient = gradients[f"actor.weights.{name}"]
        change = 2e-3 * gradient / np.linalg.norm(gradient)
        assert cost(name, change) - cost(name, -change) == pytest.approx(2 * np.sum(change * gradient), rel=0.05), name


@pytest.mark.long
def test_jax_and_torch_give_the_same_gradients_for_the_policy_the_critic_and_the_probe(monkeypatch):
    pytest.importorskip("jax")
    task = make_task("Homes-v0", days=2)
    with_jax = learner_for(task)
    hide_jax(monkeypatch)
    with_torch = learner_for(task)
    assert (with_jax.libraries[-1], with_torch.libraries[-1]) == ("jax", "torch")
    for _ in range(3):  # long enough for episodes to end and others to begin
        found = with_jax.next_gradients()
        expected = with_torch.next_gradients()
        for name, _ in with_jax.model.named_parameters():
            size = float(np.abs(expected[name]).max())
            assert size > 0, name
            assert found[name] == pytest.approx(expected[name], abs=2e-3 * size), name


@pytest.mark.long
def test_imitation_nears_the_informed_mpc(tmp_path, monkeypatch):
    hide_jax(monkeypatch)
    settings = {"steps": 1600, "imitation_steps": 1600, "rounds": 4, "buildings": 4, "rollout_steps": 8}
    train("recurrent", "Homes-v0", tmp_path, settings=settings | {"validation_episodes": 2, "width": 16}, days=1)
    costs = validation_costs(tmp_path)
    assert costs[-1] < costs[0]


@pytest.mark.long
def test_it_learns_under_a_power_limit_and_resumes(tmp_path):
    settings = {"steps": 40_000, "rounds": 4, "buildings": 8, "rollout_steps": 16, "validation_episodes": 2}

    def stop_halfway(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("recurrent", "SixRoomGrid-v0", tmp_path, settings=settings, progress=stop_halfway, days=1)
    file = train("recurrent", "SixRoomGrid-v0", tmp_path, settings=settings, days=1)
    costs = validation_costs(tmp_path)
    assert costs[-1] < costs[0]
    assert costs[-1] < evaluate("pi", "SixRoomGrid-v0", 2, split="train", days=1).cost
    assert len(load_policy(file, "SixRoomGrid-v0").manifest.provenance["resumed_at_steps"]) == 1


@pytest.mark.parametrize("local", [True, False])
def test_only_a_local_room_is_unmoved_by_entries_that_its_agent_does_not_see(local, tmp_path):
    task = make_task(GRID)
    file = exported(learner_for(task, local), tmp_path)
    assert load_policy(file, task).local == local

    size = task.layout.size
    view = LocalView(task)
    nothing = view.observe(np.zeros((1, size), np.float32))
    is_seen = (view.observe(np.eye(size, dtype=np.float32)) != nothing).any(axis=2).T  # room by entry
    chance = np.random.default_rng(0)
    observations = chance.uniform(-1, 1, (6, 1, size)).astype(np.float32)
    others = chance.uniform(-1, 1, observations.shape).astype(np.float32)

    def actions(by_step):
        policy = load_policy(file, task)
        return np.array([policy.predict(observation)[0][0] for observation in by_step])

    before = actions(observations)
    for room in range(task.network.rooms):
        is_moved = (actions(np.where(is_seen[room], observations, others)) != before).any(axis=0)
        assert np.delete(is_moved, room).all()
        assert is_moved[room] != local


def test_the_local_policy_is_trained_by_its_name_and_scored_as_local(tmp_path, monkeypatch):
    hide_jax(monkeypatch)
    settings = SMALL | {"steps": 120, "rounds": 1, "validation_episodes": 1}
    file = train("recurrent-local", GRID, tmp_path, settings=settings, days=1)
    result = evaluate(str(file), GRID, 1, split="train", days=1)
    provenance = load_policy(file, GRID).manifest.provenance
    assert result.policy.local
    assert result.cost == pytest.approx(provenance["validation_cost"]["policy"], rel=1e-4)
    assert provenance["command"].startswith("building-env train recurrent-local ")


def test_adam_brings_the_settings_with_which_the_released_policies_were_trained():
    released = json.loads(load_policy("recurrent", "Homes-v0").files[1].read_text())["provenance"]["settings"]
    assert recipe_for("recurrent", "Homes-v0", {"optimizer": "adam"}).model_dump() == released | {"optimizer": "adam"}


def test_switches_are_refused(tmp_path):
    with pytest.raises(ValueError, match="switches"):
        train("recurrent", "SixRoomPaper-v0", tmp_path)
