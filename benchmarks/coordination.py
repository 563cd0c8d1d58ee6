"""On SixRoomGrid-v0: what messages buy, what losing them costs, and one demand-response event.

    python benchmarks/coordination.py [FOLDER]

Each point is the first two days of the first test episodes, with the cost of `cmpc` on the same as its zero.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from building_env.baselines import load_policy
from building_env.leaderboard import rollout
from building_env.render.charts import STYLE

TASK = "SixRoomGrid-v0"
EPISODES = 10
STEPS = 192
ROUNDS = (1, 3, 10, 30, 100)
LOSSES = (0.3, 0.6, 0.9, 0.99)


def run(name: str, **settings: float) -> tuple[float, float]:
    """The mean cost, and the messages in a step."""
    envs = gym.make_vec(TASK, EPISODES, split="test")
    policy = load_policy(name, envs, **settings)
    observation, _ = envs.reset(seed=0)
    cost = 0.0
    messages = 0.0
    for _ in range(STEPS):
        observation, reward, *_ = envs.step(policy.predict(observation)[0])
        cost -= reward.mean()
        messages += policy.exchange.messages.mean() / STEPS if name != "cmpc" else 0
    return cost, messages


def messages_figure() -> Figure:
    central = run("cmpc")[0]
    alone = run("decentralized")[0]
    by_rounds = np.array([run("dmpc", max_rounds=each) for each in ROUNDS])
    by_loss = np.array([by_rounds[-1], *(run("dmpc", message_loss=each) for each in LOSSES)])
    figure = Figure((9, 3.5), layout="constrained")
    sent, lost = figure.subplots(1, 2, sharey=True)
    for axes, places, costs in (
        (sent, by_rounds[:, 1], by_rounds[:, 0]),
        (lost, 100 * np.r_[0, LOSSES], by_loss[:, 0]),
    ):
        axes.plot(places, above := 100 * (costs / central - 1), "o-", label="dmpc")
        axes.axhline(100 * (alone / central - 1), color="C3", ls="--", label="decentralized: no messages")
        axes.axhline(0, color="0.2", ls=":", label="cmpc")
        print(dict(zip(places.round().tolist(), above.round(2).tolist(), strict=True)))
    print(f"decentralized: {100 * (alone / central - 1):.2f}")
    sent.set(xscale="log", xlabel=f"Messages in a step, at up to {', '.join(map(str, ROUNDS))} rounds")
    sent.set(ylabel="Cost above cmpc's (%)")
    sent.xaxis.set_major_formatter("{x:g}")
    lost.set(xlabel="Messages lost (%)")
    figure.legend(*sent.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def event_figure() -> Figure:
    """The day of the deepest event of a cold test week."""
    runs = {name: rollout(name, TASK, 0, weather="chicago", months=[1, 2]) for name in ("dmpc", "decentralized", "pi")}
    frames = {name: each.to_frame() for name, each in runs.items()}
    first = frames["dmpc"]["power_limit_kw"].idxmin() // 96 * 96
    figure = Figure((9, 6), layout="constrained")
    power, comfort, price = figure.subplots(3, sharex=True, height_ratios=(3, 2, 1.3))
    edges = np.arange(97) / 4
    for name, frame in frames.items():
        day = frame[first : first + 96]
        power.stairs(day["power_kw"], edges, baseline=None, label=name, lw=1.4)
        comfort.stairs(day.filter(like="discomfort.").max(axis=1), edges, baseline=None, lw=1.4)
    power.stairs(day["power_limit_kw"], edges, baseline=None, color="black", ls="--", label="limit")
    price.stairs(day["price"], edges, baseline=None, color="0.3")
    event = edges[:-1][day["power_limit_kw"] < day["power_limit_kw"].max()]
    titles = ("Power bought (kW)", "The worst occupied room's distance from its band (K)", "Price of a kWh")
    for axes, title in zip((power, comfort, price), titles, strict=True):
        axes.axvspan(event[0], event[-1] + 0.25, color="#fde9d0", zorder=0)
        axes.set(title=title, xlim=(0, 24), xticks=range(0, 25, 3))
    price.set_xlabel(f"Hour of {day['time'].iloc[0]:%d %B} in Chicago; the event is shaded")
    power.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    with rc_context(STYLE):
        event_figure().savefig(folder / "grid_event.png", dpi=110)
        messages_figure().savefig(folder / "grid_messages.png", dpi=110)
