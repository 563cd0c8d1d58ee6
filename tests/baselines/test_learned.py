"""Loading policies: ONNX files, their manifests, users' modules, and the shipped ones."""

import json
import pickle
import subprocess
import sys
from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest

from building_env import make_task, parallel_env
from building_env.baselines import load_policy, optimum
from building_env.baselines.learned import network, onnx_policy
from building_env.baselines.learned.manifest import Manifest, Wiring
from building_env.baselines.loading import SHIPPED, shipped_seeds

onnx = pytest.importorskip("onnx")
TASK, ENTRIES = "SixRoom-v0", make_task("SixRoom-v0").layout.size


def linear(path, weights, manifest=None, batch="batch", **saving):
    """An ONNX file that multiplies its input by a matrix."""
    kind = onnx.helper.np_dtype_to_tensor_dtype(weights.dtype)
    graph = onnx.helper.make_graph(
        [onnx.helper.make_node("MatMul", ["x", "w"], ["y"])],
        "linear",
        [onnx.helper.make_tensor_value_info("x", kind, [batch, weights.shape[0]])],
        [onnx.helper.make_tensor_value_info("y", kind, [batch, weights.shape[1]])],
        [onnx.numpy_helper.from_array(weights, "w")],
    )
    model = onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8)
    onnx.save(model, str(path), **saving)
    if manifest is not None:
        path.with_suffix(".json").write_text(json.dumps({"format_version": 1, **manifest}))
    return path


def weights(*shape):
    return np.random.default_rng(0).normal(0, 0.05, shape).astype(np.float32)


def episode_cost(policy, env, seed):
    observation, cost, over = env.reset(seed=seed)[0], 0.0, False
    while not over:
        observation, _, _, over, info = env.step(policy.predict(observation, episode_start=not cost)[0])
        cost += info["tracking_cost"].sum() + info["energy_cost"].sum()
    return cost


@pytest.mark.parametrize("batch", ["batch", 1])
def test_a_plain_file_needs_no_manifest(tmp_path, batch):
    matrix, observations = 5 * weights(ENTRIES, 6), 20 * weights(3, ENTRIES)
    policy = load_policy(str(linear(tmp_path / "mine.onnx", matrix, batch=batch)), TASK)
    expected = (observations @ matrix).clip(-1, 1)
    np.testing.assert_allclose(policy.predict(observations)[0], expected, atol=1e-5)
    np.testing.assert_allclose(policy.predict(observations[0])[0], expected[0], atol=1e-5)
    assert (policy.files, policy.local) == ((tmp_path / "mine.onnx",), False)


@pytest.mark.parametrize("view", ["global", "local"])
@pytest.mark.parametrize("task", ["SixRoomUncertain-v0", "SixRoomPaper-v0"])
def test_the_input_is_as_documented(tmp_path, task, view):
    env, base, local = parallel_env(task), load_policy("pi", task, gain=0.4), view == "local"
    seen, per_room = env.reset(seed=3)[0], env.action_space("room_1").shape[0]
    added = per_room + 2 * (1 + per_room)
    matrix = (
        weights(len(seen["room_1"]) + added, per_room) if local else weights(len(env.state()) + 6 * added, 6 * per_room)
    )
    manifest = {
        "view": view,
        "history": [1, 4],
        "base": {"policy": "pi", "settings": {"gain": 0.4}, "scale": 0.5, "lowest": -0.2},
    }
    policy, means = load_policy(linear(tmp_path / "p.onnx", matrix, manifest), task), {}
    assert policy.local == local
    for _ in range(8):
        temperature, proposed = env.task.layout.decode(env.state())["temperature"], base.predict(env.state())[0]
        means = means or {steps: np.r_[temperature, np.zeros(6 * per_room)] for steps in (1, 4)}
        blocks = np.r_[proposed, *(np.r_[mean[:6] - temperature, mean[6:]] for mean in means.values())]
        if local:
            output = (np.c_[list(seen.values()), blocks.reshape(-1, 6).T] @ matrix).T.ravel()
        else:
            output = np.r_[env.state(), blocks] @ matrix
        action = policy.predict(env.state())[0]
        np.testing.assert_allclose(action, (proposed + 0.5 * output.clip(-1, 1)).clip(-0.2, 1), atol=1e-5)
        base.applied(action)
        means = {steps: mean + (np.r_[temperature, action] - mean) / steps for steps, mean in means.items()}
        seen = env.step(dict(zip(env.agents, action.reshape(-1, 6).T, strict=True)))[0]


