"""The search for a baseline's settings, mostly on stand-in costs."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from building_env import TASK_IDS, make_task
from building_env.baselines import load_policy
from building_env.baselines.policy import TUNED, tuned_settings

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
import tune_baselines
from tuning.episodes import choose, pool_traits
from tuning.ladders import ladders_for
from tuning.search import PARTS, Ladder, NotTunedError, search
from tuning.trials import Trials


class StandIn:
    """Three episodes a part, whose costs are a function of the settings times their sizes."""

    def __init__(self, function):
        self.function = function
        self.parts_run = {}

    def __call__(self, settings, part):
        self.parts_run.setdefault(tuple(settings.values()), set()).add(part)
        return self.function(**settings) * np.array([1.0, 1.5, 2.0 + part])


def best_x(function, start, ladder):
    return search(StandIn(function), {"x": start}, {"x": ladder}, passes=1)["x"]


def test_a_gain_beyond_a_plateau_is_found():
    assert best_x(lambda x: {5: 0.9, 6: 1.2}.get(x, 1.0), 1, Ladder(range(7))) == 5


@pytest.mark.parametrize("end", [0, 8])
def test_both_limits_are_tried_although_the_neighbours_are_worse(end):
    assert best_x(lambda x: {4: 1.0, end: 0.9}.get(x, 2.0), 4, Ladder(range(9))) == end


def test_a_winning_limit_is_walked_back_from():
    assert best_x(lambda x: {2: 1.0, 7: 0.8, 8: 0.9}.get(x, 2.0), 2, Ladder(range(9))) == 7


@pytest.mark.parametrize("optimum", [0.25, 16])
def test_a_list_is_extended_past_an_open_edge(optimum):
    ladder = Ladder([1, 2, 4], open_below=True, open_above=True)
    assert best_x(lambda x: 1 + np.log(x / optimum) ** 2, 2, ladder) == optimum


def test_a_setting_that_gains_without_end_is_not_called_tuned():
    with pytest.raises(NotTunedError, match="x is not tuned"):
        best_x(lambda x: 1 / x, 1, Ladder([1, 2], open_above=True))


def test_a_true_limit_may_be_the_best_and_is_not_passed():
    assert best_x(lambda x: 1 / x, 1, Ladder([1, 2])) == 2


def test_small_gains_add_up_but_a_negligible_one_moves_nothing():
    def costs(settings, part):  # only one episode gains, so no trial ends early
        return np.array([1 - slope * settings["x"], 1.0])

    slope = 0.0008
    assert search(costs, {"x": 0}, {"x": Ladder(range(9))}, passes=1)["x"] >= 7
    slope = 0.00001
    assert search(costs, {"x": 0}, {"x": Ladder(range(9))}, passes=1)["x"] == 0


def test_a_clearly_worse_trial_ends_early_and_a_winner_runs_in_full():
    costs = StandIn(lambda x: [2.0, 1.0, 0.9][x])
    search(costs, {"x": 1}, {"x": Ladder([0, 1, 2])}, passes=1)
    assert costs.parts_run[0,] == {0}
    assert costs.parts_run[2,] == set(range(PARTS))


def test_a_gain_on_the_first_episodes_alone_does_not_win():
    def costs(settings, part):
        return np.full(3, 1.0 + settings["x"] * (-0.1 if part == 0 else 0.1))

    assert search(costs, {"x": 0}, {"x": Ladder([0, 1])}, passes=1) == {"x": 0}


def test_settings_that_break_down_never_win():
    assert best_x(lambda x: [np.inf, 1.0, np.nan][x], 0, Ladder([0, 1, 2])) == 1


def test_further_passes_follow_settings_that_depend_on_each_other():
    costs = StandIn(lambda x, y: 1 + (x - y) ** 2 + 2 * (y - 4) ** 2)
    ladders = {"x": Ladder(range(6)), "y": Ladder(range(6))}
    assert search(costs, {"x": 0, "y": 0}, ladders, passes=1) != {"x": 4, "y": 4}
    assert search(costs, {"x": 0, "y": 0}, ladders, passes=5) == {"x": 4, "y": 4}


def test_the_chosen_homes_hold_both_extremes_of_every_trait():
    traits = pool_traits("Homes-v0", 64)
    seeds = choose(traits, 12)
    assert len(set(seeds)) == 12 and len(traits) == 5
    for values in traits.values():
        assert np.ptp(values[seeds]) == np.ptp(values) > 0
    with pytest.raises(ValueError, match="extreme"):
        choose(traits, 4)


def test_trials_are_whole_training_episodes_and_resume_after_a_cut(tmp_path, monkeypatch):
    import gymnasium as gym
    from support import rollout

    costs = Trials("SixRoom-v0", "pi", [5, 6, 7, 8], tmp_path).costs({"gain": 0.5}, 1)
    env = gym.make("SixRoom-v0", split="train")
    assert costs == pytest.approx([rollout(env, load_policy("pi", env, gain=0.5), seed=6)], rel=1e-5)

    (file,) = tmp_path.iterdir()
    file.write_text(file.read_text() + '\n{"settings": {"ga')
    other = Trials("SixRoom-v0", "pi", [5, 6, 7, 8], tmp_path).costs({"gain": 0.6}, 1)
    monkeypatch.delattr(Trials, "_run")
    resumed = Trials("SixRoom-v0", "pi", [5, 6, 7, 8], tmp_path)
    assert resumed.costs({"gain": 0.5}, 1) == costs != other == resumed.costs({"gain": 0.6}, 1)


@pytest.mark.parametrize("task_id", ["SixRoom-v0", "SixRoomGrid-v0", "Homes-v0"])
def test_every_end_of_every_list_is_a_valid_setting(task_id):
    task = make_task(task_id)
    for name in tune_baselines.SIMPLE + tune_baselines.MPCS:
        if task_id == "SixRoom-v0" and name in ("rule", "adaptive"):
            continue
        for setting, ladder in ladders_for(task, name).items():
            assert list(ladder.values) == sorted(set(ladder.values))
            assert ladder.values[0] > 0 or not ladder.open_below
            for end in (ladder.values[0], ladder.values[-1]):
                assert load_policy(name, task, **{setting: end}).settings[setting] == end


@pytest.mark.parametrize("task_id", tune_baselines.RELEASED_TASKS)
def test_released_controllers_keep_their_settings(task_id, tmp_path):
    assert task_id in TASK_IDS
    file = tmp_path / "tuned.json"
    file.write_bytes(TUNED.read_bytes())
    for name in ("thermostat", "pi", "decentralized"):
        with pytest.raises(ValueError, match="its settings stay"):
            tune_baselines.store(task_id, name, {"margin": 9}, file)
    for name in ("cmpc", "dmpc", "adaptive"):
        tune_baselines.store(task_id, name, {"margin": 9, "doubt": 9}, file)

    stored = json.loads(file.read_text())[task_id]
    changed = {name for name in stored if stored[name] != tuned_settings()[task_id].get(name)}
    assert changed == {"cmpc-tuned", "dmpc-tuned", "adaptive-tuned", "informed-tuned"}
    assert stored["informed-tuned"] == {"margin": 9}
