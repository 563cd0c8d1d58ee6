"""Draw the README's picture: two test homes of Homes-v1 under three policies.

python scripts/draw_homes.py
"""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from building_env.leaderboard import rollout
from building_env.render.charts import STYLE, hours, save
from building_env.render.episode import draw_target
from building_env.tasks.episodes.stock import EMITTERS

TASK = "Homes-v1"
FIRST_HOUR = 8 * 24
LAST_HOUR = 10 * 24
SEEDS_SEARCHED = 40
STRIP_HEIGHT = 0.04  # of the axes, for the hours of cheap power
CHEAP_SHARE = 1 / 3  # of the hours that are shown
SHOWN_CELSIUS = (15.5, 21.5)
LIVING_ROOM = 0
HOMES = {"radiator": "radiators", "floor": "floor heating"}
POLICIES: dict[str, tuple[str, dict[str, Any]]] = {
    "cmpc": ("MPC that assumes a typical home", {"color": "#d55e00"}),
    "recurrent": ("Learned policy with memory", {"color": "#0072b2"}),
    "optimum": ("Optimum", {"color": "black", "ls": ":"}),
}


def first_home(emitter: str) -> int:
    """The first test seed with this kind of heating, so that no episode is picked for its looks."""
    envs: Any = gym.make_vec(TASK, SEEDS_SEARCHED, split="test")
    envs.reset(seed=0)
    emitters = [EMITTERS[int(envs.batch.signal("emitter", seed)[0, 0])] for seed in range(SEEDS_SEARCHED)]
    return emitters.index(emitter)


def draw_home(axes: Axes, emitter: str, heating_name: str) -> None:
    """Draw the living room's target, the hours of cheap power, and the temperature under each policy."""
    seed = first_home(emitter)
    runs = {policy: rollout(policy, TASK, seed) for policy in POLICIES}
    best = runs["optimum"]
    step_ends = hours(best.task.clock)[1:]

    draw_target(axes, best.task, best.trace, LIVING_ROOM)
    price = best.trace["price"]
    shown = (step_ends >= FIRST_HOUR) & (step_ends <= LAST_HOUR)
    strip = np.where(price <= np.quantile(price[shown], CHEAP_SHARE), STRIP_HEIGHT, 0.0)
    axes.fill_between(
        step_ends, 0, strip, label="Cheap power", transform=axes.get_xaxis_transform(), step="pre", color="0.55", lw=0
    )

    for policy, (label, style) in POLICIES.items():
        axes.plot(step_ends[shown], runs[policy].trace["temperature"][shown, LIVING_ROOM], label=label, **style)

    mpc_regret = 100 * (runs["cmpc"].cost / best.cost - 1)
    learned_regret = 100 * (runs["recurrent"].cost / best.cost - 1)
    axes.set_title(f"A home with {heating_name}: regret {mpc_regret:.0f} % for the MPC, {learned_regret:.0f} % learned")
    ticks = np.arange(FIRST_HOUR, LAST_HOUR + 1, 12)
    axes.set_xticks(ticks, ["noon" if tick % 24 else f"day {tick // 24 + 1}" for tick in ticks])
    axes.set_xlim(ticks[0], ticks[-1])


def main() -> None:
    with rc_context(STYLE):
        figure = Figure((11, 3.7), layout="constrained")
        panels = figure.subplots(1, len(HOMES), sharey=True)
        for axes, (emitter, heating_name) in zip(panels, HOMES.items(), strict=True):
            draw_home(axes, emitter, heating_name)
        panels[0].set(ylabel="Living room (°C)", ylim=SHOWN_CELSIUS)
        handles, labels = panels[-1].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3, columnspacing=1.2)
    save(figure, Path(__file__).parents[1] / "docs" / "images" / "homes.png")


if __name__ == "__main__":
    main()
