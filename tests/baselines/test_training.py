"""Training, resuming and export."""

import csv
import json
import shlex

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

pytest.importorskip("stable_baselines3")
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

from building_env import TASK_IDS, make_task
from building_env.baselines import export_policy, load_policy, train
from building_env.baselines.loading import LEARNED_NAMES, SHIPPED
from building_env.baselines.training.learner import Learner
from building_env.baselines.training.recipe import recipe_for
from building_env.cli import app
from building_env.leaderboard import evaluate, read_entry
from building_env.wrappers import DiscreteActions, make_sb3_multi_agent_env, make_sb3_vec_env
from building_env.wrappers.correction import Correction

TASK = "SixRoom-v0"
TINY = {"steps": 64, "rounds": 2, "buildings": 4, "validation_episodes": 1, "width": 8, "batch_size": 16}


def provenance(folder):
    return json.loads((folder / "policy.json").read_text())["provenance"]


def costs(folder):
    return [float(row["cost"]) for row in csv.DictReader((folder / "curve.csv").read_text().splitlines())]


@pytest.mark.parametrize(
    ("algorithm", "task", "options"),
    [
        ("ppo", "SixRoomPaper-v0", {}),
        ("sac", TASK, {}),
        ("ippo", "Tower-v0", {"rooms": 3}),
        ("hybrid", "SixRoomUncertain-v0", {}),
    ],
)
@pytest.mark.long
def test_the_exported_policy_is_the_best_one_validated(tmp_path, algorithm, task, options):
    settings = TINY | {"history": [2], "learning_rate": 0.02, "dead_zone": 0.001}
    path = train(algorithm, task, tmp_path, settings=settings, **options)
    result = evaluate(str(path), task, 1, split="train", **options)
    assert len(set(costs(tmp_path))) == 2
    assert result.cost == pytest.approx(min(costs(tmp_path)), rel=1e-4)
    assert b".py" not in path.read_bytes()


def test_the_command_learns_and_writes_an_entry(tmp_path):
    settings = ["--setting", "rounds=2", "--setting", "validation_episodes=1"]
    arguments = ["train", "ppo", "--steps", "80000", *settings, "--out", str(tmp_path), "--episodes", "2", "--json"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert json.loads(result.stdout)["regret"] < 0.5  # random actions have about 30
    assert "Training rounds: 0/2" in result.stderr
    assert len(read_entry(tmp_path / "entry.json").episodes) == 2
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_the_recorded_command_repeats_the_run(tmp_path):
    train("ppo", TASK, tmp_path / "first", 3, TINY | {"history": [1, 2]}, control="power")
    train("ppo", TASK, tmp_path / "other", 4, TINY | {"history": [1, 2]}, control="power")
    arguments = shlex.split(provenance(tmp_path / "first")["command"])[1:]
    CliRunner().invoke(app, [*arguments, "--out", str(tmp_path / "again"), "--episodes", "1"], catch_exceptions=False)
    first, again, other = ((tmp_path / name / "policy.onnx").read_bytes() for name in ("first", "again", "other"))
    assert first == again != other


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
@pytest.mark.long
def test_a_stopped_run_resumes_from_its_weights(tmp_path, monkeypatch, algorithm):
    learn, rounds, weights = Learner.learn, [], []

    def stopped_once(learner, done):
        rounds.append(done)
        weights.append(torch.nn.utils.parameters_to_vector(learner.model.policy.parameters()))
        learn(learner, done)
        if len(rounds) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Learner, "learn", stopped_once)
    with pytest.raises(KeyboardInterrupt):
        train(algorithm, TASK, tmp_path, settings=TINY)
    before = costs(tmp_path)
    assert evaluate(str(tmp_path / "policy.onnx"), TASK, 1, split="train").cost == pytest.approx(before[0], rel=1e-4)
    with pytest.raises(ValueError, match="seed = 0, not 1"):
        train(algorithm, TASK, tmp_path, 1, TINY)
    train(algorithm, TASK, tmp_path, settings=TINY)
    assert rounds == [0, 1, 1]
    assert torch.equal(weights[1], weights[2]) and not torch.equal(weights[0], weights[1])
    assert (costs(tmp_path)[:-1], provenance(tmp_path)["resumed_at_steps"]) == (before, [32])


def test_twins_share_their_episodes_and_none_is_a_validation_episode():
    task = make_task("SixRoomUncertain-v0")
    env = Learner("ppo", task, recipe_for("ppo", task.id, TINY), 0).model.get_env()
    assert min(env.seed(0)) > 10**6
    env.reset()
    for _ in range(250):
        observation = env.step(np.zeros((4, 6), np.float32))[0]
        assert (observation[:2] == observation[2:]).all() and (observation[0] != observation[1]).any()


@pytest.mark.parametrize(("cooperation", "expected"), [(0.0, [1, 0, 0, 0, 0, 0]), (0.5, [1, 0, 0, 0.25, 0.5, 0.125])])
@pytest.mark.parametrize("algorithm", ["ppo", "ippo"])
def test_credit_follows_the_links_and_is_measured_against_the_twin(algorithm, cooperation, expected):
    recipe = recipe_for(algorithm, TASK, TINY | {"rollout_steps": 1, "cooperation": cooperation})
    buffer = Learner(algorithm, make_task(TASK), recipe, 0).model.rollout_buffer
    buffer.rewards[:] = 5
    buffer.rewards[0, 0] = 6  # room 1 of the first building, whose links run 1–5–4–6
    buffer.compute_returns_and_advantage(torch.zeros(24), np.zeros(buffer.n_envs))
    np.testing.assert_array_equal(buffer.advantages.reshape(4, 6), np.outer([1, 0, -1, 0], expected))