def test_the_response_finds_a_rooms_hidden_strength_over_its_capacity():
    envs, manifest = gym.make_vec("SixRoomUncertain-v0", 16), Manifest(format_version=1, response=True)
    wiring, (observation, _) = Wiring(envs.task, manifest), envs.reset(seed=0)
    wiring.allocate(16)
    for step, output in enumerate(np.random.default_rng(0).uniform(0, 0.6, (120, 16, 6))):
        response = wiring.inputs(observation, np.full(16, step == 0))[:, -6:]
        observation = envs.step(wiring.action(output))[0]
    truth = np.array([envs.batch.signal("strength", i)[0] / envs.batch.signal("capacity", i)[0] for i in range(16)])
    assert np.abs(1 + response / 4 - truth).mean() < 0.3 * np.abs(1 - truth).mean()
    assert not wiring.inputs(observation, np.ones(16, np.bool_))[:, -6:].any()


def test_memory_survives_copying_and_restarts_row_by_row(tmp_path):
    task, manifest = "SixRoomUncertain-v0", {"history": [3], "response": True, "base": {"policy": "dmpc"}}
    path = linear(tmp_path / "p.onnx", weights(make_task(task).layout.size + 24, 6), manifest)
    env, policy, fresh = gym.make_vec(task, 2), load_policy(path, task), load_policy(path, task)
    observation = env.reset(seed=0)[0]
    for _ in range(5):
        observation = env.step(policy.predict(observation)[0])[0]
    for file in policy.files:
        file.unlink()
    copied, pickled, restarted = deepcopy(policy), pickle.loads(pickle.dumps(policy)), deepcopy(policy)
    going_on, starting = policy.predict(observation)[0], fresh.predict(observation)[0]
    assert not np.allclose(going_on, starting)
    for each in (copied, pickled):
        np.testing.assert_array_equal(each.predict(observation)[0], going_on)
    np.testing.assert_array_equal(restarted.predict(observation, None, [True, False])[0], [starting[0], going_on[1]])


