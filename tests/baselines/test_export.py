"""Exporting models with the wrappers that they were trained under."""

import json
import runpy
import sys
import tempfile
from functools import partial
from types import MethodType
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

pytest.importorskip("stable_baselines3")
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize
from torch import nn

from building_env import aec_env, baselines, parallel_env
from building_env.baselines import export_policy, load_policy
from building_env.baselines.training.export.layers import inner_layers, layers_of
from building_env.leaderboard import evaluate, save_entry, verify
from building_env.wrappers import (
    Correction,
    DiscomfortCost,
    DiscreteActions,
    PhysicalObservations,
    RecordCSV,
    SetpointActions,
    make_sb3_vec_env,
)

TASK = "SixRoom-v0"
ENTRIES = gym.make(TASK).observation_space.shape[0]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


def network(observations, outputs=6):
    return nn.Sequential(nn.Flatten(), nn.Linear(int(np.prod(observations.shape)), outputs), nn.Tanh())


def calling(module):
    return lambda seen: module(torch.tensor(seen[None], dtype=torch.float32))[0].detach().numpy()


def rewards(env, act, steps=12):
    seen, found = env.reset(seed=5)[0], []
    for _ in range(steps):
        seen, reward, *_ = env.step(act(seen))
        found.append(reward)
    return found


def plain_rewards(path):
    """Two episodes, so that whatever the policy remembers has to start afresh."""
    policy, env = load_policy(path, TASK), gym.make(TASK)
    for _ in range(2):
        starts = iter([True] + [False] * 99)
        found = rewards(env, lambda seen, starts=starts: policy.predict(seen, episode_start=next(starts))[0])
    return found


def normalised(env):
    env = wrappers.NormalizeObservation(env)
    rewards(env, lambda _: env.action_space.sample(), 50)
    env.update_running_mean = False
    return env


