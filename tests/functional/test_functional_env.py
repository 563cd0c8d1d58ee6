"""What the pure functions promise beyond their values: purity, devices, transformations and clear errors."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from building_env.functional import MOST_NODES, make


def first_step(env, episodes, level=0.3):
    state, _ = env.reset(episodes)
    return env.step(episodes, state, np.full((len(state.step), 6), level, np.float32))


def test_a_step_changes_none_of_its_arguments_and_repeats_itself():
    env = make("SixRoomGrid-v0")
    episodes = env.draw([0, 1])
    state, _ = env.reset(episodes)
    action = np.full((2, 6), 0.8)
    for array in (*episodes.values(), *state, action):
        array.flags.writeable = False
    np.testing.assert_equal(env.step(episodes, state, action), env.step(episodes, state, action))


def test_episodes_at_different_steps_do_not_affect_each_other():
    env = make("Homes-v0")
    episodes = env.draw([5, 6])
    state = env.reset(episodes)[0]._replace(step=np.array([3, 200]))
    action = np.full((2, 6), 0.5)
    _, observation, reward, _ = env.step(episodes, state, action)

    alone = env.draw([6])
    _, seen, earned, _ = env.step(alone, env.reset(alone)[0]._replace(step=np.array([200])), action[:1])
    assert observation[1] == pytest.approx(seen[0], abs=1e-12)
    assert reward[1] == pytest.approx(earned[0], rel=1e-12)


def test_after_its_end_an_episode_stands_still_and_costs_nothing():
    env = make("SixRoom-v0")
    episodes = env.draw([0, 1])
    state = env.reset(episodes)[0]._replace(step=np.array([env.steps - 1, env.steps]))
    following, _, reward, info = env.step(episodes, state, np.ones((2, 6)))
    assert following.step.tolist() == [env.steps, env.steps]
    assert (following.temperature != state.temperature).all(axis=1).tolist() == [True, False]
    assert reward[0] < 0
    assert reward[1] == 0
    assert not any(value[1].any() for value in info.values())


@pytest.mark.parametrize("backend", ["numpy", "jax", "torch"])
def test_it_computes_in_the_precision_that_was_asked_for_and_can_be_copied(backend):
    pytest.importorskip(backend)
    env = make("SixRoomGrid-v0", backend, dtype="float32")
    state, observation, reward, info = first_step(env, env.draw([0]))
    for array in (state.temperature, state.action, state.granted, observation, reward, *info.values()):
        assert str(array.dtype).endswith("float32")
    for duplicate in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert first_step(duplicate, duplicate.draw([0]))[2] == reward


def test_jax_maps_the_step_over_single_episodes():
    jax = pytest.importorskip("jax")
    env = make("Homes-v0", "jax")
    episodes = env.draw([0, 1, 2])
    action = np.full((3, 6), 0.3, np.float32)
    state, _ = jax.jit(jax.vmap(env.reset))(episodes)
    mapped = jax.jit(jax.vmap(env.step))(episodes, state, action)
    batched = jax.jit(env.step)(episodes, state, action)
    for one, other in zip(jax.tree.leaves(mapped), jax.tree.leaves(batched), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-5)


def test_constants_that_were_made_while_torch_only_inferred_serve_for_gradients():
    torch = pytest.importorskip("torch")
    env = make("Homes-v0", "torch")
    episodes = env.draw([0])
    with torch.inference_mode():
        first_step(env, episodes)
    action = torch.full((1, 6), 0.3, requires_grad=True)
    env.step(episodes, env.reset(episodes)[0], action)[2].backward()
    assert action.grad.all()


def test_torch_follows_the_episodes_to_their_device():
    """The "meta" device holds no values, and refuses to be mixed with the processor's tensors as a GPU does."""
    pytest.importorskip("torch")
    env = make("SixRoomGrid-v0", "torch")
    episodes = env.draw([0])
    first_step(env, episodes)
    moved = {name: values.to("meta") for name, values in episodes.items()}
    for there in (moved, make("SixRoomGrid-v0", "torch", device="meta").draw([0])):
        state, observation, reward, info = first_step(env, there)
        assert {array.device.type for array in (*state, observation, reward, *info.values())} == {"meta"}


def test_jax_follows_the_episodes_to_their_device():
    pytest.importorskip("jax")
    code = """
import jax
import numpy as np
from building_env.functional import make

env = make("SixRoom-v0", "jax", device=jax.devices("cpu")[1])
episodes = env.draw([0])
state, _ = jax.jit(env.reset)(episodes)
print({leaf.device.id for leaf in jax.tree.leaves(jax.jit(env.step)(episodes, state, np.zeros((1, 6))))})
"""
    two_devices = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    assert subprocess.check_output([sys.executable, "-c", code], env=two_devices, text=True).strip() == "{1}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"task": "Homes-v0", "backend": "pytorch"}, "Did you mean 'torch'"),
        ({"task": "Homes-v0", "dtype": "float16"}, "float32, float64"),
        ({"task": "Homes-v0", "dais": 2}, "Did you mean 'days'"),
        ({"task": "Tower-v0", "rooms": MOST_NODES + 4}, f"up to {MOST_NODES} rooms and masses, but Tower-v0 has 504"),
        ({"task": "Office-v0", "simulator": "energyplus"}, "energyplus"),
    ],
)
def test_bad_arguments_of_make_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments)


def test_jax_does_not_quietly_drop_the_precision_that_was_asked_for():
    pytest.importorskip("jax")
    with pytest.raises(ValueError, match="jax_enable_x64"):
        make("SixRoom-v0", "jax", dtype="float64")


@pytest.mark.parametrize("backend", ["jax", "torch"])
def test_a_missing_library_is_named_with_its_extra(backend, monkeypatch):
    monkeypatch.setitem(sys.modules, backend, None)
    with pytest.raises(ValueError, match=f"needs {backend}.*pip install"):
        make("SixRoom-v0", backend)


def test_bad_arguments_of_the_functions_are_named():
    env = make("SixRoom-v0")
    episodes = env.draw(np.arange(2))
    state, observation = env.reset(episodes)
    action = np.zeros((2, 6))
    for call, message in [
        (lambda: env.draw(3), "a seed for each episode"),
        (lambda: env.draw([]), "at least one seed"),
        (lambda: env.draw([1.5]), "whole number"),
        (lambda: env.reset([0, 1]), "what draw"),
        (lambda: env.reset(make("Homes-v0").draw([0])), "not of this task"),
        (lambda: env.reset(make("SixRoom-v0", days=2).draw([0])), "must have shape"),
        (lambda: env.step(episodes, (state, observation), action), "what reset"),
        (lambda: env.step(env.draw([0]), state, action), "not of these episodes"),
        (lambda: env.step(episodes, state, action[0]), r"shape \(2, 6\), not \(6,\)"),
        (lambda: env.step(episodes, state, "warm"), "array of numbers"),
        (lambda: env.step(episodes, state, action + np.nan), "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
