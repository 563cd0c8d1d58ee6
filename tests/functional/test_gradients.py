"""The libraries' derivatives of the pure step, against finite differences of NumPy's."""

import numpy as np
import pytest
from support import mixed_building

import building_env
from building_env.functional import make

STEPS = 12
NUDGE = 1e-6


def options_for(task):
    return {"rooms": 12} if task == "Tower-v0" else {}


def feedback(observation, offset):
    """A policy that depends on every entry, so that the observation's derivative counts too."""
    return offset + 0.01 * observation.sum(-1)[:, None]


def total_reward(env, episodes, offsets):
    state, observation = env.reset(episodes)
    total = 0.0
    for offset in offsets:
        state, observation, reward, _ = env.step(episodes, state, feedback(observation, offset))
        total = total + reward.sum()
    return total


def gradient_by_torch(task, offsets):
    torch = pytest.importorskip("torch")
    env = make(task, "torch", dtype="float64", **options_for(task))
    offsets = torch.tensor(offsets, requires_grad=True)
    total_reward(env, env.draw([0, 1]), offsets).backward()
    return offsets.grad.numpy()


def gradient_by_jax(task, offsets):
    jax = pytest.importorskip("jax")
    with jax.enable_x64(True):
        env = make(task, "jax", **options_for(task))

        def scanned(offsets, episodes):
            def step(carried, offset):
                state, observation = carried
                state, observation, reward, _ = env.step(episodes, state, feedback(observation, offset))
                return (state, observation), reward

            return jax.lax.scan(step, env.reset(episodes), offsets)[1].sum()

        return np.asarray(jax.jit(jax.grad(scanned))(offsets, env.draw([0, 1])))


@pytest.mark.parametrize("gradient_by", [gradient_by_jax, gradient_by_torch])
@pytest.mark.parametrize("task", building_env.TASK_IDS)
def test_the_gradient_in_the_actions_is_that_of_finite_differences(task, gradient_by):
    env = make(task, **options_for(task))
    episodes = env.draw([0, 1])
    rng = np.random.default_rng(0)
    offsets = rng.uniform(-0.9, 1.2, (STEPS, 2, *env.action_space.shape))
    gradient = gradient_by(task, offsets)
    for _ in range(3):
        direction = rng.normal(size=offsets.shape)
        above = total_reward(env, episodes, offsets + NUDGE * direction)
        below = total_reward(env, episodes, offsets - NUDGE * direction)
        slope = (above - below) / (2 * NUDGE)
        assert slope != 0
        assert np.sum(gradient * direction) == pytest.approx(slope, rel=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("task", ["SixRoomHouse-v1", "SixRoomGrid-v1"])
def test_the_gradient_follows_the_lift_the_capacity_and_the_empty_band(task):
    torch = pytest.importorskip("torch")
    options = {"building": mixed_building(), "weather": "chicago", "start": "01-15", "step_minutes": 60}
    env = make(task, "torch", dtype="float64", **options)
    episodes = env.draw([0, 1])
    offsets = torch.tensor(np.random.default_rng(0).uniform(-0.9, 0.9, (STEPS, 2, 5)), requires_grad=True)

    def reward_of(offsets, strength):
        return total_reward(env, episodes | {"strength": strength}, offsets)

    assert torch.autograd.gradcheck(reward_of, [offsets, episodes["strength"].requires_grad_()], fast_mode=True)


def test_the_gradient_in_an_episodes_hidden_factors_is_that_of_finite_differences():
    torch = pytest.importorskip("torch")
    env = make("Homes-v0", "torch", dtype="float64")
    episodes = env.draw([0])
    offsets = torch.full((4, 1, 6), 0.4, dtype=torch.float64)
    names = ["capacity", "conductance", "strength", "start"]

    def reward_of(*factors):
        return total_reward(env, episodes | dict(zip(names, factors, strict=True)), offsets)

    assert torch.autograd.gradcheck(reward_of, [episodes[name].requires_grad_() for name in names], fast_mode=True)


@pytest.mark.parametrize("task", ["Homes-v0", "SixRoomGrid-v0"])
@pytest.mark.parametrize(("level", "inwards"), [(0.0, 1), (1.0, -1)])
def test_at_a_kink_both_libraries_give_the_slope_on_the_side_of_heating(task, level, inwards):
    """A plan that starts at zero, or that has been clipped to full power, must be able to leave."""
    torch = pytest.importorskip("torch")
    jax = pytest.importorskip("jax")
    action = np.full((1, 6), level, np.float32)

    def reward_on(backend, action):
        env = make(task, backend)
        episodes = env.draw([0])
        return env.step(episodes, env.reset(episodes)[0], action)[2].sum()

    nudge = inwards * NUDGE * np.eye(6)[:1]
    slope = (reward_on("numpy", action + nudge) - reward_on("numpy", action)) / nudge.sum()
    by_jax = jax.jit(jax.grad(lambda action: reward_on("jax", action)))(action)
    by_torch = torch.func.grad(lambda action: reward_on("torch", action))(torch.tensor(action))
    assert slope != 0
    assert float(by_jax[0, 0]) == pytest.approx(slope, rel=1e-2)
    assert float(by_torch[0, 0]) == pytest.approx(slope, rel=1e-2)
