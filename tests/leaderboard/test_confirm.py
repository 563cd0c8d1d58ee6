"""Confirmation runs, and the verdicts and ranks that rest on them."""

import json
import shutil
import sys

import gymnasium
import numpy as np
import pytest
from typer.testing import CliRunner

from building_env import make_task
from building_env.baselines import load_policy, optimum
from building_env.baselines.controllers import CONTROLLERS, REFERENCES
from building_env.baselines.mpc.base import MPC
from building_env.cli import app
from building_env.leaderboard import confirm, evaluate, read_entry, save_entry, scores_table, verify
from building_env.leaderboard.records.confirmation import Confirmation, drawn_seeds, identity
from building_env.leaderboard.records.entry import SHIPPED, write_entry
from building_env.leaderboard.records.tolerances import family_of, is_mpc, widest_tolerances
from building_env.leaderboard.records.verification import run_again
from building_env.leaderboard.report.markdown import board_markdown
from building_env.leaderboard.report.page import board_page
from building_env.leaderboard.report.ranking import best_mpc, read_board
from building_env.leaderboard.scoring.contestant import PolicyRecord
from building_env.leaderboard.scoring.results import summarise

TASK = "SixRoomUncertain-v0"


@pytest.fixture(autouse=True)
def _smaller_samples(monkeypatch):
    monkeypatch.setattr("building_env.leaderboard.records.confirmation.FEWEST_EPISODES", 100)
    monkeypatch.setattr("building_env.leaderboard.scoring.statistics.RESAMPLES", 500)


def scaled(episodes, factor):
    return [episode.model_copy(update={"cost": factor * episode.cost}) for episode in episodes]


def reseeded(episodes, seeds):
    return [episode.model_copy(update={"seed": seed}) for episode, seed in zip(episodes, seeds, strict=False)]


def made_up(factor, name="mine", task=TASK, gain=1.0, **label):
    """An entry of `pi` that claims the best MPC's costs, times a factor. The board runs no policy."""
    rival = best_mpc(task)
    policy = read_entry(SHIPPED / task / "pi.json").policy.model_copy(update={"arguments": {"gain": gain}})
    episodes = scaled(rival.episodes, factor)
    fields = {"name": name, "policy": policy, "episodes": episodes, "summary": summarise(episodes), **label}
    return rival.model_copy(update=fields)


def with_confirmation(entries, factors, draw="a draw", count=100):
    """The entries, each with a made-up confirmation run in which it costs the rival's costs times its factor."""
    rival = best_mpc(TASK)
    policies = sorted(identity(entry.policy) for entry in entries)
    rival_episodes = reseeded(rival.episodes, drawn_seeds(TASK, policies, draw, count))
    shared = {"draw": draw, "policies": policies, "rival": rival.policy, "rival_episodes": rival_episodes}
    return [
        entry.model_copy(update={"confirmation": Confirmation(episodes=scaled(rival_episodes, factor), **shared)})
        for entry, factor in zip(entries, factors, strict=True)
    ]


def with_edited_confirmation(entry, **fields):
    return entry.model_copy(update={"confirmation": entry.confirmation.model_copy(update=fields)})


def section_of(folder, entries=()):
    for index, entry in enumerate(entries):
        write_entry(entry, folder / f"{index}.json")
    board = read_board(folder, baselines=True)
    assert board.unranked == []
    return board.sections[0]


def row_of(section, name="mine"):
    return next(row for row in section.rows if row.name == name)


def three_seeds():
    return [made_up(0.9 + seed / 100, gain=seed + 1.0, method="mine", training_seed=seed) for seed in range(3)]


@pytest.mark.parametrize(("factor", "verdict"), [(None, "unconfirmed"), (0.95, "better"), (1, "level"), (1.1, "worse")])
def test_only_a_confirmation_run_says_better_or_ranks_above_the_best_mpc(tmp_path, monkeypatch, factor, verdict):
    entries = [made_up(0.9)] if factor is None else with_confirmation([made_up(0.9)], [factor])
    section = section_of(tmp_path, entries)
    assert section.rows[0].name == ("mine" if verdict == "better" else section.best_mpc)

    board = read_board(tmp_path)
    assert f"| {verdict} |" in board_markdown(board)
    assert f'{verdict}">{verdict}</td>' in board_page(board)
    done = CliRunner().invoke(app, ["leaderboard", str(tmp_path), "--json", "--out", str(tmp_path / "page.html")])
    (row,) = json.loads(done.stdout)["tasks"][TASK]
    assert (row["against_mpc"], "confirmation" in row) == (verdict, factor is not None)

    shutil.copy(SHIPPED / TASK / f"{section.best_mpc}.json", tmp_path)
    for module in ("ranking", "markdown"):
        monkeypatch.setattr(f"building_env.leaderboard.report.{module}.SHIPPED", tmp_path)
    assert f"| {verdict} |" in scores_table(TASK)


