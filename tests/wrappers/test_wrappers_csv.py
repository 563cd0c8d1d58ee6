import copy
import csv
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import building_env
from building_env.baselines import load_policy
from building_env.leaderboard import evaluate
from building_env.model.building import Building
from building_env.wrappers import RecordCSV

ROOM = {"capacity": 1e5, "outdoor_conductance": 20, "equipment": {"heating": 2000}}


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def play(env, steps, seed=None):
    env.reset(seed=seed)
    return [env.step(np.ones(env.action_space.shape)) for _ in range(steps)]


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("SixRoom-v0", {}),
        ("SixRoomPaper-v0", {}),
        ("SixRoomUncertain-v0", {"price": {"price": 0.2, "carbon": 0.4}}),
    ],
)
def test_the_figures_are_the_leaderboards(task, options, tmp_path):
    env = RecordCSV(gym.make(task, split="test", **options), tmp_path)
    policy, (observation, _) = load_policy("pi", env), env.reset(seed=0)
    for _ in range(240):
        observation, *_ = env.step(policy.predict(observation)[0])
    (row,), expected = read(tmp_path / "run-001/episodes.csv"), evaluate("pi", task, 1, **options).summary
    for name in ["cost", "energy_kwh", "discomfort_kh", "peak_kw", *(["money", "carbon_kg"] if options else [])]:
        assert float(row[name]) == pytest.approx(expected[name]), name
    heat = np.array([float(each["heat_kwh"]) for each in read(tmp_path / "run-001/episode-000000.csv")])
    assert len(heat) == 240 * 6
    assert float(row["heating_kwh"]) == pytest.approx(heat[heat > 0].sum())
    assert float(row["cooling_kwh"]) == pytest.approx(-heat[heat < 0].sum())
    assert (row["task"], row["split"], row["seed"], row["complete"]) == (task, "test", "0", "1")


@pytest.mark.parametrize("task", building_env.TASK_IDS)
def test_a_trajectory_holds_info_to_the_last_bit_before_the_episode_ends(task, tmp_path):
    env = RecordCSV(gym.make(task), tmp_path)
    infos = [step[4] for step in play(env, 2)]
    rows = read(env.run_folder / "episode-000000.csv")
    for name in infos[0]:
        written = np.reshape([float(row[name]) for row in rows], (2, -1))
        assert (written.T == np.array([info[name] for info in infos]).T).all(), name


def test_unfinished_episodes_are_kept_and_empty_ones_are_not(tmp_path):
    env = RecordCSV(gym.make("SixRoom-v0"), tmp_path, trajectory_every=2)
    for steps, seed in ((3, 7), (0, 8), (240, None), (5, 0)):
        play(env, steps, seed)
    env.close()
    env.close()
    rows = [(row["seed"], row["steps"], row["complete"]) for row in read(env.run_folder / "episodes.csv")]
    assert rows == [("7", "3", "0"), ("", "240", "1"), ("0", "5", "0")]
    assert {path.stem for path in env.run_folder.iterdir()} == {"episodes", "episode-000000", "episode-000002"}


def test_room_names_stay_text(tmp_path):
    formulas, plain = ["=1+1", "+1", "-1", "@A1", " =1", "\t1"], ['a,"b"', "two\nlines", "Küche 厨房", "../up"]
    building = Building(format_version=1, rooms=[{"name": name, **ROOM} for name in formulas + plain])
    env = RecordCSV(gym.make("SixRoom-v0", building=building), tmp_path)
    play(env, 1)
    names = [row["room_name"] for row in read(env.run_folder / "episode-000000.csv")]
    assert names == [f"'{name}" for name in formulas] + plain


def test_copies_and_later_runs_never_write_to_an_existing_file(tmp_path):
    env = RecordCSV(gym.make("SixRoom-v0"), tmp_path)
    play(env, 2)
    before = (env.run_folder / "episode-000000.csv").read_bytes()
    for other in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        other.step(np.ones(6))
        other.close()
    play(RecordCSV(gym.make("SixRoom-v0"), tmp_path), 1)
    assert [path.read_bytes() for path in env.run_folder.iterdir()] == [before]
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.filterwarnings("ignore:.*fork")
def test_parallel_processes_each_get_a_folder(tmp_path):
    wrappers = [partial(RecordCSV, folder=tmp_path / "new/logs")]
    envs = gym.make_vec("SixRoom-v0", 3, vectorization_mode="async", wrappers=wrappers)
    play(envs, 2, seed=10)
    envs.close()
    assert sorted(row["seed"] for path in tmp_path.rglob("episodes.csv") for row in read(path)) == ["10", "11", "12"]


def test_a_folder_that_cannot_be_made_is_refused_at_once(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for folder in (tmp_path / "notes", tmp_path / "notes/logs"):
        with pytest.raises(ValueError, match="cannot be written"):
            RecordCSV(gym.make("SixRoom-v0"), folder)
    assert (tmp_path / "notes").read_text() == "mine"
