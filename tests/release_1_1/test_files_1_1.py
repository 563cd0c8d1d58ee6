"""Files that release 1.1.0 wrote open whole, and mean what they meant. These tests and their data never change.

`test_behaviour_1_1.py` runs the building files.
"""

import json
import runpy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from building_env import read_building
from building_env.baselines import load_policy
from building_env.leaderboard import Caps, read_entry, verify

HERE = Path(__file__).parent
STORED = HERE / "stored"
RECORD = runpy.run_path(str(HERE / "record_files.py"))
MEANINGS = json.loads((HERE / "meanings.json").read_text(encoding="utf-8"))
read_table = RECORD["read_table"]
every_entry = pytest.mark.parametrize("name", ["onnx", "carried", "attached", "settings"])
every_run = pytest.mark.parametrize("algorithm", RECORD["RUNS"])
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def holds(now, then):
    """Whether all that was stored is still there. Keys may have been added, and the format may have been migrated."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items() if key != "format_version")
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


@every_entry
def test_an_entry_opens_whole(name):
    file = STORED / "entries" / f"{name}.json"
    assert holds(read_entry(file).model_dump(), read_json(file))


@every_entry
@pytest.mark.long
def test_an_entry_verifies_with_the_files_that_it_carries(name, tmp_path):
    folder = shutil.copytree(STORED / "entries", tmp_path / "entries")
    patient = Caps(seconds_per_step=60)  # a busy machine is no fault of the entry
    outcome = verify(folder / f"{name}.json", allow_code=name == "carried", caps=patient)
    assert outcome.differences == []
    assert outcome.episodes_run == 2


@pytest.mark.parametrize("name", RECORD["POLICIES"])
def test_an_exported_policy_keeps_its_manifest_and_its_actions(name):
    file = STORED / "policies" / f"{name}.onnx"
    policy = load_policy(file, RECORD["POLICIES"][name])
    assert holds(policy.manifest.model_dump(), read_json(file.with_suffix(".json")))
    assert RECORD["actions_of"](name) == pytest.approx(np.array(MEANINGS["actions"][name]), abs=1e-4)


@pytest.mark.parametrize("name", ["cabin", "villa", "imported", "fitted"])
def test_a_building_keeps_its_names(name):
    file = STORED / f"{name}.toml"
    then = tomllib.loads(file.read_text(encoding="utf-8"))
    building = read_building(file)
    assert building.name == then["name"]
    assert [room.name for room in building.rooms] == [room["name"] for room in then["rooms"]]


@every_run
@pytest.mark.long
def test_a_stopped_run_resumes_where_it_was(algorithm, tmp_path):
    pytest.importorskip("stable_baselines3")
    folder = shutil.copytree(STORED / algorithm, tmp_path / "run")
    rounds = []
    file = RECORD["train"](algorithm, folder, lambda done, total: rounds.append(done))
    assert rounds == [1, 2]

    steps = RECORD["RUNS"][algorithm]["steps"]
    curve = read_table(folder / "curve.csv")
    assert [int(row["steps"]) for row in curve] == [steps // 2, steps]
    assert float(curve[0]["cost"]) == stored_cost(algorithm)
    assert load_policy(file, "Homes-v0").manifest.provenance["resumed_at_steps"] == [steps // 2]


def stored_cost(algorithm):
    return float(read_table(STORED / algorithm / "curve.csv")[0]["cost"])


@every_run
@pytest.mark.long
def test_a_resumed_run_takes_up_the_stored_weights(algorithm, tmp_path):
    """With an optimizer that cannot move them, the second round must validate as the first did."""
    pytest.importorskip("stable_baselines3")
    cost = RECORD["resume_with"](algorithm, tmp_path / "run", RECORD["freeze"])
    assert cost == pytest.approx(stored_cost(algorithm), rel=1e-4)


@every_run
@pytest.mark.long
def test_a_resumed_run_takes_up_the_state_of_the_optimizer(algorithm, tmp_path):
    """Where the stored moments alone move the weights, the result depends on no episode that is drawn."""
    pytest.importorskip("stable_baselines3")
    cost = RECORD["resume_with"](algorithm, tmp_path / "run", RECORD["coast"])
    moved = MEANINGS["coasting"][algorithm] - stored_cost(algorithm)
    assert cost - stored_cost(algorithm) == pytest.approx(moved, rel=0.02)


def test_a_journal_is_accepted_and_leads_to_the_released_results(tmp_path):
    """Its heading binds it to the versions that wrote it, so another release may score its episodes again."""
    journal = shutil.copy(STORED / "journal.txt", tmp_path)
    result = RECORD["score_with_journal"](journal)
    assert [each.cost for each in result.episodes] == pytest.approx(MEANINGS["journal"], rel=1e-5)


def test_the_episodes_of_a_journal_are_taken_up_under_a_present_heading(tmp_path):
    journal = tmp_path / "journal.txt"
    RECORD["score_with_journal"](journal)
    heading = journal.read_text(encoding="utf-8").splitlines()[0]
    if not heading.startswith("building-env journal 1 "):
        pytest.skip("Lines of format 1 do not belong under the heading of a later format.")
    line = (STORED / "journal.txt").read_text(encoding="utf-8").splitlines()[1]
    journal.write_text(f"{heading}\n{line}\n", encoding="utf-8")
    finished = []
    result = RECORD["score_with_journal"](journal, lambda done, total: finished.append(done))
    assert finished[0] == 1
    assert holds(result.episodes[0].model_dump(), json.loads(line)[0])


def same_cell(now, then):
    try:
        return float(now) == pytest.approx(float(then), rel=1e-5, abs=1e-5)
    except ValueError:
        return now == then


@pytest.mark.parametrize("table", ["run-001/episodes.csv", "run-001/episode-000000.csv", "rollout.csv"])
def test_a_table_keeps_its_columns_and_their_meaning(table, tmp_path):
    RECORD["write_tables"](tmp_path)
    rows = zip(read_table(tmp_path / table), read_table(STORED / "tables" / table), strict=True)
    for now, then in rows:
        assert [name for name in then if name != "format_version" and not same_cell(now[name], then[name])] == []


def test_a_data_set_recovers_the_environment_that_made_it(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(shutil.copytree(STORED / "minari", tmp_path / "minari")))
    dataset = minari.load_dataset(RECORD["DATASET"])
    episode = dataset[0]
    env = dataset.recover_environment()
    assert env.reset(seed=0)[0] == pytest.approx(episode.observations[0], abs=1e-5)
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards, rel=1e-5, abs=1e-5)
    assert dataset.recover_environment(eval_env=True).unwrapped.task.split == "test"
