"""Draw the README's picture: two test homes of Homes-v0 under three policies.

python scripts/draw_homes.py
"""

from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from building_env.leaderboard import rollout
from building_env.render.charts import STYLE, hours, save
from building_env.render.episode import draw_target
from building_env.tasks.episodes.stock import EMITTERS

TASK = "Homes-v0"
DAYS = (8, 10)
HOMES = {"radiator": "radiators", "floor": "floor heating"}
POLICIES = {
    "cmpc": ("MPC that assumes a typical home", {"color": "#d55e00"}),
    "recurrent": ("Learned policy with memory", {"color": "#0072b2"}),
    "optimum": ("Optimum", {"color": "black", "ls": ":"}),
}


def first_home(emitter: str) -> int:
    """The first test seed with this kind of heating, so that no episode is picked for its looks."""
    envs = gym.make_vec(TASK, 40, split="test")
    envs.reset(seed=0)
    return next(seed for seed in range(40) if EMITTERS[int(envs.batch.signal("emitter", seed)[0, 0])] == emitter)


def main() -> None:
    with rc_context(STYLE):
        figure = Figure((11, 3.7), layout="constrained")
        for axes, (emitter, name) in zip(figure.subplots(1, 2, sharey=True), HOMES.items(), strict=True):
            runs = {policy: rollout(policy, TASK, first_home(emitter)) for policy in POLICIES}
            best = runs["optimum"]
            draw_target(axes, best.task, best.trace, 0)
            ends = hours(best.task.clock)[1:]
            price = best.trace["price"]
            shown = (24 * DAYS[0] <= ends) & (ends <= 24 * DAYS[1])
            strip = {"transform": axes.get_xaxis_transform(), "step": "pre", "color": "0.55", "lw": 0}
            axes.fill_between(ends, 0, 0.04 * (price == price.min()), label="Cheap power", **strip)
            for policy, (text, style) in POLICIES.items():
                axes.plot(ends[shown], runs[policy].trace["temperature"][shown, 0], label=text, **style)
            regrets = [100 * (runs[policy].cost / best.cost - 1) for policy in ("cmpc", "recurrent")]
            axes.set_title("A home with {}: regret {:.0f} % for the MPC, {:.0f} % learned".format(name, *regrets))
            ticks = np.arange(24 * DAYS[0], 24 * DAYS[1] + 1, 12)
            axes.set_xticks(ticks, ["noon" if tick % 24 else f"day {tick // 24 + 1}" for tick in ticks])
            axes.set_xlim(ticks[0], ticks[-1])
        figure.axes[0].set(ylabel="Living room (°C)")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, columnspacing=1.2)
    save(figure, Path(__file__).parents[1] / "docs" / "images" / "homes.png")


if __name__ == "__main__":
    main()
