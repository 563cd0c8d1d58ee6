"""Decision times on the board, and timing entries again."""

import importlib.util
import json
from pathlib import Path

from building_env.leaderboard import evaluate, read_entry, save_entry
from building_env.leaderboard.records.verification import run_again
from building_env.leaderboard.report import plots
from building_env.leaderboard.report.columns import ranked_table
from building_env.leaderboard.report.ranking import Row, Section
from building_env.leaderboard.scoring.results import TIMINGS


def timed(name, *ratios):
    """A row with one training seed for each ratio."""
    episodes = evaluate("pi", episodes=2).episodes
    runs = [[each.model_copy(update={"decision_ratio": ratio}) for each in episodes] for ratio in ratios]
    return Row(name, runs, local=True)


def test_the_board_shows_a_ratio_or_no_time_at_all():
    rows = [timed("new", 123.4), timed("old", None), timed("mixed", 0.5, None), timed("quick", 0.0456)]
    table = ranked_table(Section("SixRoom-v0", True, rows, None))
    assert "decision_ms" not in table.headings
    assert "decision_ratio" in table.headings
    shown = {row["name"].text: row["decision_ratio"].text for row in table.rows if "decision_ratio" in row}
    assert shown == {"new": "120", "quick": "0.046"}
    for some in (rows, rows[1:3]):
        assert plots.chart_svg(plots.decision_time, some).count(b"no ratio") == 2


def without_timings(path):
    content = json.loads(path.read_text())
    for figures in (content["summary"], *content["episodes"]):
        for name in TIMINGS:
            figures.pop(name, None)
    return content


def test_timing_an_older_entry_again_changes_nothing_else(tmp_path):
    spec = importlib.util.spec_from_file_location("time_entries", Path(__file__).parents[2] / "scripts/time_entries.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)

    result = evaluate("pi", episodes=3)
    result.episodes[:] = [each.model_copy(update={"decision_ratio": None}) for each in result.episodes]
    path = tmp_path / "entry.json"
    assert "decision_ratio" not in save_entry(result, path).summary
    before = without_timings(path)

    for _ in range(2):
        timing = script.time_entry(path)
        script.write_timing(path, timing)
        entry = read_entry(path)
        assert {(each.decision_ms, each.decision_ratio) for each in entry.episodes} == {timing}
        assert without_timings(path) == before
        assert run_again(entry, tmp_path).differences == []
