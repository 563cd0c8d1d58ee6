"""The pure step against the compiled one on every task and array library, and against a matrix exponential."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import CP, mixed_building, random_building, reference_step

import building_env
from building_env.functional import make

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXAMPLES = Path(__file__).parents[2] / "examples" / "buildings"
SEEDS = [3, 4]


def drawn_building(seed, control, reward):
    options = {"building": random_building(seed), "weather": "tampa", "price": 0.3}
    return "SixRoomUncertain-v0", {"control": control, "reward": reward, **options}


VARIANTS = {
    "full paper": drawn_building(1, "full", "paper"),
    "full comfort": drawn_building(2, "full", "comfort"),
    "temperature energy": drawn_building(3, "temperature", "energy"),
    "floor": ("SixRoomHouse-v0", {"building": EXAMPLES / "floor_heated_flat.toml", "days": 1, "price": -0.1}),
    "ground": ("SixRoomHouse-v0", {"building": EXAMPLES / "bungalow.toml", "days": 2, "start": "05-31"}),
    "limit": ("SixRoom-v0", {"control": "power", "power_limit": 2.0}),
    "calendar": ("SixRoomHouse-v0", {"days": 3, "step_minutes": 60, "months": [7]}),
    "test split": ("Homes-v0", {"days": 1, "split": "test"}),
    "nothing hidden": ("SixRoomGrid-v0", {"days": 1, "disable": ["occupancy", "parameters", "sensors", "forecasts"]}),
    "mixed": ("SixRoomHouse-v1", {"building": mixed_building(), "days": 2, "months": [1], "step_minutes": 20}),
    "mixed limit": ("SixRoomGrid-v1", {"building": mixed_building(), "days": 2, "step_minutes": 60}),
    "mixed paper": ("SixRoomUncertain-v0", {"building": mixed_building(), "reward": "paper", "power_limit": 0.3}),
    "mixed fading": ("SixRoom-v0", {"building": mixed_building(follows_lift=False), "control": "power"}),
    "paid to heat": ("SixRoomHouse-v1", {"days": 1, "price": -0.3, "fees": 0.1, "tax": 0.2, "reward": "energy"}),
    "empty band by air": ("SixRoomUncertain-v0", {"control": "full", "empty_band": (19, 23)}),
}
CASES = {task: (task, {}) for task in building_env.TASK_IDS} | VARIANTS


def assert_near(pure, compiled, tolerance, name):
    compiled = np.array(compiled)
    np.testing.assert_allclose(np.array(pure), compiled, tolerance, tolerance * np.abs(compiled).max(), err_msg=name)


def compare_with_gymnasium(task, options, backend, tolerance, transform=lambda step: step):
    """Whole episodes under random actions, some of which lie beyond the bounds."""
    env = make(task, backend, **options)
    shape = (env.steps, len(SEEDS), *env.action_space.shape)
    actions = np.random.default_rng(0).uniform(-1.1, 1.1, shape).astype(np.float32)

    episodes = env.draw(SEEDS)
    step = transform(env.step)
    state, observation = env.reset(episodes)
    observations = [np.asarray(observation)]
    records = []
    for action in actions:
        state, observation, reward, info = step(episodes, state, action)
        observations.append(np.asarray(observation))
        records.append({name: np.asarray(value) for name, value in {"reward": reward, **info}.items()})

    compiled = gym.make(task, **options)
    for episode, seed in enumerate(SEEDS):
        seen = [compiled.reset(seed=seed)[0]]
        expected = []
        for action in actions[:, episode]:
            observation, reward, _, _, info = compiled.step(action)
            seen.append(observation)
            expected.append({"reward": reward, **info})
        assert_near(np.array(observations)[:, episode], seen, max(tolerance, 2e-6), "observation")
        assert records[0].keys() == expected[0].keys()
        for name in expected[0]:
            assert_near([each[name][episode] for each in records], [each[name] for each in expected], tolerance, name)


@pytest.mark.parametrize(("task", "options"), CASES.values(), ids=CASES)
def test_the_kernel_equals_the_specification(task, options):
    compare_with_gymnasium(task, options, "numpy", 1e-9)


@pytest.mark.parametrize("task", building_env.TASK_IDS)
def test_jax_gives_the_same_under_jit_in_single_precision(task):
    jax = pytest.importorskip("jax")
    compare_with_gymnasium(task, {}, "jax", 3e-5, jax.jit)


@pytest.mark.parametrize("task", building_env.TASK_IDS)
def test_torch_gives_the_same_in_single_precision(task):
    pytest.importorskip("torch")
    compare_with_gymnasium(task, {"days": 1}, "torch", 3e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_step_is_a_matrix_exponential_of_the_description(seed):
    building = random_building(seed)
    env = make("SixRoom-v0", building=building, step_minutes=20)
    rng = np.random.default_rng(seed)
    episodes = env.draw([seed])
    state, _ = env.reset(episodes)
    state = state._replace(temperature=rng.uniform(10, 25, state.temperature.shape))
    action = rng.uniform(-1, 1, (1, len(building.rooms)))
    following, _, _, info = env.step(episodes, state, action)

    supply = np.array([CP * room.equipment.nominal_airflow if room.equipment else 0 for room in building.rooms])
    source = supply * info["supply_temperature"][0]
    gains = env.task.network.room_gain * building.schedules["day"].weekday[0]
    outdoor = episodes["outdoor"][0, 0, 0]
    end, joules = reference_step(building, state.temperature[0], 1200, outdoor, supply, source, gains=gains)
    assert following.temperature[0] == pytest.approx(end, abs=1e-6)
    assert info["heat_kwh"][0] == pytest.approx(joules / 3.6e6, abs=1e-7)