@pytest.mark.parametrize(
    ("matrix", "manifest", "cause"),
    [
        (weights(7, 6), None, f"takes 7 entries.* has {ENTRIES}"),
        (weights(ENTRIES, 5), None, r"shape \(2, 6\).*shape \(2, 5\)"),
        (weights(ENTRIES, 6).astype(float), None, "float32"),
        (weights(ENTRIES, 6), {"format_version": 2}, "format_version"),
        (weights(ENTRIES, 6), {"format_version": True}, "format_version"),
        (weights(ENTRIES, 6), {"histroy": [1]}, "histroy"),
        (weights(ENTRIES, 6), {"history": [0]}, "history"),
        (weights(ENTRIES, 6), {"view": "local"}, "local view"),
        (weights(ENTRIES, 6), {"control": "power"}, 'control="power"'),
        (weights(ENTRIES, 6), {"base": {"policy": "os:getcwd"}}, "Unknown base policy"),
        (weights(ENTRIES, 6), {"base": {"policy": "pi", "settings": {"gian": 1}}}, "gain"),
        (weights(ENTRIES, 6), {"base": {"policy": "dmpc", "settings": {"env": 1}}}, "env"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(tmp_path, matrix, manifest, cause):
    with pytest.raises(ValueError, match=cause):
        load_policy(linear(tmp_path / "p.onnx", matrix, manifest), TASK)


def test_bad_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matrix = weights(ENTRIES, 6)
    linear(tmp_path / "split.onnx", matrix, save_as_external_data=True, location="data", size_threshold=0)
    linear(tmp_path / "cut.onnx", matrix).with_suffix(".json").write_text('{"format_version": ')
    (tmp_path / "text.onnx").write_text("no model")
    causes = {"split.onnx": "another file", "cut.onnx": "JSON", "text.onnx": "not an ONNX", "none.onnx": "no such file"}
    for name, cause in (causes | {"model.zip": "export_policy", "pppo": "'ppo'"}).items():
        with pytest.raises(ValueError, match=cause):
            load_policy(name, TASK)
    with pytest.raises(ValueError, match="NaN"):
        load_policy(linear(tmp_path / "nan.onnx", matrix * np.nan), TASK).predict(np.zeros(ENTRIES))
    monkeypatch.setattr(network, "_EXTERNAL_DATA", b"not in the file")  # the runtime must not find the data either
    with pytest.raises(ValueError, match="not an ONNX"):
        load_policy("split.onnx", TASK)
    monkeypatch.setattr(onnx_policy, "MAX_MODEL_BYTES", 500)
    with pytest.raises(ValueError, match="too large"):
        load_policy("nan.onnx", TASK)


def test_a_module_is_found_in_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    source = "from building_env.baselines import PIController as make\ndef nothing(env): pass\n"
    (tmp_path / "own_policy_here.py").write_text(source)
    assert load_policy("own_policy_here:make", TASK, gain=0.123).settings["gain"] == 0.123
    causes = {"own_policy_here:mkae": "'make'", "own_policy_here:nothing": "predict", "absent:make": "Cannot import"}
    for name, cause in (causes | {"a/b.py:make": "module:factory"}).items():
        with pytest.raises(ValueError, match=cause):
            load_policy(name, TASK)


def test_shipped_policies_are_small_and_say_how_they_were_made():
    files = [file for file in SHIPPED.rglob("*") if file.is_file()]
    assert 0 < sum(file.stat().st_size for file in files) < 5e6
    for file in files:
        assert b".py" not in file.read_bytes()
        name, seed = file.stem.split("-seed")
        policy = load_policy(name, file.parent.name, training_seed=int(seed))
        assert file in policy.files
        command = f"building-env train {name} --task {file.parent.name} --seed {seed}"
        assert policy.manifest.provenance["command"].startswith(command)
    assert (shipped_seeds("ppo", TASK), shipped_seeds("pi", TASK)) == ((0, 1, 2), ())


def test_shipped_policies_run_without_torch():
    code = (
        "import sys; sys.modules.update(torch=None, onnx=None, stable_baselines3=None)\n"
        "from building_env import baselines\n"
        f"print(baselines.load_policy('ppo', '{TASK}').predict([0] * {ENTRIES})[0].shape)\n"
        "baselines.train"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "(6,)\n"
    assert 'pip install ".[train]"' in result.stderr


@pytest.mark.parametrize(
    ("name", "task", "options"),
    [(name, TASK, {}) for name in ("ppo", "sac", "ippo")] + [("ippo", "Tower-v0", {"rooms": n}) for n in (2, 7, 40)],
)
def test_shipped_policies_come_within_a_tenth_of_the_optimum(name, task, options):
    env = gym.make(task, **options)
    for seed in shipped_seeds(name, task) or [None]:
        cost = episode_cost(load_policy(name, env, training_seed=seed), env, 1000)
        assert 1 < cost / optimum(env).cost < 1.1


@pytest.mark.parametrize("name", ["ppo", "sac", "ippo"])
def test_shipped_policies_beat_the_papers_controllers_on_its_day(name):
    full, nominal = gym.make("SixRoomPaper-v0"), gym.make("SixRoomPaper-v0", control="temperature")
    cost = episode_cost(load_policy(name, full), full, 0)
    assert cost == episode_cost(load_policy(name, nominal), nominal, 0)
    assert cost < episode_cost(load_policy("paper-dmpc", full), full, 0)


@pytest.mark.parametrize(
    ("name", "task", "settings", "cause"),
    [
        ("sac", make_task("Tower-v0"), {}, "No sac policy.*SixRoom-v0"),
        ("ppo", make_task(TASK, control="power"), {}, "control"),
        ("ppo", TASK, {"training_seed": 9}, r"\[0, 1, 2\]"),
        ("ppo", TASK, {"seed": 1}, "training_seed"),
    ],
)
def test_a_shipped_policy_that_does_not_fit_is_refused(name, task, settings, cause):
    with pytest.raises(ValueError, match=cause):
        load_policy(name, task, **settings)
