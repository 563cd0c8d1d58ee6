import numpy as np
import pytest

from building_env.baselines import load_policy, record_dataset
from building_env.leaderboard import evaluate
from building_env.tasks.buildings import SIX_ROOM

minari = pytest.importorskip("minari")


@pytest.fixture(autouse=True)
def _own_store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("policy", "task", "options"),
    [("pi", "SixRoomHouse-v0", {}), ("random", "SixRoomPaper-v0", {}), ("thermostat", "Tower-v0", {"rooms": 3})],
)
def test_a_loaded_data_set_replays_in_its_own_environment(policy, task, options):
    record_dataset(policy, task, "rooms/recorded-v0", episodes=2, seed=5, **options)
    dataset = minari.load_dataset("rooms/recorded-v0")
    env = dataset.recover_environment()
    assert env.unwrapped.task.split == "train"
    assert dataset.recover_environment(eval_env=True).unwrapped.task.split == "test"
    assert [each["seed"] for each in dataset.storage.get_episode_metadata(range(len(dataset)))] == [5, 6]
    episode, fresh = dataset[1], load_policy(policy, env)
    assert np.array_equal(env.reset(seed=6)[0], episode.observations[0])
    for step, action in enumerate(episode.actions):
        assert np.array_equal(action, fresh.predict(episode.observations[step])[0])
        observation, reward, _, truncated, info = env.step(action)
        assert np.array_equal(observation, episode.observations[step + 1])
        assert np.array_equal(info["heat_kwh"], episode.infos["heat_kwh"][step + 1])
        assert (reward, truncated) == (episode.rewards[step], episode.truncations[step])
    assert truncated and not episode.terminations.any()


@pytest.mark.parametrize("policy", ["cmpc", "optimum"])
def test_the_rewards_add_up_to_the_evaluated_cost(policy):
    (episode,) = record_dataset(policy, "SixRoom-v0", "expert-v0", episodes=1)
    (scored,) = evaluate("cmpc", "SixRoom-v0", 1, split="train").episodes
    assert -60 * episode.rewards.sum() == pytest.approx(scored.cost if policy == "cmpc" else scored.optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("policy", "options", "expected"),
    [
        ("random", {}, 0),
        ("optimum", {}, 1),
        ("optimum", {"building": SIX_ROOM}, 1),  # Minari cannot make this environment again
    ],
)
def test_normalized_scores_run_from_random_to_the_optimum(policy, options, expected):
    record_dataset(policy, "SixRoom-v0", "scored-v0", episodes=2, seed=3, **options)
    dataset = minari.load_dataset("scored-v0")
    returns = np.array([episode.rewards.sum() for episode in dataset])
    assert minari.get_normalized_score(dataset, returns).mean() == pytest.approx(expected, abs=1e-9)


def test_without_an_optimum_the_best_controller_scores_one():
    scores = {}
    for policy in ("cmpc", "dmpc", "pi"):
        dataset = record_dataset(policy, "SixRoom-v0", f"{policy}-v0", episodes=1, control="full")
        scores[policy] = minari.get_normalized_score(dataset, dataset[0].rewards.sum())
    assert 0 < scores["pi"] < max(scores.values()) == pytest.approx(1)


def test_an_existing_data_set_is_left_alone():
    record_dataset("random", "SixRoom-v0", "mine-v0", episodes=1, building=SIX_ROOM)
    with pytest.raises(ValueError, match="already exists"):
        record_dataset("pi", "SixRoom-v0", "mine-v0", episodes=2)
    assert len(minari.load_dataset("mine-v0")) == 1


def test_an_interrupted_recording_keeps_its_finished_episodes():
    class Interrupted:
        def predict(self, observation, state, episode_start, deterministic):
            self.calls = getattr(self, "calls", 0) + 1
            if self.calls == 500:
                raise KeyboardInterrupt
            return np.full(6, 3.0), None

    with pytest.raises(KeyboardInterrupt):
        record_dataset(Interrupted(), "SixRoom-v0", "cut-v0", episodes=3)
    assert [episode.actions.max() for episode in minari.load_dataset("cut-v0")] == [1, 1]
    assert minari.load_dataset("cut-v0").storage.metadata["num_episodes_average_score"] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dataset_id": "unversioned"}, "dataset_id"),
        ({"dataset_id": "../outside-v0"}, "dataset_id"),
        ({"policy": "cmcp"}, "Did you mean 'cmpc'"),
        ({"task_id": "SixRooms"}, "Unknown task"),
        ({"episodes": 0}, "episodes"),
        ({"seed": -1}, "seed"),
        ({"policy": "optimum", "control": "full"}, "not convex"),
    ],
)
def test_bad_input_leaves_nothing_behind(change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        record_dataset(**{"policy": "pi", "task_id": "SixRoom-v0", "dataset_id": "new-v0", **change})
    assert not list(tmp_path.iterdir())


class Plain:
    def predict(self, observation):
        return np.full(6, 0.25)


def factory(env):
    return Plain().predict


@pytest.mark.parametrize("policy", [Plain(), lambda observation: [0.25] * 6, f"{__name__}:factory"])
def test_every_form_of_policy_is_recorded(policy):
    (episode,) = record_dataset(policy, "SixRoom-v0", "forms-v0", episodes=1)
    assert (episode.actions == 0.25).all()
