"""Lengths, seasons and dates, and the days that training and test episodes may use."""

import json
import warnings
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

import building_env
from building_env.baselines import load_policy
from building_env.leaderboard import evaluate, rollout
from building_env.model.building import Building
from building_env.tasks import TASKS, Clock
from building_env.tasks.episodes.calendar import SharedDaysWarning, days_of, split_starts
from building_env.tasks.episodes.windows import OutOfReachWarning
from building_env.weather.sources import as_weather

HOUSE = "SixRoomHouse-v0"
REPLACED = ".*is out of date"  # Gymnasium says so of every task that has a later version
CHICAGO = as_weather("chicago")


def days_met(split, **options):
    """Each (climate, day of the year) that some hundred episodes cover."""
    envs = gym.make_vec(HOUSE, 300, split=split, step_minutes=60, **options)
    envs.reset(seed=0)
    drawn = [[envs.batch.signal(name, each)[::24, 0] for name in ("record", "day_of_year")] for each in range(300)]
    return {(int(record), int(day)) for records, days in drawn for record, day in zip(records, days, strict=True)}


def month(day_of_year):
    return (date(2001, 1, 1) + timedelta(int(day_of_year) - 1)).month


@pytest.mark.filterwarnings("error", f"ignore:{REPLACED}")
@pytest.mark.parametrize(
    "options", [{"days": 30, "months": [12, 1, 2]}, {"months": 11}, {"days": 120}, {"days": 365}], ids=str
)
def test_the_splits_share_no_day_and_stay_within_their_months(options):
    train, test = days_met("train", **options), days_met("test", **options)
    assert train and test and not train & test
    assert {month(day) for _, day in train | test} <= set(np.ravel(options.get("months", range(1, 13))))