def test_confirmed_rows_are_ranked_by_their_confirmation_runs(tmp_path):
    (knows_the_test,) = with_confirmation([made_up(0.9, "knows the test")], [0.99])
    (honest,) = with_confirmation([made_up(0.97, "honest", gain=2.0)], [0.97])
    (exposed,) = with_confirmation([made_up(0.9, "exposed", gain=3.0)], [100])
    section = section_of(tmp_path, [knows_the_test, honest, exposed])
    names = [row.name for row in section.rows]
    assert names[:3] == ["honest", "knows the test", section.best_mpc]
    assert names.index("exposed") > names.index("thermostat")


def test_a_copy_of_the_best_mpc_with_lower_costs_takes_neither_its_rank_nor_its_role(tmp_path):
    rival = best_mpc(TASK)
    section = section_of(tmp_path, [made_up(1 - 1.7e-4, policy=rival.policy)])
    assert [row.name for row in section.rows[:2]] == [rival.name, "mine"]
    assert section.best_mpc == rival.name


@pytest.mark.parametrize(("share", "verdict"), [(0.9, "level"), (1.1, "better"), (-0.9, "level"), (-1.1, "worse")])
def test_a_verdict_needs_more_than_both_tolerances(tmp_path, share, verdict):
    task = make_task(TASK)
    tolerance = sum(widest_tolerances(entry.policy, task).cost for entry in (made_up(1), best_mpc(TASK)))
    factor = 1 - share * tolerance
    public = row_of(section_of(tmp_path, [made_up(factor)]))
    assert public.verdict == verdict.replace("better", "unconfirmed")
    assert row_of(section_of(tmp_path, with_confirmation([made_up(1)], [factor]))).verdict == verdict


def other_policy(entry):
    return entry.model_copy(update={"policy": entry.policy.model_copy(update={"sha256": "0" * 64})})


def other_arguments(entry):
    return entry.model_copy(update={"policy": made_up(1, gain=5.0).policy})


def weaker_rival(entry):
    return with_edited_confirmation(entry, rival=read_entry(SHIPPED / TASK / "decentralized.json").policy)


def detuned_rival(entry):
    rival = entry.confirmation.rival.model_copy(update={"arguments": {"horizon": 1}})
    return with_edited_confirmation(entry, rival=rival)


def chosen_seeds(entry):
    run = entry.confirmation
    seeds = range(2**40, 2**40 + 100)
    return with_edited_confirmation(
        entry, episodes=reseeded(run.episodes, seeds), rival_episodes=reseeded(run.rival_episodes, seeds)
    )


def cut_short(entry):
    run = entry.confirmation
    return with_edited_confirmation(entry, episodes=run.episodes[:-1], rival_episodes=run.rival_episodes[:-1])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (other_policy, "another hash"),
        (other_arguments, "another hash"),
        (weaker_rival, "Its rival is not"),
        (detuned_rival, "shipped settings"),
        (chosen_seeds, "Its seeds are not"),
        (cut_short, "Its seeds are not"),
        (lambda entry: with_edited_confirmation(entry, draw="another"), "Its seeds are not"),
        (lambda entry: with_confirmation([entry], [0.9], count=99)[0], "needs 100"),
    ],
)
def test_a_void_confirmation_counts_as_none_and_the_table_says_why(tmp_path, spoil, cause):
    (entry,) = with_confirmation([made_up(0.9)], [0.9])
    section = section_of(tmp_path, [spoil(entry)])
    assert (section.rows[1].name, section.rows[1].verdict) == ("mine", "unconfirmed")
    assert cause in section.caption and cause in section.rows[1].to_json()["confirmation_void"]


@pytest.mark.parametrize(
    ("choose", "verdict"),
    [
        (lambda entries: with_confirmation(entries, [0.9, 0.91, 0.92]), "better"),
        (lambda entries: with_confirmation(entries, [0.9, 0.91, 1.05]), "level"),
        (lambda entries: with_confirmation(entries, [0.9, 0.91, 1.05])[:2], "unconfirmed"),
        (lambda entries: [*with_confirmation(entries[:2], [0.9, 0.9]), entries[2]], "unconfirmed"),
        (lambda entries: [with_confirmation([entry], [0.9])[0] for entry in entries], "unconfirmed"),
        (lambda entries: [with_confirmation(entries, [0.9] * 3, str(n))[n] for n in range(3)], "unconfirmed"),
    ],
    ids=["together", "one poor seed", "one dropped", "one added", "each alone", "the luckiest draw of each"],
)
def test_training_seeds_are_confirmed_together_or_not_at_all(tmp_path, choose, verdict):
    assert row_of(section_of(tmp_path, choose(three_seeds()))).verdict == verdict


