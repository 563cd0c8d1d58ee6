"""`simulator="energyplus"`, on the real engine."""

import copy
import gc
import tempfile
from dataclasses import replace

import gymnasium as gym
import numpy as np
import psutil
import pytest

pytest.importorskip("pyenergyplus")
from building_env import make_task, parallel_env
from building_env.baselines import load_policy
from building_env.energyplus import EngineError
from building_env.energyplus.objects import packed, unpacked
from building_env.envs.single import BuildingEnv
from building_env.envs.trace import run_episode
from building_env.leaderboard import evaluate, rollout

TASK, ENGINE = "Office-v0", {"simulator": "energyplus"}


@pytest.mark.parametrize(("start", "minutes"), [("01-02", 15), ("07-16", 60), ("12-31", 10)])
@pytest.mark.filterwarnings("ignore:Training and test episodes overlap")
def test_the_same_actions_give_the_same_episode_but_for_small_differences_of_temperature(start, minutes):
    options = {"weather": "chicago", "start": start, "days": 2, "step_minutes": minutes}
    network, engine = gym.make(TASK, **options), gym.make(TASK, **options, **ENGINE)
    assert (engine.observation_space, engine.action_space) == (network.observation_space, network.action_space)
    policy = load_policy("pi", network)
    planned = run_episode(network, network.reset(seed=0)[0], lambda seen: policy.predict(seen)[0])
    actions = iter(planned["action"])
    real = run_episode(engine, engine.reset(seed=0)[0], lambda _: next(actions))
    assert real.keys() == planned.keys()
    assert np.array_equal(real["observation"][:, 12:], planned["observation"][:, 12:])
    assert 0.01 < np.abs(real["temperature"] - planned["temperature"])[:, 1:].mean() < 0.7
    assert (
        np.corrcoef(real["temperature"][:, 0], planned["temperature"][:, 0])[0, 1] > 0.97
    )  # the attic follows the sun
    outside = (np.abs(real["temperature"] - 22.5) - 1.5).clip(0)[:, 1:] * real["occupied"][:, 1:]
    assert real["discomfort"][:, 1:] == pytest.approx(outside)
    assert real["reward"] == pytest.approx(
        -5 * (0.05 * minutes / 15 * (outside**2).sum(1) + real["energy_cost"].sum(1))
    )
    assert engine.task.layout.decode(real["observation"][1:])["temperature"] == pytest.approx(
        real["temperature"], abs=0.4
    )


def test_the_office_v1_gives_the_engine_its_shifted_weather_and_scores_the_empty_band():
    """With the equipment off, the attic follows the outdoor air."""
    task = make_task("Office-v1", days=1)
    far_shifted = replace(task.generator.outdoors, shift=30.0)
    task = replace(task, generator=replace(task.generator, outdoors=far_shifted))
    network = BuildingEnv(task)
    engine = BuildingEnv(task, **ENGINE)
    planned = run_episode(network, network.reset(seed=0)[0], lambda _: np.zeros(6))
    real = run_episode(engine, engine.reset(seed=0)[0], lambda _: np.zeros(6))
    assert abs(network.batch.signals(0)["shift"][0, 0]) > 10
    assert np.abs(real["temperature"] - planned["temperature"])[48:, 0].mean() < 2

    air = real["temperature"][:, 1:]
    occupied = real["occupied"][:, 1:] == 1
    outside = np.abs(air - air.clip(np.where(occupied, 21, 16), np.where(occupied, 24, 27)))
    assert outside[~occupied].max() > 0.5
    assert real["discomfort"][:, 1:] == pytest.approx(outside)
    assert real["reward"] == pytest.approx(-3 * 0.1 * (outside**2).sum(axis=1))


def test_heat_acts_within_its_own_step_on_every_copy_of_a_zone(studio):
    rises = []
    for simulator in ("network", "energyplus"):
        env, ends = gym.make(TASK, building=studio.building, days=1, simulator=simulator), []
        for level in (0.0, 0.5):
            env.reset(seed=0)
            ends.append([env.step(np.array([0, level]))[4]["temperature"][1] for _ in range(8)])
        rises.append(np.diff(ends, axis=0)[0])
    assert rises[1] == pytest.approx(rises[0], rel=0.35) and rises[1][0] > 1


