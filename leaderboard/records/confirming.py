"""Running a method and the best MPC on episodes that are drawn now."""

import os
import secrets
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from building_env.files import check_writable
from building_env.leaderboard.records.confirmation import (
    LONGEST_DRAW,
    MOST_EPISODES,
    Confirmation,
    drawn_seeds,
    fewest_episodes,
    identity,
)
from building_env.leaderboard.records.entry import Entry, read_entry, write_entry
from building_env.leaderboard.records.rerunning import (
    Runner,
    arguments_of,
    folder_of,
    in_child,
    policy_differences,
    policy_source,
)
from building_env.leaderboard.records.supervision import Caps, Heartbeat
from building_env.leaderboard.report.ranking import best_mpc, why_no_new_seed, why_unranked
from building_env.leaderboard.report.verdicts import Confirmed, confirmed, why_void
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.evaluation import Evaluation, Progress, run
from building_env.leaderboard.scoring.protocol import Best, make_benchmark
from building_env.leaderboard.scoring.results import Episode
from building_env.validation import whole_number


def confirm(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    episodes: int | None = None,
    *,
    draw: str | None = None,
    again: bool = False,
    allow_code: bool = False,
    workers: int = 1,
    ray: str | None = None,
    progress: Progress | None = None,
    caps: Caps | None = None,
) -> Confirmed:
    """Run a method and the best MPC on newly drawn episodes, and record the run in the method's entries.

    Only such a run can make a policy "better" than the best MPC. It is recorded whatever its verdict.

    Args:
        paths: A ranked entry's file, or the files of all the training seeds of one method.
        episodes: How many episodes to draw, up to 2,000. The default is the fewest that count: 200, or the task's
            number of test episodes if that is larger.
        draw: A text from which, together with the policies' hashes, the seeds follow. By default it is random.
        again: Whether a confirmation run that still stands may be replaced.
        allow_code: Whether a factory's code may be run. It runs with the caller's rights.
        workers: How many processes the episodes are spread over.
        ray: The address of a Ray cluster to spread them over instead.
        progress: A function that is called with the number of finished episodes and their total, over all policies.
        caps: The caps on the time and memory of each entry's policy. By default, those of `Caps()`.

    Returns:
        A `Confirmed`, with the `verdict`, the `gap` in regret and its interval.

    Raises:
        ValueError: The entries are not ranked or not of one method, their task has one episode, they are confirmed
            already, or a policy fails or breaks a cap. No entry is then changed.
    """
    files = _files(paths)
    entries = _method(files, allow_code)
    task_id = entries[0].task
    benchmark = make_benchmark(task_id, {})
    rival = _rival(entries, again)

    fewest = fewest_episodes(benchmark)
    count = fewest if episodes is None else whole_number("episodes", episodes, fewest, MOST_EPISODES)
    if draw is None:
        draw = secrets.token_hex(16)
    elif not isinstance(draw, str) or not draw.isprintable() or not 0 < len(draw) <= LONGEST_DRAW:
        raise ValueError(f"draw must be a line of text with 1 to {LONGEST_DRAW} characters.")
    policies = sorted(identity(entry.policy) for entry in entries)
    seeds = drawn_seeds(task_id, policies, draw, count)

    def report(runs_finished: int, done: int, _: int) -> None:
        if progress:
            progress(runs_finished * count + done, (1 + len(entries)) * count)

    # The rival goes first and under no caps, since the optima are solved for with it.
    contestant = Contestant(rival.policy.source, benchmark.task, arguments_of(rival.policy))
    rival_result = run(contestant, benchmark, seeds, workers, ray, progress=partial(report, 0))
    _check_policy(rival, rival_result)
    optima = {episode.seed: Best(episode.optimum, episode.gross_optimum) for episode in rival_result.episodes}

    confirmed_entries: list[Entry] = []
    for file, entry in zip(files, entries, strict=True):
        folder = folder_of(file)
        work = partial(_episodes_of, entry, folder, optima, allow_code, workers, ray)
        runs_finished = 1 + len(confirmed_entries)
        confirmation = Confirmation(
            draw=draw,
            policies=policies,
            rival=rival.policy,
            episodes=in_child(work, entry, folder, ray, caps, partial(report, runs_finished)),
            rival_episodes=rival_result.episodes,
        )
        confirmed_entries.append(entry.model_copy(update={"confirmation": confirmation}))

    for file, entry in zip(files, confirmed_entries, strict=True):
        write_entry(entry, file)
    return confirmed(confirmed_entries)


def _files(paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> list[Path]:
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not listed:
        raise ValueError("Give the file of at least one entry.")
    return [Path(path).expanduser() for path in listed]


def _method(files: list[Path], allow_code: bool) -> list[Entry]:
    """The entries in these files, which must make one ranked row."""
    entries: list[Entry] = []
    for file in files:
        entry = read_entry(file)
        if entries:
            first = entries[0]
            if entry.method is None or (entry.task, entry.method) != (first.task, first.method):
                raise ValueError(f"{file}: entries are confirmed together only if they share a task and a method.")
        if entry.policy.is_reference:
            raise ValueError(f"{file}: {entry.policy.source} is told the true building, so it gets no verdict.")
        reason = why_unranked(entry, folder_of(file)) or why_no_new_seed(entry, entries)
        if reason:
            raise ValueError(f"{file}: only a ranked entry can be confirmed. {reason}")

        policy_source(entry, folder_of(file), allow_code)  # refuses what may not be run, before any work is done
        check_writable(file)
        entries.append(entry)
    return entries


def _rival(entries: list[Entry], again: bool) -> Entry:
    """The best MPC's entry. It raises ValueError if no run against it is called for."""
    task_id = entries[0].task
    if make_benchmark(task_id, {}).episodes == 1:
        raise ValueError(f"{task_id} has one episode, so no other can be drawn, and no lead can be confirmed.")
    rival = best_mpc(task_id)
    if rival is None:
        raise ValueError(f"No MPC has a shipped entry for {task_id}. Run: building-env leaderboard --rebuild")
    if all(entry.policy == rival.policy for entry in entries):
        raise ValueError(f"{rival.policy.source} is itself the best MPC on {task_id}.")
    if not again and why_void(entries, rival) is None:
        raise ValueError(
            f"{confirmed(entries).sentence} That run stands, and drawing until one is lucky proves nothing. "
            "To check someone else's run with a draw of your own, give --again."
        )
    return rival


def _episodes_of(
    entry: Entry,
    folder: Path,
    optima: dict[int, Best],
    allow_code: bool,
    workers: int,
    ray: str | None,
    heartbeat: Heartbeat,
) -> list[Episode]:
    """The work of a child process: the policy's figures in the episodes that have these optima, by seed."""
    benchmark = make_benchmark(entry.task, {})
    benchmark.optima.update(optima)
    source = policy_source(entry, folder, allow_code)
    result = Runner(entry.policy, source, benchmark, workers, ray, heartbeat).scored(list(optima))
    _check_policy(entry, result)
    return result.episodes


def _check_policy(entry: Entry, result: Evaluation) -> None:
    difference = next(policy_differences(entry.policy, result.policy), None)
    if difference:
        raise ValueError(f"The policy of {entry.name!r} is not the one that was scored: {difference}")
