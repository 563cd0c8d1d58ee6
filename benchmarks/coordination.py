"""On SixRoomGrid-v0: what messages buy, and what losing them costs.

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
from building_env.render.charts import STYLE

TASK = "SixRoomGrid-v0"
EPISODES = 10
STEPS_PER_DAY = 96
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


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    with rc_context(STYLE):
        messages_figure().savefig(folder / "grid_messages.png", dpi=110)


if __name__ == "__main__":
    main()
