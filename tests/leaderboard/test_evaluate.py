"""Scoring: the figures, the kinds of policy, failures, workers and resuming."""

import threading
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import building_env
from building_env.baselines import load_policy, optimum
from building_env.leaderboard import PolicyError, evaluate
from building_env.leaderboard.scoring.results import TIMINGS, episode_figures

AGENTS = [f"room_{number}" for number in range(1, 7)]


def untimed(result):
    return [each.model_dump(exclude=set(TIMINGS)) for each in result.episodes]


def steady(observation):
    return np.full(6, 0.2)


def test_figures_match_a_plain_gymnasium_loop():
    options = {"price": {"price": 0.3, "carbon": 0.5}}
    env = gym.make("SixRoomUncertain-v0", split="test", **options)
    policy, costs, optima, infos = load_policy("pi", env), [], [], []
    for seed in range(2):
        observation, rewards, truncated = env.reset(seed=seed)[0], [], False
        optima.append(optimum(env).cost)
        while not truncated:
            observation, reward, _, truncated, info = env.step(
                policy.predict(observation, episode_start=not rewards)[0]
            )
            rewards.append(reward)
            infos.append(info)
        costs.append(-sum(rewards) / env.unwrapped.task.cost.reward_scale)
    result = evaluate("pi", "SixRoomUncertain-v0", episodes=2, **options)
    kwh = sum(np.abs(info["heat_kwh"]).sum() for info in infos) / 2
    assert result.cost == pytest.approx(np.mean(costs))
    assert result.regret == pytest.approx(sum(costs) / sum(optima) - 1)
    assert [result.summary[name] for name in ("energy_kwh", "money", "carbon_kg")] == pytest.approx(
        [kwh, 0.3 * kwh, 0.5 * kwh]
    )
    assert result.summary["discomfort_kh"] == pytest.approx(sum(info["discomfort"].mean() for info in infos) * 0.1 / 2)


@pytest.mark.parametrize(("step_minutes", "peak_kw"), [(5, 10), (15, 18), (6, 18), (30, 18)])
def test_figures_of_a_made_up_day(step_minutes, peak_kw):
    """Six rooms are 2 K off and draw 1 kW each, but 3 kW in the first step, when the actions cross their range."""
    task, steps = building_env.make_task("SixRoom-v0"), 24 * 60 // step_minutes
    task = replace(task, clock=replace(task.clock, step_minutes=step_minutes, steps=steps))
    ones, first = np.ones((steps, 6)), np.arange(steps)[:, None] == 0
    trace = {
        **dict.fromkeys(("tracking_cost", "energy_cost"), ones),
        "temperature": 18 * ones,
        "setpoint": 20 * ones,
        "heat_kwh": np.where(first, -3, ones) * step_minutes / 60,
        "action": np.where(first, -7, ones),
    }
    figures = episode_figures(task, trace)
    assert figures["energy_kwh"] == pytest.approx(6 * 24 + 12 * step_minutes / 60)
    names = ("discomfort_kh", "tracking_error", "peak_kw", "actuator_travel")
    assert [figures[name] for name in names] == pytest.approx([48, 2, peak_kw, 1])
    assert "money" not in figures


class Predicts:
    def predict(self, observation):
        return steady(observation)


class LikeStableBaselines:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert episode_start[0] == (state is None)
        return steady(observation), (state or 0) + 1


@pytest.mark.parametrize("policy", [Predicts(), LikeStableBaselines(), lambda _: (0.2,) * 6, Predicts().predict])
def test_every_kind_of_single_policy_gets_the_same_score(policy):
    result = evaluate(policy, episodes=2)
    assert result.cost == pytest.approx(evaluate(steady, episodes=2).cost)
    assert not result.policy.local


def room_policy(seen):
    return np.tanh(seen[1:2] + 0.1 * seen[-5])


@pytest.mark.parametrize("control", ["temperature", "full"])
@pytest.mark.parametrize("one_for_each_agent", [False, True])
def test_multi_agent_policy_scores_as_in_pettingzoo(control, one_for_each_agent):
    def own(seen):
        return np.r_[room_policy(seen), 0.3, 1.0][: 3 if control == "full" else 1]

    def joint(seen):
        return {agent: own(seen[agent]) for agent in reversed(seen)}

    env, total = building_env.parallel_env("SixRoom-v0", split="test", control=control), 0
    seen, _ = env.reset(seed=0)
    while env.agents:
        seen, rewards, *_ = env.step(joint(seen))
        total -= 60 * sum(rewards.values())
    result = evaluate(dict.fromkeys(AGENTS, own) if one_for_each_agent else joint, episodes=1, control=control)
    assert result.cost == pytest.approx(total)
    assert result.policy.local


class Drifts:
    """It takes episode_start, and ignores it."""

    level = 0.0

    def predict(self, observation, episode_start=None):
        self.level += 0.001
        return np.full(6, self.level)


def drifting_closure():
    level = 0.0

    def policy(observation):
        nonlocal level
        level += 0.001
        return np.full(6, level)

    return policy


class Uncopyable(Drifts):
    def __init__(self):
        self.lock = threading.Lock()

    def reset(self):
        self.level = 0.0