class Memory(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.cell, self.head = nn.LSTMCell(inputs, 8), nn.Linear(8, outputs)

    def forward(self, observation, hidden, cell):
        hidden, cell = self.cell(observation, (hidden, cell))
        return self.head(hidden), hidden, cell


class Doubled(gym.ObservationWrapper):
    def observation(self, observation):
        return 2 * observation


class Watching(gym.Wrapper):
    pass


class Halved(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 2


STACKS = {
    "normalised": normalised,
    "frames of normalised": lambda env: wrappers.FrameStackObservation(normalised(env), 3),
    "normalised frames": lambda env: normalised(wrappers.FrameStackObservation(env, 2, padding_type="zero")),
    "flat frames": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    "clock": partial(wrappers.TimeAwareObservation, normalize_time=True),
    "rescaled": lambda env: wrappers.RescaleObservation(env, np.float32(0), np.float32(3)),
    "actions": lambda env: wrappers.ClipAction(wrappers.RescaleAction(env, np.float32(-0.2), np.float32(0.6))),
    "set-points": lambda env: wrappers.RescaleAction(SetpointActions(env, (15, 25), 1), np.float32(-1), np.float32(1)),
    "correction": lambda env: normalised(Correction(env, load_policy("pi", env), 0.3)),
}


@pytest.mark.parametrize("stack", STACKS)
def test_an_export_earns_on_the_plain_task_what_the_module_earns_under_its_wrappers(stack):
    env = STACKS[stack](gym.make(TASK))
    module = network(env.observation_space)
    expected = rewards(env, calling(module))
    assert plain_rewards(export_policy(module, "p.onnx", env=env)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("per_room", [False, True])
def test_discrete_actions_are_carried(per_room):
    env = DiscreteActions(gym.make(TASK), (0, 0.5, 1), per_room)
    model = PPO("MlpPolicy", env, seed=0) if per_room else DQN("MlpPolicy", env, buffer_size=9, seed=0)
    expected = rewards(env, lambda seen: model.predict(seen, deterministic=True)[0])
    assert plain_rewards(export_policy(model, "p.onnx")) == pytest.approx(expected)
    assert load_policy("p.onnx", TASK).settings["actions"]["levels"] == [0, 0.5, 1]


def test_a_squashed_model_keeps_the_range_of_its_actions():
    env = SetpointActions(gym.make(TASK), (15, 25))
    model = SAC("MlpPolicy", env, buffer_size=9, seed=0)
    expected = rewards(env, lambda seen: model.predict(seen, deterministic=True)[0])
    assert plain_rewards(export_policy(model, "p.onnx")) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_exporting_disturbs_neither_statistics_nor_episodes_nor_logs(mode, tmp_path):
    logged = {"wrappers": [partial(RecordCSV, folder="logs"), Halved]} if mode == "sync" else {}
    envs = [wrappers.vector.NormalizeObservation(gym.make_vec(TASK, 2, mode, **each)) for each in (logged, {})]
    envs = [wrappers.vector.RescaleAction(DiscomfortCost(env), np.float32(0), np.float32(1)) for env in envs]
    module = nn.Sequential(nn.Dropout(), network(envs[0].single_observation_space))
    for env in envs:
        env.reset(seed=0)
    export_policy(module, "p.onnx", env=envs[0])
    assert module[0].training and not list(tmp_path.rglob("*.csv"))
    np.testing.assert_array_equal(*(env.step(np.ones((2, 6), np.float32))[0] for env in envs))


def test_a_recurrent_model_with_stacked_and_normalised_frames_is_carried():
    contrib = pytest.importorskip("sb3_contrib")
    env = VecMonitor(VecNormalize(VecFrameStack(make_sb3_vec_env(TASK, 1), 2), norm_reward=False, clip_obs=3))
    shape = {"lstm_hidden_size": 8, "n_lstm_layers": 2}
    model = contrib.RecurrentPPO("MlpLstmPolicy", env, n_steps=16, batch_size=16, n_epochs=1, policy_kwargs=shape)
    model.learn(16).policy.action_net.weight.data *= 100
    path, env.venv.training = export_policy(model, "p.onnx"), False
    env.seed(5)
    seen, state, expected = env.reset(), None, []
    for _ in range(12):
        action, state = model.predict(seen, state, deterministic=True)
        seen, reward, *_ = env.step(action)
        expected += [reward[0]]
    assert plain_rewards(path) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("make", [gym.make, parallel_env, aec_env])
def test_a_module_with_memory_scores_enters_and_verifies(make):
    env, local = make(TASK), make is not gym.make
    module = Memory(env.observation_space("room_1").shape[0], 1) if local else Memory(ENTRIES, 6)
    result = evaluate(export_policy(module, "p.onnx", env=env, state_shapes=[(8,), (8,)]), TASK, 1)
    save_entry(result, "entries/mine.json")
    assert (result.policy.local, verify("entries/mine.json").differences) == (local, [])


def test_a_model_trained_through_supersuit_is_carried():
    supersuit = pytest.importorskip("supersuit")
    rooms = supersuit.clip_actions_v0(supersuit.normalize_obs_v0(supersuit.pad_observations_v0(parallel_env(TASK))))
    rooms = supersuit.clip_reward_v0(supersuit.frame_stack_v1(supersuit.flatten_v0(rooms), 3), -1e9, 0)
    vector = supersuit.pettingzoo_env_to_vec_env_v1(rooms)
    env = supersuit.concat_vec_envs_v1(vector, 2, base_class="stable_baselines3")
    model = PPO("MlpPolicy", env, n_steps=4, batch_size=48, n_epochs=1).learn(48)
    model.policy.action_net.weight.data *= 100
    expected = np.sum(rewards(vector, lambda seen: model.predict(seen, deterministic=True)[0]), axis=1)
    assert plain_rewards(export_policy(model, "p.onnx")) == pytest.approx(expected, rel=1e-3)
    for name, arguments in {"frame_skip_v0": [2], "agent_indicator_v0": [], "sticky_actions_v0": [0.5]}.items():
        with pytest.raises(ValueError, match=f"cannot carry {name[:-3]}"):
            export_policy(model, "q.onnx", env=getattr(supersuit, name)(parallel_env(TASK), *arguments))


def test_wrappers_in_other_processes_are_carried_or_refused():
    def in_workers(wrapper):
        workers = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
        return VecNormalize(make_vec_env(TASK, 1, monitor_dir="logs", wrapper_class=wrapper, **workers))

    corrected, doubled = in_workers(lambda env: Correction(env, load_policy("pi", env))), in_workers(Doubled)
    pool = wrappers.vector.NormalizeObservation(gym.make_vec(TASK, 2, "async", {"context": "fork"}))
    try:
        export_policy(FIRST_SIX, "p.onnx", env=pool)
        assert load_policy(export_policy(PPO("MlpPolicy", corrected), "p.onnx"), TASK).manifest.base.policy == "pi"
        with pytest.raises(ValueError, match="Doubled cannot be read"):
            export_policy(PPO("MlpPolicy", doubled), "q.onnx")
    finally:
        for env in (pool, corrected, doubled):
            env.close()


class Function(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, observation):
        return self.function(observation)


FIRST_SIX = Function(lambda seen: seen[:, :6])


def test_a_module_that_fixes_its_batch_size_still_runs_on_batches():
    export_policy(Function(lambda seen: seen.reshape(len(seen), -1)[:, :6]), "p.onnx", env=TASK)
    seen = np.random.default_rng(0).uniform(-1, 1, (5, ENTRIES)).astype(np.float32)
    np.testing.assert_array_equal(load_policy("p.onnx", TASK).predict(seen)[0], seen[:, :6])


@pytest.mark.parametrize(
    ("module", "wrapper", "keywords", "cause"),
    [
        (FIRST_SIX, Doubled, {}, "cannot carry .*Doubled"),
        (FIRST_SIX, Watching, {}, "cannot carry .*Watching"),
        (FIRST_SIX, type("Monitor", (Doubled,), {"__module__": "mine"}), {}, "cannot carry mine.Monitor"),
        (FIRST_SIX, PhysicalObservations, {}, "cannot carry PhysicalObservations"),
        (FIRST_SIX, partial(wrappers.DelayObservation, delay=1), {}, "cannot carry DelayObservation"),
        (FIRST_SIX, Doubled, {"harmless": [Doubled]}, "does not act as the original"),
        (FIRST_SIX, Doubled, {"harmless": "Doubled"}, "wrapper classes"),
        (FIRST_SIX, lambda _: None, {}, "Give env="),
        (FIRST_SIX, lambda _: gym.make("CartPole-v1"), {}, "CartPoleEnv"),
        (Function(lambda seen: torch.randn_like(seen[:, :6])), Halved, {}, "does not act as the original"),
        (Function(lambda seen: (seen[:, :6], seen)), Halved, {}, "state_shapes"),
        (Memory(ENTRIES, 6), Halved, {"state_shapes": (8, 8)}, "state_shapes"),
        (nn.Linear(3, 6), Halved, {}, "fails on observations"),
        (print, Halved, {}, "torch module"),
    ],
)
def test_what_cannot_be_carried_is_refused_and_leaves_the_folder_as_it_was(module, wrapper, keywords, cause, tmp_path):
    (tmp_path / "p.onnx").write_text("older")
    with pytest.raises(ValueError, match=cause):
        export_policy(module, "p.onnx", env=wrapper(gym.make(TASK)), **keywords)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["older"]


def replace_method(owner, name):
    """As a user would, with a function that holds the original. Gives the list in which its calls are noted."""
    original = getattr(owner, name)
    calls = []

    def replacement(*args, **kwargs):
        calls.append(name)
        return original(*args, **kwargs)

    setattr(owner, name, replacement)
    return calls


def every_layer(env):
    yield env
    for inner in inner_layers(env):
        yield from every_layer(inner)


LAYERED = {
    "single": lambda: wrappers.ClipAction(Halved(normalised(gym.make(TASK)))),
    "native": lambda: wrappers.vector.NormalizeObservation(DiscomfortCost(gym.make_vec(TASK, 2))),
    "sync": lambda: wrappers.vector.RecordEpisodeStatistics(gym.make_vec(TASK, 2, "sync")),
    "sb3": lambda: VecMonitor(VecNormalize(make_sb3_vec_env(TASK, 2))),
    "dummy": lambda: VecFrameStack(make_vec_env(TASK, 2), 2),
    "parallel": lambda: DiscomfortCost(parallel_env(TASK)),
    "aec": lambda: aec_env(TASK),
}


def exported(env):
    is_by_room = hasattr(env, "possible_agents")
    module = Function(lambda seen: seen[:, :1]) if is_by_room else FIRST_SIX
    return export_policy(module, "p.onnx", env=env).read_bytes()


@pytest.mark.filterwarnings("error:The export leaves out")
@pytest.mark.parametrize("kind", LAYERED)
def test_stepping_methods_that_pass_their_calls_on_change_nothing_and_are_never_called(kind):
    env = LAYERED[kind]()
    expected = exported(env)
    calls = []
    for layer in every_layer(env):
        names = ("reset", "step", "step_async", "step_wait", "observe")
        calls += [replace_method(layer, name) for name in names if hasattr(type(layer), name)]
    assert exported(env) == expected
    assert not any(calls)


def pass_on(original, calls, *args):
    calls.append(args)
    return original(*args)


def as_closure(layer, name):
    return partial(len, replace_method(layer, name))


def as_partial(layer, name):
    calls = []
    setattr(layer, name, partial(pass_on, getattr(layer, name), calls))
    return partial(len, calls)


def as_own_method(layer, name):
    def counting(self, *args):
        self.calls += 1
        return getattr(type(self), name)(self, *args)

    layer.calls = 0
    setattr(layer, name, MethodType(counting, layer))
    return lambda: layer.calls


def as_method_of_a_logger(layer, name):
    class Logger:
        def __init__(self):
            self.original = getattr(layer, name)
            self.file = tempfile.TemporaryFile("w")  # noqa: SIM115

        def log(self, *args):
            print(args, file=self.file)
            return self.original(*args)

    logger = Logger()
    setattr(layer, name, logger.log)
    return logger.file.tell


def as_mock(layer, name):
    spy = mock.MagicMock(wraps=getattr(layer, name))
    setattr(layer, name, spy)
    return lambda: len(spy.call_args_list)


SCRIPT = """
calls = 0
def counting(*args):
    global calls
    calls += 1
    return original(*args)

class Counting:
    def __call__(self, *args):
        return counting(*args)
"""


def as_function_of_a_script(layer, name, expression="counting"):
    script = {"original": getattr(layer, name)}
    exec(SCRIPT, script)
    setattr(layer, name, eval(expression, script))
    return lambda: script["calls"]


def as_object_of_a_script(layer, name):
    return as_function_of_a_script(layer, name, "Counting()")


@pytest.mark.filterwarnings("error:The export leaves out")
@pytest.mark.parametrize(
    "spy_on",
    [
        as_closure,
        as_partial,
        as_own_method,
        as_method_of_a_logger,
        as_mock,
        as_function_of_a_script,
        as_object_of_a_script,
    ],
)
def test_a_spy_of_any_form_is_exported_and_sees_only_the_users_own_steps(spy_on):
    env = VecMonitor(VecNormalize(make_sb3_vec_env(TASK, 2)))
    env.reset()
    expected = exported(env)
    counts = [spy_on(layer, "step_wait") for layer in every_layer(env) if hasattr(type(layer), "step_wait")]
    assert exported(env) == expected
    assert [count() for count in counts] == [0, 0, 0]
    assert not layers_of(env)[-1].batch.memory.step.any()
    env.step(np.zeros((2, 6), np.float32))
    assert all(count() > 0 for count in counts)


def halve_actions(layer):
    original = layer.step
    layer.step = lambda action: original(action / 2)


def step_through_a_class(layer):
    class Holder:
        original = layer.step

    layer.step = lambda action: Holder.original(action)


@pytest.mark.parametrize(
    ("replace", "cause"), [(halve_actions, "does not act as the original"), (step_through_a_class, "your own env")]
)
def test_a_replacement_that_is_not_shown_to_pass_on_is_refused_or_on_a_harmless_wrapper_warned_of(
    replace, cause, tmp_path
):
    env = wrappers.RecordEpisodeStatistics(gym.make(TASK))
    env.reset(seed=0)
    replace(env.unwrapped)
    with pytest.raises(ValueError, match=cause):
        exported(env)
    assert not list(tmp_path.iterdir())

    del env.unwrapped.step
    expected = exported(env)
    replace(env)
    with pytest.warns(UserWarning, match=f"leaves out RecordEpisodeStatistics.step.*{cause}"):
        assert exported(env) == expected
    assert not env.unwrapped.batch.memory.step.any()


def test_a_method_replaced_on_a_pool_of_workers_is_tried_or_else_warned_of(recwarn):
    pool = gym.make_vec(TASK, 1, "async", {"context": "fork"})
    try:
        expected = exported(pool)
        calls = replace_method(pool, "step")
        assert exported(pool) == expected
        assert not any("leaves out" in str(warning.message) for warning in recwarn)
        waits = replace_method(pool, "step_wait")  # which only a pool has
        with pytest.warns(UserWarning, match=r"AsyncVectorEnv\.step_wait"):
            assert exported(pool) == expected
        assert calls == waits == []
    finally:
        pool.close()


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (lambda env: env, "observation"),
        (lambda env: env.env.translator, "translate"),
        (lambda env: env.unwrapped.batch, "observe"),
    ],
)
def test_any_other_method_that_a_step_needs_may_pass_its_calls_on_too(owner, name):
    env = wrappers.FlattenObservation(SetpointActions(gym.make(TASK)))
    expected = exported(env)
    calls = replace_method(owner(env), name)
    assert exported(env) == expected
    assert calls == []
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert calls  # the user's own replacement is still in place


def test_methods_that_no_step_needs_or_that_were_put_back_change_nothing():
    env = VecNormalize(make_sb3_vec_env(TASK, 2))
    expected = export_policy(FIRST_SIX, "p.onnx", env=env).read_bytes()
    calls = [replace_method(layer, name) for layer in every_layer(env) for name in ("seed", "render", "close")]
    env.step_wait = env.step_wait
    assert export_policy(FIRST_SIX, "q.onnx", env=env).read_bytes() == expected
    assert not any(calls)


def test_a_wrapper_whose_steps_never_reach_the_building_is_refused():
    class Stalled(gym.Wrapper):
        def step(self, action):
            return np.zeros(ENTRIES, np.float32), 0.0, False, False, {}

    with pytest.raises(ValueError, match="did not reach its building"):
        export_policy(FIRST_SIX, "p.onnx", env=Stalled(gym.make(TASK)), harmless=[Stalled])


def test_a_wrapper_declared_harmless_is_left_out_and_the_manifest_keeps_the_released_keys(tmp_path):
    export_policy(FIRST_SIX, "p.onnx", env=Watching(gym.make(TASK)), harmless=[Watching])
    assert "actions" not in json.loads((tmp_path / "p.json").read_text())
    assert load_policy("p.onnx", TASK).settings == {"view": "global", "history": [], "response": False, "base": None}


def test_the_single_file_example_trains_exports_and_enters_without_stable_baselines3(request, monkeypatch, capsys):
    monkeypatch.delattr(baselines, "training")
    for name in list(sys.modules):
        if name.startswith("stable_baselines3"):
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith(("building_env.baselines.training", "building_env.wrappers.sb3")):
            monkeypatch.delitem(sys.modules, name)
    flags = ["--total-steps", "600", "--num-envs", "2", "--num-steps", "100", "--episodes", "1", "--out", "run"]
    monkeypatch.setattr(sys, "argv", ["cleanrl_ppo.py", *flags])
    runpy.run_path(str(request.config.rootpath / "examples" / "cleanrl_ppo.py"), run_name="__main__")
    assert "mean return" in capsys.readouterr().out
    assert verify("run/entry.json").differences == []