@pytest.mark.parametrize("seed", range(20))
def test_any_request_keeps_the_splits_apart_or_has_room_for_only_one_episode(seed):
    rng = np.random.default_rng(seed)
    for days in (1, 2, 3, 7, 8, 14, 28, 45, 92, 183):
        months = tuple((rng.integers(12) + np.arange(rng.integers(days // 28 + 1, 13))) % 12 + 1)
        clock = Clock(15, 672).changed(steps=96 * days, months=months)
        starts = split_starts(CHICAGO, clock)
        train, test = (days_of(CHICAGO, clock, each) for each in starts)
        assert {month(day + 1) for day in np.r_[train.ravel(), test.ravel()]} <= set(months)
        assert (
            np.isin(test, train).any() == starts.shared == (sum(month(d) in months for d in range(1, 366)) < 2 * days)
        )


@pytest.mark.parametrize("options", [{"days": 1}, {"days": 3}, {"months": [1, 2, 7]}], ids=str)
def test_shorter_episodes_and_seasons_never_train_on_the_ranked_days(options):
    assert not {day for _, day in days_met("train", **options)} & {day for _, day in days_met("test")}


@pytest.mark.parametrize(
    "options",
    [
        {"days": 200, "weather": "tampa"},
        {"days": 200, "weather": "tampa", "split": "test"},
        {"weather": [5.0] * 24 * 14},
        {"start": "01-20"},
        {"start": "01-15", "split": "test"},
    ],
    ids=lambda options: str(options)[:50],
)
def test_a_request_that_cannot_keep_them_apart_says_so(options):
    with pytest.warns(SharedDaysWarning, match="overlap"):
        gym.make(HOUSE, step_minutes=60, **options)


@pytest.mark.filterwarnings("error", f"ignore:{REPLACED}")
@pytest.mark.parametrize("split", ["train", "test"])
def test_a_start_within_its_split_gives_that_weather_in_all_three_kinds(split):
    start, day = ("01-15", 15) if split == "train" else (date(2001, 1, 22), 22)
    options = {"weather": "chicago", "split": split, "days": 2, "step_minutes": 30}
    env, envs = gym.make(HOUSE, start=start, **options), gym.make_vec(HOUSE, 2, **options)
    agents = building_env.parallel_env(HOUSE, **options)
    firsts = env.reset(seed=0)[1], envs.reset(seed=0, options={"start": start})[1]
    assert firsts[0]["day_of_year"] == firsts[1]["day_of_year"][0] == day
    assert agents.reset(seed=0, options={"start": start})[1]["room_2"]["day_of_year"] == day
    for step in range(96):
        *_, over, info = env.step(np.zeros(6))
        of_batch = envs.step(np.zeros((2, 6)))[-1]
        of_agent = agents.step({agent: np.zeros(1) for agent in agents.agents})[-1]["room_1"]
        assert (info["day_of_year"], info["hour_of_day"], over) == (day + step // 48, step % 48 / 2, step == 95)
        for name in ("day_of_year", "hour_of_day", "outdoor_temperature"):
            assert info[name] == of_batch[name][0] == of_agent[name]
        hour = 24 * (day - 1) + step / 2 + 0.25  # a row's temperature holds at its hour's end
        assert info["outdoor_temperature"] == pytest.approx(
            np.interp(hour, np.arange(1, 8761), CHICAGO.temperature), abs=1e-5
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_dates_run_on_over_the_years_end():
    frame = rollout("pi", HOUSE, start="12-30", days=3, step_minutes=60).to_frame()
    assert frame["day_of_year"].unique().tolist() == [364, 365, 1]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_named_periods_are_centred_on_the_extreme_and_the_median_day():
    daily = np.r_[np.linspace(-10, 10, 21), np.linspace(20, 30, 11)]
    order = np.random.default_rng(3).permutation(32)
    weather = np.r_[[18.0] * 2, daily[order], [18.0] * 2].repeat(24)
    for period, middle in {
        "peak_heating": -10,
        "typical_heating": 0,
        "peak_cool_day": 30,
        "typical cooling": 25,
    }.items():
        run = rollout("pi", HOUSE, weather=weather, start=period, days=3, step_minutes=60)
        assert run.trace["outdoor_temperature"][36] == pytest.approx(middle), period
    with pytest.raises(ValueError, match="no peak_cooling period"):
        gym.make(HOUSE, weather=[0.0] * 168, start="peak_cooling")


@pytest.mark.parametrize("task", [HOUSE, "SixRoomUncertain-v0", "SixRoom-v0"])
def test_the_cost_of_an_action_held_all_day_does_not_depend_on_the_step(task):
    held = np.full(6, 0.1)
    own = TASKS[task].clock.step_minutes
    costs = [rollout(lambda _: held, task, days=1, step_minutes=minutes).cost for minutes in (own, own // 3, 2 * own)]
    assert costs[1:] == pytest.approx([costs[0]] * 2, rel=0.04)


@pytest.mark.parametrize(
    ("task", "days", "minutes"), [(HOUSE, 1, 30), ("SixRoom-v0", 2, 12), ("SixRoomUncertain-v0", 2, 60)]
)
@pytest.mark.long
def test_every_baseline_runs_on_another_clock_and_none_beats_the_optimum(task, days, minutes):
    for name in ("thermostat", "cmpc", "dmpc", "ppo"):
        assert evaluate(name, task, 1, days=days, step_minutes=minutes).regret > 0
    horizon = load_policy("cmpc", building_env.make_task(task, step_minutes=minutes)).horizon
    assert horizon * minutes == load_policy("cmpc", task).horizon * TASKS[task].clock.step_minutes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"step_minutes": minutes}, "must divide an hour") for minutes in (7, 45, 120)),
        *(({"days": days}, "days must be") for days in (0, 1.5, "7", 10**6)),
        *(({"months": months}, "months must") for months in ([], [0], [13], ["Jan"], "1")),
        *(({"start": start}, "start") for start in ("15-01", "02-30", "02-29", 15, "winter", "1999-01-15")),
        ({"months": [1], "days": 40}, "no 40 days in a row"),
        ({"months": [1], "start": "07-01"}, "does not lie in months"),
        ({"weather": [0.0] * 240, "start": "01-08"}, "runs from"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_calendar_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(HOUSE, **options)


def test_a_clock_of_ones_own_is_checked_and_split_too():
    with pytest.raises(ValueError, match="must divide an hour"):
        Clock(7, 100)
    task = replace(building_env.make_task(HOUSE), clock=Clock(60, 24 * 92))
    assert not split_starts(CHICAGO, task.clock).shared
    with pytest.raises(ValueError, match="need recorded weather"):
        gym.make("SixRoom-v0", months=[1])


def test_a_bad_start_leaves_the_episode_as_it_was_and_an_unknown_option_warns():
    env, other = gym.make(HOUSE), gym.make(HOUSE)
    env.reset(seed=1), other.reset(seed=1)
    with pytest.raises(ValueError, match="start"):
        env.reset(options={"start": "02-29"})
    assert data_equivalence(env.step(np.ones(6)), other.step(np.ones(6)), exact=True)
    for each in (env, gym.make_vec(HOUSE, 2), building_env.parallel_env(HOUSE), building_env.aec_env(HOUSE)):
        with pytest.warns(UserWarning, match="'start_day'.*Did you mean 'start'"):
            each.reset(options={"start_day": 200})


def test_a_flat_that_cannot_cool_is_pointed_to_months_in_which_it_need_not():
    room = {"name": "flat", "capacity": 5e6, "outdoor_conductance": 40, "equipment": {"heating": 3000}}
    flat = Building(format_version=1, rooms=[room], windows=[{"room": "flat", "conductance": 5, "area": 3}])
    with pytest.warns(OutOfReachWarning, match="'flat' has no cooling.*months=") as caught:
        gym.make(HOUSE, building=flat, weather="chicago")
    months = json.loads(str(caught.pop(OutOfReachWarning).message).rpartition("=")[2].rstrip("."))
    assert 1 in months and 7 not in months
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", REPLACED)
        gym.make(HOUSE, building=flat, weather="chicago", months=months)
    for chosen, advice in [([7], "another season"), ([1, 7], r"keep to the months \[1\]")]:
        with pytest.warns(OutOfReachWarning, match=f"Give the room cooling, or .*{advice}"):
            gym.make(HOUSE, building=flat, weather="chicago", months=chosen)


@pytest.mark.parametrize("task", building_env.TASK_IDS)
def test_ranked_episodes_repeat_only_the_weeks_that_the_docs_admit(task):
    count = TASKS[task].test_episodes
    envs = gym.make_vec(task, count, split="test")
    envs.reset(seed=0)
    different = len({envs.batch.signal("outdoor", each).tobytes() for each in range(count)})
    assert different == (23 if task == HOUSE else count)


@pytest.mark.parametrize("make", [gym.make, lambda task: gym.make_vec(task, 3), building_env.parallel_env])
def test_the_shown_seed_replays_an_unseeded_episode(make):
    env = make("SixRoomUncertain-v0")
    for _ in range(2):
        first = env.reset()
        assert data_equivalence(first, make("SixRoomUncertain-v0").reset(seed=env.np_random_seed), exact=True)


def test_the_spec_knows_the_length_and_goes_through_json():
    building = Path(building_env.__file__).parent / "tasks" / "buildings" / "six_room.toml"
    options = {"building": building, "weather": {"temperature": np.arange(24.0 * 60) % 9}, "days": np.int64(2)}
    env = gym.make("SixRoom-v0", **options)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=2), again.reset(seed=2), exact=True)
    assert gym.make_vec(env.spec, 2).task.clock.steps == 480
    assert json.loads(gym.make_vec("SixRoom-v0", 2, **options).spec.to_json())["kwargs"]["days"] == 2
    timed = gym.wrappers.TimeAwareObservation(env, normalize_time=True)
    timed.reset()
    assert timed.step(np.zeros(6))[0][-1] == pytest.approx(1 / 480)


def test_the_native_batch_answers_call_and_get_attr_as_the_sync_one_does():
    native, sync = (gym.make_vec("SixRoom-v0", 2, mode, render_mode="ansi") for mode in ("vector_entry_point", "sync"))
    native.reset(seed=7), sync.reset(seed=7)
    for name in ("np_random_seed", "action_space", "observation_space", "render_mode"):
        assert native.get_attr(name) == native.call(name) == sync.get_attr(name)
    assert native.call("render") == sync.call("render")
    with pytest.raises(AttributeError):
        native.get_attr("absent")


def test_a_registered_task_works_wherever_an_id_does(monkeypatch):
    monkeypatch.setitem(TASKS, "Winter-v0", None)  # so that it is removed afterwards
    building_env.register_task("Winter-v0", HOUSE, test_episodes=2, months=[1], days=1)
    for env in (gym.make("Winter-v0"), gym.make_vec("Winter-v0", 2), building_env.parallel_env("Winter-v0")):
        assert (env.task.id, env.task.clock.months) == ("Winter-v0", (1,))
    result = evaluate("pi", "Winter-v0")
    assert (len(result.episodes), result.ranked) == (2, False)
    assert load_policy("dmpc", "Winter-v0").settings == load_policy("dmpc", HOUSE).settings
    del gym.registry["Winter-v0"]
    for taken in (HOUSE, "CartPole-v1", "no version"):
        with pytest.raises(ValueError, match=r"taken|a name and a version"):
            building_env.register_task(taken, HOUSE)