def test_a_confirmation_may_need_more_episodes_than_the_test_has(tmp_path, monkeypatch):
    monkeypatch.undo()
    assert (
        "It has 100 episodes, but needs 200" in row_of(section_of(tmp_path, with_confirmation([made_up(1)], [1]))).void
    )


def test_on_a_task_of_one_day_a_lead_ranks_first_but_is_never_confirmed(tmp_path):
    day = "SixRoomPaper-v0"
    section = section_of(tmp_path, [made_up(0.9, task=day), made_up(1 - 1e-5, "rounded", task=day)])
    assert [(row.name, row.verdict) for row in section.rows[:2]] == [("mine", "unconfirmed"), (section.best_mpc, None)]
    with pytest.raises(ValueError, match="one episode"):
        confirm(tmp_path / "0.json")


@pytest.mark.parametrize(
    ("entries", "keywords", "cause"),
    [
        (list, {}, "at least one"),
        (lambda: [made_up(0.9)], {"episodes": 99}, "episodes"),
        (lambda: [made_up(0.9)], {"draw": ""}, "draw must be"),
        (lambda: [made_up(0.9), made_up(0.8)], {}, "share a task and a method"),
        (lambda: three_seeds()[:1] * 2, {}, "same method and training seed"),
        (lambda: [made_up(0.9, options={"days": 2})], {}, "only a ranked entry"),
        (lambda: [best_mpc(TASK)], {}, "itself the best MPC"),
        (lambda: [read_entry(SHIPPED / "Homes-v0" / "informed.json")], {}, "told the true building"),
        (lambda: with_confirmation([made_up(0.9)], [1]), {}, "is level with .* --again"),
    ],
)
def test_what_cannot_be_confirmed_is_refused_with_the_cause(tmp_path, entries, keywords, cause):
    files = []
    for index, entry in enumerate(entries()):
        files.append(tmp_path / f"{index}.json")
        write_entry(entry, files[-1])
    with pytest.raises(ValueError, match=cause):
        confirm(files, **keywords)


def record(name):
    return PolicyRecord(kind="built-in", source=name, arguments={}, settings={})


@pytest.mark.parametrize("name", CONTROLLERS)
def test_every_mpc_can_be_the_rival_and_its_name_gives_its_family(name):
    for task in ("SixRoomPaper-v0", "SixRoomHouse-v0", "Homes-v0"):
        try:
            controller = load_policy(name, task)
        except ValueError:
            continue
        assert is_mpc(record(name)) == isinstance(controller, MPC)
        assert not isinstance(controller, MPC) or family_of(name) == controller.family
        return
    pytest.fail(f"{name} fits none of these tasks.")


@pytest.mark.parametrize("family", ["adaptive", "informed"])
def test_a_tuned_controller_has_its_familys_tolerances(family):
    task = make_task("Homes-v0")
    assert widest_tolerances(record(f"{family}-tuned"), task) == widest_tolerances(record(family), task)


@pytest.mark.parametrize("name", ["dmpc", "decentralized"])
def test_a_base_that_lists_no_settings_has_the_tolerances_of_its_defaults(name):
    task = make_task("SixRoomGrid-v0")
    base = {"policy": name, "settings": {}}
    network = PolicyRecord(kind="onnx", source="policy.onnx", arguments={}, settings={"base": base})
    shipped = read_entry(SHIPPED / task.id / f"{name}.json").policy
    assert widest_tolerances(network, task) == widest_tolerances(shipped, task)


def test_the_tuned_reference_is_the_mark_and_the_tuned_mpc_the_rival(tmp_path, monkeypatch):
    monkeypatch.setattr("building_env.leaderboard.report.ranking.SHIPPED", tmp_path)
    monkeypatch.setitem(CONTROLLERS, "adaptive-tuned", CONTROLLERS["adaptive"])
    monkeypatch.setitem(REFERENCES, "informed-tuned", REFERENCES["informed"])
    monkeypatch.setattr("building_env.leaderboard.records.inspection.POLICY_NAMES", (*CONTROLLERS, *REFERENCES))
    entries = []
    for family in ("adaptive", "informed"):
        entry = read_entry(SHIPPED / "Homes-v0" / f"{family}.json")
        episodes = [each.model_copy(update={"cost": (each.cost + each.optimum) / 2}) for each in entry.episodes]
        name = f"{family}-tuned"
        tuned = {"name": name, "policy": record(name), "episodes": episodes, "summary": summarise(episodes)}
        entries += [entry, entry.model_copy(update=tuned)]
    section = section_of(tmp_path, entries)
    assert [row.name for row in section.rows] == ["adaptive-tuned", "adaptive"]
    assert section.best_mpc == "adaptive-tuned" and " informed-tuned, an MPC" in section.caption


