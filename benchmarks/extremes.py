"""The extremes that some policies reach in a task's rooms, and the picture on the task's page.

    python benchmarks/extremes.py TASK POLICY ... [--episodes N] [--picture FILE]

The first policy should be "optimum". The picture shows two days of a cold and of a warm test episode.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from building_env import make_task
from building_env.arrays import Floats
from building_env.leaderboard import rollout
from building_env.leaderboard.scoring.habitability import habitability
from building_env.render.charts import STYLE, hours, save
from building_env.render.episode import draw_target

SHOWN_HOURS = (48, 96)  # Wednesday and Thursday
# The picture's episodes are those whose mean °C outdoors are nearest to these.
SEASONS = {"A winter week": 0.0, "A summer week": 27.0}
HEATING_SEASONS = {"A cold fortnight": -2.0, "A mild fortnight": 9.0}
LINES = ({"color": "black", "ls": ":"}, {"color": "#d55e00"}, {"color": "#0072b2"}, {"color": "0.55", "lw": 1})


def outdoor_means(task_id: str, episodes: int) -> Floats:
    """The mean °C outdoors of each of the first test episodes."""
    envs: Any = gym.make_vec(task_id, episodes, split="test")
    envs.reset(seed=0)
    return np.array([envs.batch.signal("outdoor", episode).mean() for episode in range(episodes)])


def print_extremes(task_id: str, policies: list[str], episodes: int) -> None:
    """On test episodes that are spread evenly from the coldest of the ranked ones to the hottest."""
    by_warmth = outdoor_means(task_id, make_task(task_id).test_episodes).argsort()
    seeds = by_warmth[np.linspace(0, len(by_warmth) - 1, episodes).round().astype(int)].tolist()
    print("| Policy | Coldest room | Warmest room | Heated to at most | Cooled to at least | Habitable room-hours |")
    print("|---|--:|--:|--:|--:|--:|")
    for policy in policies:
        found = habitability([rollout(policy, task_id, seed) for seed in seeds])
        celsius = (found.coldest, found.warmest, found.warmest_heated, found.coldest_cooled)
        extremes = [f"{value:.1f} °C" if np.isfinite(value) else "" for value in celsius]
        cells = [f"`{policy}`", *extremes, f"{100 * found.share:.2f} %"]
        print(f"| {' | '.join(cells)} |", flush=True)


def draw_season(panels: list[Axes], task_id: str, policies: list[str], season: str, celsius: float) -> None:
    """The first room whose comfort counts, the building's electricity, and the price."""
    task = make_task(task_id)
    seed = int(np.abs(outdoor_means(task_id, task.test_episodes) - celsius).argmin())
    room = int(task.network.comfort_counts.argmax())
    edges = hours(task.clock)
    of_room, of_power, of_price = panels
    for policy, style in zip(policies, LINES, strict=False):
        trace = rollout(policy, task_id, seed).trace
        of_room.plot(edges[1:], trace["temperature"][:, room], label=policy, **style)
        power = trace["electricity_kwh"].sum(axis=1) / task.clock.step_hours
        shown = (edges[:-1] >= SHOWN_HOURS[0]) & (edges[:-1] <= SHOWN_HOURS[1])
        of_power.plot(edges[:-1][shown], power[shown], drawstyle="steps-post", **style)

    draw_target(of_room, task, trace, room)
    of_room.set_title(f"{season}: {of_room.get_title('left') or of_room.get_title()}")
    if "power_limit_kw" in trace:
        of_power.stairs(trace["power_limit_kw"], edges, baseline=None, color="#009e73", ls="--", label="Power limit")
    of_power.set_title("Electricity (kW)")
    of_price.stairs(trace["price"], edges, baseline=None, color="0.25")
    of_price.set_title("Price of a kWh")
    ticks = np.arange(SHOWN_HOURS[0], SHOWN_HOURS[1] + 1, 12)
    of_price.set_xticks(ticks, ["noon" if tick % 24 else "midnight" for tick in ticks])
    of_price.set_xlim(SHOWN_HOURS)


def picture(task_id: str, policies: list[str]) -> Figure:
    figure = Figure((11, 5.6), layout="constrained")
    seasons = HEATING_SEASONS if make_task(task_id).generator.homes else SEASONS
    panels = figure.subplots(3, len(seasons), sharex=True, height_ratios=(3, 2, 1))
    for column, (season, celsius) in zip(panels.T, seasons.items(), strict=True):
        draw_season(list(column), task_id, policies, season, celsius)
    handles = [handle for axes in panels[:, 0] for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), columnspacing=1.2)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task")
    parser.add_argument("policies", nargs="+")
    parser.add_argument("--episodes", type=int, default=20, help="0 leaves out the table")
    parser.add_argument("--picture", type=Path)
    given = parser.parse_args()
    if given.episodes:
        print_extremes(given.task, given.policies, given.episodes)
    if given.picture:
        with rc_context(STYLE):
            figure = picture(given.task, given.policies)
        save(figure, given.picture)


if __name__ == "__main__":
    main()
