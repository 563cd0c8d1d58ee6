"""Ranking, its statistics, and the Markdown table."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy import stats
from typer.testing import CliRunner

from building_env.cli import app
from building_env.leaderboard import evaluate, read_entry, save_entry, scores_table, verify
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.records.memorising import chance_of_gap, paired_scores, suspicion
from building_env.leaderboard.report.markdown import board_markdown
from building_env.leaderboard.report.ranking import read_board
from building_env.leaderboard.scoring.results import MEANS, Episode, summarise
from building_env.leaderboard.scoring.statistics import (
    interquartile_mean,
    paired_comparison,
    regret_interval,
)

OPTIMA = np.random.default_rng(1).uniform(50, 150, 100)
NOISE = np.random.default_rng(2).normal(0, 0.05, 100)


def run_of(costs, optima=OPTIMA):
    others = {name: 1.0 for name in MEANS if name not in ("cost", "optimum")}
    return [
        Episode(seed=seed, cost=float(cost), optimum=float(best), **others)
        for seed, (cost, best) in enumerate(zip(costs, optima, strict=True))
    ]


@pytest.mark.parametrize("count", range(1, 10))
def test_interquartile_mean_is_scipys(count):
    assert interquartile_mean(OPTIMA[:count]) == pytest.approx(stats.trim_mean(OPTIMA[:count], 0.25))


def test_interval_is_scipys_bootstrap():
    costs = OPTIMA * (1.2 + NOISE)
    expected = stats.bootstrap(
        (costs, OPTIMA),
        lambda cost, best, axis: cost.sum(axis) / best.sum(axis) - 1,
        paired=True,
        method="percentile",
        random_state=3,
    )
    assert regret_interval([run_of(costs)]) == pytest.approx(tuple(expected.confidence_interval), abs=5e-4)


def test_interval_covers_the_spread_of_training_seeds():
    assert regret_interval([run_of(OPTIMA * factor) for factor in (1.1, 1.2, 1.3)]) == pytest.approx((0.1, 0.3))


@pytest.mark.parametrize(
    ("change", "verdict"),
    [(-0.001, "better"), (0.001, "worse"), (0, "level"), (0.01 * (-1) ** np.arange(100), "level")],
)
def test_pairing_sees_differences_far_below_the_spread_of_episodes(change, verdict):
    assert paired_comparison([run_of(OPTIMA * (1.2 + NOISE + change))], run_of(OPTIMA * (1.2 + NOISE)))[0] == verdict


def test_chance_of_gap_is_scipys_permutation_test():
    known, fresh = NOISE[:40], 0.015 + NOISE[40:]
    weights = -np.log(stats.rankdata(np.r_[known, fresh].round(3), "max") / 100)
    expected = stats.permutation_test(
        (weights[:40], weights[40:]), lambda x, y, axis: x.sum(axis), alternative="greater", random_state=3
    )
    assert chance_of_gap(known, fresh) == pytest.approx(expected.pvalue, abs=0.02)


@pytest.mark.parametrize("task", ["SixRoom-v0", "SixRoomUncertain-v0", "SixRoomHouse-v0"])
def test_pairing_shows_a_tenth_of_the_episodes_at_the_optimum_and_accuses_no_honest_run(task):
    honest, reference = (read_entry(SHIPPED / task / f"{name}.json").episodes for name in ("ppo-seed0", "dmpc"))
    cheat = [each.model_copy(update={"cost": each.optimum}) if each.seed % 20 == 0 else each for each in honest]
    for run, accused in ((honest, False), (cheat, True)):
        scores = paired_scores(run, reference)
        assert (suspicion(scores[::2], scores[1::2]) is not None) == accused


def edited(folder, name, cost=1.0, optimum=1.0, policy=(), **fields):
    """The shipped entry of dmpc, changed so that it agrees with itself."""
    entry = read_entry(SHIPPED / "SixRoom-v0" / "dmpc.json")
    episodes = [e.model_copy(update={"cost": cost * e.cost, "optimum": optimum * e.optimum}) for e in entry.episodes]
    fields |= {
        "episodes": episodes,
        "summary": summarise(episodes),
        "policy": entry.policy.model_copy(update=dict(policy)),
    }
    (folder / f"{name}.json").write_text(json.dumps(entry.model_copy(update={"name": name, **fields}).to_json()))
    return folder / f"{name}.json"


def test_entries_that_cannot_be_verified_stand_apart_with_the_tasks_optimum(tmp_path):
    honest = read_entry(edited(tmp_path, "honest")).summary
    shaved = edited(tmp_path, "shaved", cost=0.9991, optimum=1.0009)
    edited(tmp_path, "below", cost=0.9991)
    edited(tmp_path, "doubled", optimum=2)
    edited(tmp_path, "object", policy={"kind": "object"})
    edited(tmp_path, "no file", policy={"kind": "onnx", "source": "absent.onnx"})
    edited(tmp_path, "no module", policy={"kind": "code", "source": "absent:make"})
    edited(tmp_path, "unknown", policy={"source": "oracle"})
    board = read_board(tmp_path)
    assert [row.name for row in board.sections[0].rows] == ["honest"]
    assert len(board.unranked) == 7 and all(why.startswith("Cannot be verified") for _, why in board.unranked)
    assert board.apart["doubled.json"][1].figures["regret"] == pytest.approx(honest["regret"], abs=1e-6)
    assert not verify(shaved, 1).agrees


def test_copies_of_a_run_are_one_training_seed(tmp_path):
    for seed in range(5):
        edited(tmp_path, f"copy {seed}", cost=1 + seed * 1e-6, method="mine", training_seed=seed)
    board = read_board(tmp_path)
    assert (len(board.sections[0].rows[0].runs), len(board.unranked)) == (1, 4)


def test_a_run_on_ones_own_building_prints_its_figures(tmp_path):
    result = evaluate("pi", episodes=1, building=Path(__file__).parents[2] / "examples" / "buildings" / "cottage.toml")
    save_entry(result, tmp_path / "own.json")
    text = board_markdown(read_board(tmp_path))
    assert f"{result.cost:,.0f}" in text and "by building" in text


@pytest.fixture(scope="module")
def results():
    return {name: evaluate(name, episodes=1) for name in ("pi", "cmpc")}


@pytest.fixture
def add(results, tmp_path, monkeypatch):
    """Writes an entry with a made-up regret, away from the shipped ones."""
    monkeypatch.setattr("building_env.leaderboard.report.ranking.SHIPPED", tmp_path)

    def write(file, regret, policy="pi", **label):
        optima = np.array([results[policy].benchmark.known_optimum(seed).optimum for seed in range(100)])
        noise = np.random.default_rng(label.get("training_seed", 0)).uniform(0, 1, 100)
        excess = regret * noise * optima.sum() / (noise @ optima)
        result = replace(results[policy], episodes=run_of(optima * (1 + excess), optima))
        save_entry(result, tmp_path / f"{file}.json", **{"name": file, **label})

    return write


def test_rows_are_ranked_and_training_seeds_make_one(add, tmp_path):
    add("cmpc", 0.2, "cmpc")
    add("poor", 0.5)
    for seed, regret in enumerate([0.0, 0.1, 0.1, 0.1, 0.1, 0.12, 0.12, 0.9]):
        add(f"run-{seed}", regret, method="mine", training_seed=seed)
    add("twin", 0.0, method="mine", training_seed=0)
    board = read_board(tmp_path)
    rows = board.sections[0].rows
    assert [(row.name, len(row.runs), row.local) for row in rows] == [
        ("cmpc", 1, False),
        ("mine", 8, True),
        ("poor", 1, True),
    ]
    assert [row.figures["regret"] for row in rows] == pytest.approx([0.2, 0.105, 0.5])
    assert [row.verdict for row in rows] == [None, "level", "worse"]
    assert [file for file, _ in board.unranked] == ["twin.json"]


def test_changed_or_partial_results_are_never_ranked(results, tmp_path):
    save_entry(results["pi"], tmp_path / "partial.json")
    save_entry(evaluate("pi", "SixRoomPaper-v0", tracking_weight=1), tmp_path / "changed.json")
    disguised = json.loads((tmp_path / "changed.json").read_text()) | {"options": {}}
    (tmp_path / "disguised.json").write_text(json.dumps(disguised))
    (tmp_path / "other.json").write_text("{}")
    board = read_board(tmp_path)
    assert not board.sections
    causes = ("tracking_weight", "fingerprint", "not an entry", "1 episodes")
    assert all(cause in reason for cause, (_, reason) in zip(causes, board.unranked, strict=True))


@pytest.mark.parametrize(
    "text", ["<script>a</script> &amp;", "a | b \\| c\\", "[x](y) ![x](y) *a* `b` ~~c~~ _d_", "<http://a.b>"]
)
def test_names_and_notes_stay_text_in_markdown(add, tmp_path, text):
    add("entry", 0.1, name=text, notes=f"{text}\n\n# {text}\x1b")
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(board_markdown(read_board(tmp_path)))
    inline = [child for token in tokens for child in token.children or ()]
    assert {child.type for child in inline} == {"text"}
    assert {text, f"{text}  # {text}\\x1b"} <= {child.content for child in inline}


def test_rebuild_writes_entries_that_verify(tmp_path):
    arguments = ["leaderboard", str(tmp_path), "--rebuild", "--task", "SixRoomPaper-v0", "--policy", "pi", "--json"]
    done = CliRunner().invoke(app, [*arguments, "--out", str(tmp_path / "page.html")])
    assert [row["name"] for row in json.loads(done.stdout)["tasks"]["SixRoomPaper-v0"]] == ["pi"]
    (file,) = (tmp_path / "SixRoomPaper-v0").iterdir()
    assert verify(file).agrees
    assert "a reference, not a bound" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_own_entries_meet_the_shipped_mpc(add, tmp_path, monkeypatch):
    add("shipped/cmpc", 0.2, "cmpc", name="cmpc")
    add("own/mine", 0.1, name="mine")
    for module in ("ranking", "markdown"):
        monkeypatch.setattr(f"building_env.leaderboard.report.{module}.SHIPPED", tmp_path / "shipped")
    (alone,) = read_board(tmp_path / "own").sections[0].rows
    assert (alone.name, alone.verdict) == ("mine", "unconfirmed")
    assert [row.name for row in read_board(tmp_path / "own", baselines=True).sections[0].rows] == ["cmpc", "mine"]
    assert "| 1 | cmpc | 20.00 % |" in scores_table("SixRoom-v0")
