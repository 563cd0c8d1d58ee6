"""The paper's day in closed loop, measured as its Table III is. Nothing here sees the published figures."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from building_env.arrays import Floats
from building_env.baselines import optimum
from building_env.baselines.adapters import Actor
from building_env.envs.single import BuildingEnv
from building_env.envs.trace import measure
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.playing import play
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.tasks.paper_day import THREE_LEVEL

PAPER_TASK = "SixRoomPaper-v0"
CONTROL_ROOM = 4  # the paper's "control signal 5"
CENTRALIZED = "paper-cmpc"
DISTRIBUTED = "paper-dmpc"
SAME_INPUTS = "paper-cmpc, same inputs"
# Each row's policy, and the settings that differ from its own
ROWS: dict[str, tuple[str, dict[str, Any]]] = {
    CENTRALIZED: (CENTRALIZED, {}),
    DISTRIBUTED: (DISTRIBUTED, {}),
    SAME_INPUTS: (CENTRALIZED, {"lowest_airflow_share": 1.0, "airflow_weight": 0.0}),
    "paper-dmpc, three-level": (DISTRIBUTED, THREE_LEVEL),
}


class Columns(NamedTuple):
    """Table III's columns. One that a run does not define is None."""

    t1_overshoot_percent: float | None
    t1_peak: float
    t2_overshoot_percent: float | None
    t2_peak: float
    control_overshoot_percent: float | None
    control_area: float | None
    run_seconds: float


class Day(NamedTuple):
    """One policy's run. The trace holds each entry of `info`, step by step."""

    task: Task
    trace: Mapping[str, Floats]
    columns: Columns
    heat_kwh: float
    cooling_kwh: float
    cost: float
    failed_solves: int


def overshoot_percent(signal: Floats) -> float | None:
    """How far the day's peak lies above its last value."""
    return float(100 * (signal.max() - signal[-1]) / signal[-1]) if signal[-1] > 0 else None


def table_columns(trace: Mapping[str, Floats]) -> Columns:
    first, second = trace["temperature"].T[:2]
    control = trace["supply_temperature"][:, CONTROL_ROOM] if "supply_temperature" in trace else None
    return Columns(
        overshoot_percent(first),
        float(first.max()),
        overshoot_percent(second),
        float(second.max()),
        None if control is None else overshoot_percent(control),
        None if control is None else float(control.sum()),
        float(trace["decision_seconds"].sum()),
    )


def area_saving_percent(centralized: Columns, distributed: Columns) -> float:
    if not centralized.control_area or distributed.control_area is None:
        raise ValueError("The area saving needs two runs with supply temperatures.")
    return 100 * (1 - distributed.control_area / centralized.control_area)


def run_day(policy: str, task: str | Task = PAPER_TASK, repeats: int = 1, **settings: Any) -> Day:
    """Of several repeats the fastest is kept, which leaves out compilation and most of a busy machine's noise."""
    contestant = Contestant(policy, make_task(task), settings)
    played = min((play(contestant, 0) for _ in range(repeats)), key=lambda each: each.trace["decision_seconds"].sum())
    trace = played.trace
    figures = measure(contestant.task, played.trace)
    return Day(
        contestant.task,
        trace,
        table_columns(trace),
        heat_kwh=figures["heating_kwh"],
        cooling_kwh=figures["cooling_kwh"],
        cost=figures["cost"],
        failed_solves=played.failed_solves,
    )


def task_for(policy: str, control: str | None = None) -> Task:
    """The paper's day in the given control mode, or else in the first in which the policy can take a step."""
    failures: dict[str, Exception] = {}
    for mode in ("full", "temperature", "power") if control is None else (control,):
        contestant = Contestant(policy, make_task(PAPER_TASK, control=mode), {})
        env = BuildingEnv(contestant.task)
        try:
            env.step(Actor(contestant.make, contestant.task)(env.reset(seed=0)[0]))
        except Exception as error:  # a user's policy may raise anything at a space that it does not expect
            failures[mode] = error
        else:
            return contestant.task
    causes = {mode: str(e) if isinstance(e, ValueError) else f"{type(e).__name__}: {e}" for mode, e in failures.items()}
    if len(set(causes.values())) > 1:
        message = f"{policy} fits no control mode. " + " ".join(f'"{mode}": {cause}' for mode, cause in causes.items())
    else:
        message = next(iter(causes.values()))
    raise ValueError(message) from next(iter(failures.values()))


def fixed_airflow_optimum() -> float:
    """A reference for the day's cost. It is no bound, as a controller may also vary the airflow and switch off."""
    env = BuildingEnv(PAPER_TASK, control="temperature")
    env.reset(seed=0)
    return optimum(env).cost
