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
    """Table III's columns. One that a run does not define is None.

    Attributes:
        t1_overshoot_percent: How far the first room's peak lies above its last temperature.
        t1_peak: The first room's highest temperature, in °C.
        t2_overshoot_percent: How far the second room's peak lies above its last temperature.
        t2_peak: The second room's highest temperature, in °C.
        control_overshoot_percent: How far the fifth room's supply temperature peaks above its last value.
        control_area: That supply temperature in °C, summed over the steps.
        run_seconds: The time that all of the day's decisions took.
    """

    t1_overshoot_percent: float | None
    t1_peak: float
    t2_overshoot_percent: float | None
    t2_peak: float
    control_overshoot_percent: float | None
    control_area: float | None
    run_seconds: float


class Day(NamedTuple):
    """One policy's run.

    Attributes:
        task: The paper's day, in the control mode of the run.
        trace: Each entry of `info`, step by step.
        columns: The figures that Table III gives.
        heat_kwh: The heating that was delivered.
        cooling_kwh: The cooling that was delivered.
        cost: The day's cost.
        failed_solves: How often an MPC fell back to its last plan.
    """

    task: Task
    trace: Mapping[str, Floats]
    columns: Columns
    heat_kwh: float
    cooling_kwh: float
    cost: float
    failed_solves: int


def overshoot_percent(signal: Floats) -> float | None:
    """How far the day's peak lies above its last value. It is None unless that value is positive."""
    last = signal[-1]
    return float(100 * (signal.max() - last) / last) if last > 0 else None


def table_columns(trace: Mapping[str, Floats]) -> Columns:
    """Measure a day. A run with no supply temperatures has no figures of the control signal."""
    first_room = trace["temperature"][:, 0]
    second_room = trace["temperature"][:, 1]

    control_overshoot = None
    control_area = None
    if "supply_temperature" in trace:
        control = trace["supply_temperature"][:, CONTROL_ROOM]
        control_overshoot = overshoot_percent(control)
        control_area = float(control.sum())

    return Columns(
        t1_overshoot_percent=overshoot_percent(first_room),
        t1_peak=float(first_room.max()),
        t2_overshoot_percent=overshoot_percent(second_room),
        t2_peak=float(second_room.max()),
        control_overshoot_percent=control_overshoot,
        control_area=control_area,
        run_seconds=float(trace["decision_seconds"].sum()),
    )


def area_saving_percent(centralized: Columns, distributed: Columns) -> float:
    """How much smaller the distributed controller's control area is than the centralized one's."""
    if not centralized.control_area or distributed.control_area is None:
        raise ValueError("The area saving needs two runs with supply temperatures.")
    return 100 * (1 - distributed.control_area / centralized.control_area)


def run_day(policy: str, task: str | Task = PAPER_TASK, repeats: int = 1, **settings: Any) -> Day:
    """Run a policy through the day.

    Of several repeats the fastest is kept, which leaves out compilation and most of a busy machine's noise.
    """
    contestant = Contestant(policy, make_task(task), settings)
    runs = (play(contestant, seed=0) for _ in range(repeats))
    fastest = min(runs, key=lambda run: run.trace["decision_seconds"].sum())

    figures = measure(contestant.task, fastest.trace)
    return Day(
        task=contestant.task,
        trace=fastest.trace,
        columns=table_columns(fastest.trace),
        heat_kwh=figures["heating_kwh"],
        cooling_kwh=figures["cooling_kwh"],
        cost=figures["cost"],
        failed_solves=fastest.failed_solves,
    )


def task_for(policy: str, control: str | None = None) -> Task:
    """The paper's day in the given control mode, or else in the first in which the policy can take a step."""
    modes = ("full", "temperature", "power") if control is None else (control,)
    failures: dict[str, Exception] = {}
    for mode in modes:
        contestant = Contestant(policy, make_task(PAPER_TASK, control=mode), {})
        env = BuildingEnv(contestant.task)
        try:
            actor = Actor(contestant.make, contestant.task)
            observation, _ = env.reset(seed=0)
            env.step(actor(observation))
        except Exception as error:  # a user's policy may raise anything at a space that it does not expect
            failures[mode] = error
        else:
            return contestant.task

    first_mode = modes[0]
    causes = {mode: _cause(failure) for mode, failure in failures.items()}
    if len(set(causes.values())) > 1:
        listed = " ".join(f'"{mode}": {cause}' for mode, cause in causes.items())
        message = f"{policy} fits no control mode. {listed}"
    else:
        message = causes[first_mode]
    raise ValueError(message) from failures[first_mode]


def _cause(error: Exception) -> str:
    """An error in words. A ValueError's message needs no type before it."""
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


def fixed_airflow_optimum() -> float:
    """A reference for the day's cost. It is no bound, as a controller may also vary the airflow and switch off."""
    env = BuildingEnv(PAPER_TASK, control="temperature")
    env.reset(seed=0)
    return optimum(env).cost