def test_shipped_policies_were_trained_by_todays_recipes():
    for task in TASK_IDS:
        for algorithm in LEARNED_NAMES:
            for file in (SHIPPED / task).glob(f"{algorithm}-seed*.json"):
                settings = json.loads(file.read_text())["provenance"]["settings"]
                is_of_release_1_1 = algorithm == "recurrent" and "optimizer" not in settings
                given = {"optimizer": "adam"} if is_of_release_1_1 else {}
                assert settings | given == recipe_for(algorithm, task, given).model_dump(), file


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"algorithm": "pop"}, "'ppo'"),
        ({"seed": -1}, "seed"),
        ({"split": "test"}, "Test episodes"),
        ({"settings": {"gama": 1}}, "'gamma'"),
        ({"settings": {"buildings": 3}}, "buildings"),
        ({"algorithm": "hybrid", "settings": {"base": "ppo"}}, "base"),
    ],
)
def test_a_bad_run_is_refused_before_it_writes(tmp_path, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        train(**{"algorithm": "ppo", "task_id": TASK, "out": tmp_path / "run", **arguments})
    assert not (tmp_path / "run").exists()


def test_other_files_are_neither_unpickled_nor_overwritten(tmp_path):
    (tmp_path / "policy.onnx").write_text("mine")
    with pytest.raises(ValueError, match="already holds"):
        train("ppo", TASK, tmp_path, settings=TINY)
    torch.save({"format_version": 1, "run": tmp_path}, tmp_path / "checkpoint.pt")
    with pytest.raises(ValueError, match="not a checkpoint"):
        train("ppo", TASK, tmp_path, settings=TINY)
    assert (tmp_path / "policy.onnx").read_text() == "mine"


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (PPO, {"n_steps": 32}),
        (PPO, {"n_steps": 32, "use_sde": True}),
        (SAC, {"buffer_size": 99}),
        (TD3, {"buffer_size": 99}),
    ],
)
def test_an_exported_model_acts_as_the_model_does(tmp_path, kind, settings, normalised):
    env = make_sb3_vec_env(TASK, 2, seed=0)
    env = VecNormalize(env, clip_obs=2) if normalised else env
    model = kind("MlpPolicy", env, seed=0, **settings).learn(64)
    exported = load_policy(export_policy(model, tmp_path / "mine.onnx"), TASK)  # straight after learning
    observations = np.random.default_rng(0).normal(0, 2, (9, *env.observation_space.shape)).astype(np.float32)
    expected = model.predict(env.normalize_obs(observations) if normalised else observations, deterministic=True)[0]
    np.testing.assert_allclose(exported.predict(observations)[0], expected, atol=1e-5)


@pytest.mark.parametrize("wrapping", ["rooms", "correction"])
def test_export_records_how_the_environment_was_wrapped(tmp_path, wrapping):
    task = "SixRoomUncertain-v0"
    corrected = Correction(gym.make(task), load_policy("decentralized", task, horizon=4), 0.3)
    env = make_sb3_multi_agent_env(task) if wrapping == "rooms" else corrected
    model, plain = PPO("MlpPolicy", env, seed=7), gym.make(task)
    model.policy.action_net.weight.data *= 50
    exported, vector = load_policy(export_policy(model, tmp_path / "mine.onnx", env), task), model.get_env()
    seen, observation = vector.reset(), plain.reset(seed=7)[0]
    for _ in range(10):
        seen, rewards, *_ = vector.step(model.predict(seen, deterministic=True)[0])
        observation, reward, *_ = plain.step(exported.predict(observation)[0])
        assert reward == pytest.approx(rewards.sum(), rel=1e-4)


def test_a_model_that_cannot_be_exported_is_refused(tmp_path):
    model = DQN("MlpPolicy", DiscreteActions(gym.make(TASK), (0, 1)), buffer_size=9)
    for name, cause in [("mine.onnx", "wrapped as it was"), ("mine.json", r"\.onnx")]:
        with pytest.raises(ValueError, match=cause):
            export_policy(model, tmp_path / name, gym.make(TASK))
    assert not list(tmp_path.iterdir())


def test_a_short_run_reports_at_once_and_scores_few_references_after_learning(tmp_path):
    heard, settings = [], {name: value for name, value in TINY.items() if name != "validation_episodes"}

    def stop(done, total):
        heard.append(("references", total))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("ppo", TASK, tmp_path, 0, settings, lambda done, total: heard.append(done), stop)
    assert heard == [0, 1, 2, ("references", 4)]
    assert list(provenance(tmp_path)["validation_cost"]) == ["policy"]
    train("ppo", TASK, tmp_path, 0, settings)
    cost = provenance(tmp_path)["validation_cost"]
    mpc = evaluate("dmpc", TASK, 2, split="train")
    assert (cost["dmpc"], cost["optimum"]) == pytest.approx((mpc.cost, mpc.summary["optimum"]), rel=1e-3)
