"""Time the decisions of the shipped entries again, and change nothing else in them.

python scripts/time_entries.py [TASK ...]

Run it on idle cores, and then `scripts/make_docs.py`, whose tables show the times.
"""

import json
import sys
from pathlib import Path

from building_env import TASK_IDS
from building_env.files import write_atomically
from building_env.leaderboard.records.entry import SHIPPED, NotAnEntryError, read_entry
from building_env.leaderboard.records.rerunning import arguments_of, benchmark_of, policy_source
from building_env.leaderboard.scoring.batches import timed_seeds
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.playing import play
from building_env.leaderboard.scoring.results import TIMINGS, summarise
from building_env.leaderboard.scoring.timing import Timing, mean_timing


def with_timing(figures: dict[str, object], timing: dict[str, float]) -> dict[str, object]:
    """The figures with the new timing in the place of the old."""
    changed: dict[str, object] = {}
    for name, value in figures.items():
        if name in TIMINGS:
            changed.update(timing)
        else:
            changed[name] = value
    return changed


def write_timing(path: Path, timing: Timing) -> None:
    """Put a timing into an entry's summary and episodes. Each of those has a line of its own, and no other changes."""
    entry = read_entry(path)
    of_episode = timing._asdict()
    summary = summarise([episode.model_copy(update=of_episode) for episode in entry.episodes])
    of_summary = {name: summary[name] for name in TIMINGS}

    text = path.read_text(encoding="utf-8")
    content = json.loads(text)
    changes = [(content["summary"], of_summary), *[(episode, of_episode) for episode in content["episodes"]]]
    for figures, new_timing in changes:
        old = json.dumps(figures)
        if text.count(old) != 1:
            raise ValueError(f"{path} is not laid out as `evaluate --out` writes it.")
        text = text.replace(old, json.dumps(with_timing(figures, new_timing)))
    write_atomically(path, text.encode())


def time_entry(path: Path) -> Timing | None:
    """Time an entry's policy as `evaluate` does, with the settings under which it verifies. Code is never run."""
    try:
        entry = read_entry(path)
    except NotAnEntryError:  # a manifest
        return None
    if entry.policy.kind not in ("built-in", "onnx"):
        return None
    source = policy_source(entry, path.parent, allow_code=False)
    contestant = Contestant(source, benchmark_of(entry, path.parent).task, arguments_of(entry.policy))
    return mean_timing([play(contestant, seed).timing for seed in timed_seeds(entry.seeds)])


def main() -> None:
    for task_id in sys.argv[1:] or TASK_IDS:
        for path in sorted((SHIPPED / task_id).resolve().rglob("*.json")):
            timing = time_entry(path)
            if timing:
                write_timing(path, timing)
                figures = f"{timing.decision_ms:.3g} ms, {timing.decision_ratio:.3g} times the reference"
                print(f"{task_id} {path.stem}: {figures}", flush=True)


if __name__ == "__main__":
    main()