@pytest.mark.long
def test_single_and_multi_agent_environments_run_side_by_side_and_agree():
    single, rooms = gym.make(TASK, days=1, **ENGINE), parallel_env(TASK, days=1, **ENGINE)
    assert np.array_equal(single.reset(seed=3)[0], (rooms.reset(seed=3), rooms.state())[1])
    with pytest.raises(ValueError, match="NaN"):
        single.step(np.full(6, np.nan))
    with pytest.raises(ValueError, match="cannot be copied"):
        copy.deepcopy(single)
    while rooms.agents:
        action = single.action_space.sample() / 4
        observation, reward, _, over, _ = single.step(action)
        rewards = rooms.step(dict(zip(rooms.agents, action[:, None], strict=True)))[1]
        assert np.array_equal(observation, rooms.state()) and reward == pytest.approx(sum(rewards.values()))
    assert over


@pytest.mark.long
def test_resets_leave_no_memory_files_or_processes(studio, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    process, used = psutil.Process(), []
    others = set(process.children())
    env = gym.make(TASK, building=studio.building, **ENGINE)
    for count in (3, 8):
        for _ in range(count):
            env.reset()
            env.step(env.action_space.sample())
        gc.collect()
        used.append((process.memory_info().rss, process.num_fds(), len(list(tmp_path.iterdir()))))
        assert len(set(process.children()) - others) == 1
    assert used[1][0] - used[0][0] < 2e6 and used[1][1:] == used[0][1:]
    del env
    gc.collect()
    assert not list(tmp_path.iterdir()) and set(process.children()) <= others


def test_a_crash_of_the_engine_raises_and_a_reset_recovers(studio):
    others = set(psutil.Process().children())
    env = gym.make(TASK, building=studio.building, **ENGINE)
    first = env.reset(seed=0)[0]
    (engine,) = set(psutil.Process().children()) - others
    engine.kill()
    for _ in range(2):
        with pytest.raises(EngineError, match="EnergyPlus stopped"):
            env.step(np.zeros(2))
    assert np.array_equal(env.reset(seed=0)[0], first)


def with_model(building, **changes):
    origin = building.energyplus.model_copy(update={"model": packed(unpacked(building.energyplus.model) | changes)})
    return building.model_copy(update={"energyplus": origin})


def test_a_failure_of_the_engine_raises_with_its_own_message(studio):
    with pytest.raises(EngineError, match="PLASTER, item not found"):
        gym.make(TASK, building=with_model(studio.building, Material={}), **ENGINE).reset(seed=0)
    store, room = studio.building.rooms
    furnace = room.model_copy(update={"equipment": room.equipment.model_copy(update={"heating": 1e8, "airflow": 1.0})})
    env = gym.make(TASK, building=studio.building.model_copy(update={"rooms": (store, furnace)}), **ENGINE)
    env.reset(seed=0)
    with pytest.raises(EngineError, match=r"(?i)temperature.*out of bounds"):
        for _ in range(20):
            env.step(np.ones(2))
    assert np.isfinite(env.reset(seed=0)[0]).all()


def test_what_the_engine_cannot_run_is_refused(studio):
    plugin = with_model(studio.building, **{"PythonPlugin:Instance": {"mine": {}}})
    for task, options, cause in [
        ("SixRoomHouse-v0", {}, "came from an EnergyPlus model"),
        (TASK, {"control": "temperature"}, 'needs control="power"'),
        (TASK, {"building": plugin}, "PythonPlugin:Instance"),
    ]:
        with pytest.raises(ValueError, match=cause):
            gym.make(task, **options, **ENGINE)
    with pytest.raises(ValueError, match="one building at a time"):
        gym.make_vec(TASK, 2, **ENGINE)
    with pytest.raises(ValueError, match="Did you mean 'energyplus'"):
        make_task(TASK, simulator="EnergyPlus!")


def test_a_week_costs_about_the_same_on_both_and_is_not_ranked():
    real, planned = evaluate("pi", TASK, 1, **ENGINE), rollout("pi", TASK, 0)
    assert real.cost == pytest.approx(planned.cost, rel=0.15) and real.cost != planned.cost
    assert not real.benchmark.bounded and real.benchmark.options == ENGINE
