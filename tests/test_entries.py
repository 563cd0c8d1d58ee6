"""The shipped entries are complete and true."""

import pytest

from building_env import TASK_IDS, make_task
from building_env.baselines import POLICY_NAMES
from building_env.baselines.loading import shipped_seeds
from building_env.leaderboard import read_entry, verify
from building_env.leaderboard.entry import SHIPPED
from building_env.leaderboard.protocol import TEST_EPISODES
from building_env.leaderboard.ranking import read_board
from building_env.leaderboard.shipped import baselines_of

REBUILD = "Run: building-env leaderboard --rebuild"
ENTRIES = sorted(file for file in SHIPPED.rglob("*.json") if not file.with_suffix(".onnx").exists())


def test_every_task_is_ranked():
    assert set(TEST_EPISODES) == set(TASK_IDS)


@pytest.mark.parametrize("task_id", TASK_IDS)
def test_every_baseline_that_fits_has_an_entry(task_id):
    baselines = baselines_of(make_task(task_id))
    learned = {name for name in POLICY_NAMES if shipped_seeds(name, task_id)}
    assert {each.name for each in baselines} >= {
        "random",
        "thermostat",
        "pi",
        "cmpc",
        "dmpc",
        "decentralized",
        *learned,
    }
    for each in baselines:
        assert each.path(SHIPPED, task_id).exists(), f"{each.entry_name} has no entry. {REBUILD}"
        policy = read_entry(each.path(SHIPPED, task_id)).policy
        assert (policy.source, policy.arguments) == (each.name, each.settings)


def test_every_entry_is_ranked():
    assert read_board().unranked == [], REBUILD


@pytest.mark.parametrize("file", ENTRIES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_entry_holds_on_its_first_episodes(file):
    entry = read_entry(file)
    assert entry.task == file.relative_to(SHIPPED).parts[0]
    assert verify(file, episodes=2).differences == [], REBUILD