@pytest.mark.long
def test_compare_gives_no_verdict(tmp_path):
    arguments = ["compare", "pi", "cmpc", "--episodes", "2", "--plot", str(tmp_path / "plot.png"), "--json"]
    policies = json.loads(CliRunner().invoke(app, arguments).stdout)["policies"]
    assert len(policies) == 2 and not any("against_mpc" in row for row in policies.values())


@pytest.mark.long
def test_a_true_lead_is_confirmed_and_verify_repeats_the_run(tmp_path, monkeypatch):
    """Where `decentralized` is the only MPC that is shipped, `cmpc` is truly better."""
    (tmp_path / "shipped").mkdir()
    shutil.copy(SHIPPED / "SixRoom-v0" / "decentralized.json", tmp_path / "shipped")
    file = tmp_path / "own" / "mine.json"
    write_entry(read_entry(SHIPPED / "SixRoom-v0" / "cmpc.json").model_copy(update={"name": "mine"}), file)
    monkeypatch.setattr("building_env.leaderboard.report.ranking.SHIPPED", tmp_path / "shipped")

    done = CliRunner().invoke(app, ["confirm", str(file), "--json", "--workers", "2"])
    outcome = json.loads(done.stdout)
    assert (outcome["verdict"], outcome["rival"], outcome["episodes"]) == ("better", "decentralized", 100)
    assert json.loads(json.dumps(section_of(file.parent).rows[0].to_json()))["confirmation"] == outcome
    checked = verify(file, 2)
    assert (checked.differences, checked.confirmation_episodes_run) == ([], 2)

    entry = read_entry(file)
    run = entry.confirmation
    code = run.rival.model_copy(update={"source": "os:abort"})
    forgeries = {
        "confirmation, episode": with_edited_confirmation(entry, episodes=scaled(run.episodes, 0.9999)),
        "rival, episode": with_edited_confirmation(entry, rival_episodes=scaled(run.rival_episodes, 1.0001)),
        "Its seeds are not": chosen_seeds(entry),
        "not a built-in MPC": with_edited_confirmation(entry, rival=code),
    }
    for cause, forgery in forgeries.items():
        assert cause in run_again(forgery, file.parent, 1).differences[0]


WITH_A_TABLE = """
import pathlib
import numpy as np
from building_env.baselines import load_policy

TABLE = np.load(pathlib.Path(__file__).with_name("table.npz"))
PLANS = {first.tobytes(): plan for first, plan in zip(TABLE["first"], TABLE["plans"])}

class Policy:
    def __init__(self, env, base):
        self.base = load_policy(base, env)
        self.plan = None

    def predict(self, observation):
        self.plan = self.plan or iter(PLANS.get(observation.tobytes(), ()))
        action = self.base.predict(observation)[0]
        action = action + 0.3 * (next(self.plan, action) - action)
        self.base.applied(action)
        return action
"""


@pytest.mark.long
def test_a_table_of_public_episodes_wins_neither_the_verdict_nor_first_place(tmp_path, monkeypatch):
    """`dmpc`, moved 30 % toward the optimum in ten test episodes, on a board where `dmpc` is the best MPC."""
    env = gymnasium.make(TASK, split="test")
    first = []
    plans = []
    for seed in range(10):
        first.append(env.reset(seed=seed)[0])
        plans.append(optimum(env).actions)
    np.savez(tmp_path / "table.npz", first=first, plans=plans)
    (tmp_path / "with_a_table.py").write_text(WITH_A_TABLE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    (tmp_path / "shipped").mkdir()
    shutil.copy(SHIPPED / TASK / "dmpc.json", tmp_path / "shipped")
    monkeypatch.setattr("building_env.leaderboard.report.ranking.SHIPPED", tmp_path / "shipped")

    file = tmp_path / "own" / "mine.json"
    save_entry(evaluate("with_a_table:Policy", TASK, settings={"base": "dmpc"}), file, name="mine")
    rows = section_of(file.parent).rows
    assert [(row.name, row.verdict) for row in rows] == [("dmpc", None), ("mine", "unconfirmed")]
    assert rows[1].gap_interval[1] < 0

    with pytest.raises(ValueError, match="--allow-code"):
        confirm(file)
    reported = []
    outcome = confirm(file, allow_code=True, progress=lambda done, total: reported.append((done, total)))
    assert outcome.verdict == "level" and outcome.gap == pytest.approx(0, abs=1e-5)
    assert reported == sorted(reported) and reported[-1] == (200, 200)
    assert [(row.name, row.verdict) for row in section_of(file.parent).rows] == [("dmpc", None), ("mine", "level")]
