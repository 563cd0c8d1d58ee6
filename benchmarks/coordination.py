"""On SixRoomGrid-v0: what messages buy, what losing them costs, and one demand-response event.

    python benchmarks/coordination.py [FOLDER]

Each point is the first two days of the first test episodes, with the cost of `cmpc` on the same as its zero.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from building_env.arrays import Floats
from building_env.baselines import load_policy
from building_env.leaderboard import rollout
from building_env.render.charts import STYLE

TASK = "SixRoomGrid-v0"
EPISODES = 10
STEPS_PER_DAY = 96
STEP_HOURS = 24 / STEPS_PER_DAY
STEPS = 2 * STEPS_PER_DAY
ROUNDS = (1, 3, 10, 30, 100)
LOSSES = (0.3, 0.6, 0.9, 0.99)


class Outcome(NamedTuple):
    """Means over the episodes."""

    cost: float
    messages: float  # in a step


def run(name: str, **settings: float) -> Outcome:
    """Run a policy with these settings for the first STEPS of each episode."""
    envs = gym.make_vec(TASK, EPISODES, split="test")
    policy = load_policy(name, envs, **settings)
    observation, _ = envs.reset(seed=0)
    cost = 0.0
    messages = 0.0
    for _ in range(STEPS):
        action, _ = policy.predict(observation)
        observation, reward, *_ = envs.step(action)
        cost -= reward.mean()
        if name != "cmpc":
            messages += policy.exchange.messages.mean() / STEPS
    return Outcome(cost, messages)


def messages_figure() -> Figure:
    """The cost of `dmpc` by the messages that it sends, and by the share that is lost. It prints the points too."""
    central_cost = run("cmpc").cost
    alone_percent = 100 * (run("decentralized").cost / central_cost - 1)
    by_rounds = [run("dmpc", max_rounds=rounds) for rounds in ROUNDS]
    by_loss = [by_rounds[-1]] + [run("dmpc", message_loss=loss) for loss in LOSSES]

    def draw(axes: Axes, places: Floats, outcomes: list[Outcome]) -> None:
        costs = np.array([outcome.cost for outcome in outcomes])
        percents = 100 * (costs / central_cost - 1)
        axes.plot(places, percents, "o-", label="dmpc")
        axes.axhline(alone_percent, color="C3", ls="--", label="decentralized: no messages")
        axes.axhline(0, color="0.2", ls=":", label="cmpc")
        print(dict(zip(places.round().tolist(), percents.round(2).tolist(), strict=True)))

    figure = Figure((9, 3.5), layout="constrained")
    sent, lost = figure.subplots(1, 2, sharey=True)
    draw(sent, np.array([outcome.messages for outcome in by_rounds]), by_rounds)
    draw(lost, 100 * np.array([0, *LOSSES]), by_loss)
    print(f"decentralized: {alone_percent:.2f}")

    listed_rounds = ", ".join(str(rounds) for rounds in ROUNDS)
    sent.set(xscale="log", xlabel=f"Messages in a step, at up to {listed_rounds} rounds")
    sent.set(ylabel="Cost above cmpc's (%)")
    sent.xaxis.set_major_formatter("{x:g}")
    lost.set(xlabel="Messages lost (%)")
    handles, labels = sent.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3)
    return figure


def event_figure() -> Figure:
    """The day of the deepest event of a cold test week."""
    weeks = {}
    for name in ("dmpc", "decentralized", "pi"):
        weeks[name] = rollout(name, TASK, 0, weather="chicago", months=[1, 2]).to_frame()
    deepest_step = weeks["dmpc"]["power_limit_kw"].idxmin()
    midnight = deepest_step // STEPS_PER_DAY * STEPS_PER_DAY
    days = {name: week[midnight : midnight + STEPS_PER_DAY] for name, week in weeks.items()}

    figure = Figure((9, 6), layout="constrained")
    power, comfort, price = figure.subplots(3, sharex=True, height_ratios=(3, 2, 1.3))
    edges = np.arange(STEPS_PER_DAY + 1) * STEP_HOURS
    for name, day in days.items():
        power.stairs(day["power_kw"], edges, baseline=None, label=name, lw=1.4)
        comfort.stairs(day.filter(like="discomfort.").max(axis=1), edges, baseline=None, lw=1.4)

    day = days["dmpc"]  # the limit and the price are the same for all
    limit = day["power_limit_kw"]
    power.stairs(limit, edges, baseline=None, color="black", ls="--", label="limit")
    price.stairs(day["price"], edges, baseline=None, color="0.3")

    event_starts = edges[:-1][limit < limit.max()]
    titles = ("Power bought (kW)", "The worst occupied room's distance from its band (K)", "Price of a kWh")
    for axes, title in zip((power, comfort, price), titles, strict=True):
        axes.axvspan(event_starts[0], event_starts[-1] + STEP_HOURS, color="#fde9d0", zorder=0)
        axes.set(title=title, xlim=(0, 24), xticks=range(0, 25, 3))
    price.set_xlabel(f"Hour of {day['time'].iloc[0]:%d %B} in Chicago; the event is shaded")
    power.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4)
    return figure


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    with rc_context(STYLE):
        event_figure().savefig(folder / "grid_event.png", dpi=110)
        messages_figure().savefig(folder / "grid_messages.png", dpi=110)


if __name__ == "__main__":
    main()