@pytest.mark.filterwarnings("ignore:The policy cannot be copied")
@pytest.mark.parametrize("make", [Drifts, drifting_closure, Uncopyable, lambda: Drifts().predict])
def test_no_episode_inherits_state(make):
    first, second = evaluate(make(), "SixRoomPaper-v0", 2, control="temperature").episodes  # the same day twice
    assert first.cost == second.cost


@pytest.mark.long
def test_results_are_identical_however_the_work_is_split():
    mpc = load_policy("cmpc", "SixRoom-v0")

    def policy(observation):
        return mpc.predict(observation)[0] + np.random.normal(0, 0.01, 6)  # noqa: NPY002

    assert untimed(evaluate(policy, episodes=3, workers=2, energy_weight=0.001)) == untimed(
        evaluate(policy, episodes=3, energy_weight=0.001)
    )


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(lambda: np.full(6, np.nan), "NaN"), (lambda: 1 / 0, "ZeroDivisionError"), (lambda: [0], "shape"), (exit, "Exit")],
)
def test_a_failure_is_reported_with_episode_and_step(fault, cause):
    env = gym.make("SixRoom-v0", split="test")
    env.reset(seed=1)
    fatal = [env.step(steady(None))[0] for _ in range(7)][-1]
    with pytest.raises(PolicyError, match=f"episode 1, at step 7: .*{cause}"):
        evaluate(lambda observation: fault() if (observation == fatal).all() else steady(observation), episodes=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "cmcp"}, "Did you mean 'cmpc'"),
        ({"policy": 3}, "callable"),
        ({"policy": dict.fromkeys(AGENTS[1:], room_policy)}, "room_1 is missing"),
        ({"policy": lambda seen: {"room_7": [0]}}, "Unknown agent 'room_7'"),
        ({"task_id": "SixRoom"}, "Did you mean 'SixRoom-v0'"),
        ({"episodes": 0}, "episodes"),
        ({"workers": 0}, "workers"),
        ({"wether": "tampa"}, "Did you mean 'weather'"),
        ({"settings": {"gian": 1}}, "Did you mean 'gain'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate(**{"policy": "pi", "episodes": 1, **arguments})


def test_factory_gets_an_environment_that_never_runs(tmp_path, monkeypatch):
    (tmp_path / "peeking.py").write_text(
        "class Policy:\n"
        "    failed_solves = 5\n"
        "    def __init__(self, env): self.env = env\n"
        "    def predict(self, observation):\n"
        "        assert not self.env.unwrapped.batch.started.any()\n"
        "        self.failed_solves += 1\n"
        "        return [0] * 6\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    result = evaluate("peeking:Policy", episodes=2)
    assert result.summary["failed_solves"] == 480
    assert "480 failed solves" in repr(result)


@pytest.mark.parametrize("made", ["lambda _: [0.2] * 6", "{f'room_{n}': lambda _: [0.2] for n in range(1, 7)}"])
def test_a_factory_may_return_any_kind_of_policy(made, tmp_path, monkeypatch):
    module = f"kind_{len(made)}"
    (tmp_path / f"{module}.py").write_text(f"def make(env):\n    return {made}\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert evaluate(f"{module}:make", episodes=1).cost == evaluate(Predicts(), episodes=1).cost


def test_interrupted_run_resumes_from_its_finished_episodes(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    journal, counts = tmp_path / "journal", []
    with pytest.raises(KeyboardInterrupt):
        evaluate("pi", episodes=3, journal=journal, progress=interrupt)
    journal.write_bytes(journal.read_bytes() + b'[{"seed": 2, "co')
    resumed = evaluate("pi", episodes=3, journal=journal, progress=lambda done, _: counts.append(done))
    assert untimed(resumed) == untimed(evaluate("pi", episodes=3))
    evaluate("pi", episodes=1, settings={"gain": 0.1}, journal=journal, progress=lambda done, _: counts.append(done))
    assert counts == [2, 3, 0, 1]


def test_unseen_climates_are_reported_apart():
    env, unseen = gym.make("SixRoomHouse-v0", split="test").unwrapped, []
    while len(set(unseen)) < 2:
        env.reset(seed=len(unseen))
        unseen.append(env.batch.signal("record", 0)[0, 0] >= len(env.task.generator.outdoors.records))
    result = evaluate("thermostat", "SixRoomHouse-v0", len(unseen))
    assert [each.unseen for each in result.episodes] == unseen
    last = result.episodes[-1]
    assert result.summary["regret_unseen" if last.unseen else "regret_seen"] == last.cost / last.optimum - 1


@pytest.mark.parametrize("options", [{"split": "train"}, {"weather": "tampa"}, {"energy_weight": 1}, {"episodes": 2}])
def test_only_the_whole_unchanged_task_is_ranked(options):
    assert evaluate("pi", "SixRoomPaper-v0", split="test", weather=None).ranked
    assert not evaluate("pi", "SixRoomPaper-v0", **options).ranked


def test_a_changed_description_is_not_ranked():
    assert not evaluate("pi", building_env.make_task("SixRoomPaper-v0", energy_weight=0)).ranked
