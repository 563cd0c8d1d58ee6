"""Controllers outside the simulator, from plain readings."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from building_env import make_task
from building_env.baselines import LiveController, load_policy
from building_env.baselines.live import ReadingError
from building_env.weather.climates import load_climate

COTTAGE = Path(__file__).parents[2] / "examples" / "buildings" / "cottage.toml"
PROGRAMME = {"living": {"weekday": [(17, 23)], "weekend": [(9, 23)]}, "bedroom": {"weekday": [(22, 7)]}}
MONDAY = pd.Timestamp("2001-01-01")  # on which a typical year starts
ROOMS = {"living": 19.0, "bedroom": 19.5}


def table(start=MONDAY, **columns):
    hours = pd.date_range(start, periods=30, freq="h")
    return pd.DataFrame({"temperature": 2.0, "ghi": 0.0, "price": 0.3, **columns}, index=hours)


def controller(policy="rule", **arguments):
    return LiveController(policy, PROGRAMME, **{"timezone": "Europe/Berlin", **arguments})


def costs(policy, days, restart=None, folder=None):
    """Each step's cost in the usual loop, and through readings from the weather's own record."""
    chicago = load_climate("chicago")
    options = {"weather": "chicago", "start": "01-01", "days": days, "disable": ["sensors", "forecasts"]}
    env = gym.make("Homes-v1", building=COTTAGE, **options)
    usual_policy = load_policy(policy, env)
    observation, _ = env.reset(seed=0)
    usual = []
    for _ in range(48 * days):
        observation, reward, *_ = env.step(usual_policy.predict(observation)[0])
        usual.append(-reward)

    _, info = env.reset(seed=0)
    rows = 48 * (days + 1)
    signals = env.batch.signals(0, slice(rows))
    times = pd.date_range(MONDAY, periods=rows, freq="30min")
    # A temperature holds at its row's time, which is the middle of the simulator's step.
    outdoor = pd.DataFrame({"temperature": signals["outdoor"][:, 0]}, times + pd.Timedelta("15min"))
    hourly = pd.DataFrame({"ghi": chicago.ghi[: rows // 2], "price": signals["price"][::2, 0]}, times[::2])
    diffuse = chicago.ghi - chicago.sky.beam * np.cos(np.radians(chicago.sky.zenith))
    hourly["dni"] = chicago.sky.beam[: rows // 2]
    hourly["dhi"] = diffuse[: rows // 2].clip(min=0)
    forecast = pd.concat([outdoor, hourly]).sort_index()

    def new_controller():
        site = {"timezone": "UTC-6", "latitude": chicago.site.latitude, "longitude": chicago.site.longitude}
        exact = make_task("Homes-v1", disable=options["disable"])  # so that an MPC trusts its readings as above
        return LiveController(policy, building=COTTAGE, task=exact, memory=folder and folder / "memory.npz", **site)

    live = new_controller()
    found = []
    for step, time in enumerate(times[: 48 * days]):
        if step == restart:
            live = new_controller()
        coming = forecast[time - pd.Timedelta("1h") : time + pd.Timedelta("26h")]
        heat = live.step(time, dict(zip(live.rooms, info["temperature"], strict=True)), coming)
        _, reward, _, _, info = env.step([heat[room].share if room in heat else 0.0 for room in live.rooms])
        found.append(-reward)
        assert info["heat_kwh"][0] == pytest.approx(heat["living"].watts / 2000, abs=1e-6)
    return np.array(usual), np.array(found)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("policy", ["recurrent", "cmpc", "rule"])
def test_a_month_through_readings_and_a_restart_costs_what_the_usual_loop_does(policy, tmp_path):
    pytest.importorskip("pvlib")
    usual, found = costs(policy, 31, restart=48 * 29 - 20, folder=tmp_path)
    before_the_end = slice(48 * 29)  # from then on the usual loop lets the house cool
    assert found[before_the_end].sum() == pytest.approx(usual[before_the_end].sum(), rel=0.002)
    assert found.sum() == pytest.approx(usual.sum(), rel=0.01)


@pytest.mark.parametrize("policy", ["recurrent", "adaptive", "rule"])
def test_a_restart_changes_no_decision(policy, tmp_path):
    steady = controller(policy)
    answers = []
    for step in range(9):
        time = MONDAY + pd.Timedelta(minutes=30 * step)
        readings = (time, {"living": 15 + 0.2 * step, "bedroom": 20.1 - 0.1 * step}, table())
        answers.append(steady.step(*readings))
        if step % 4 == 0:
            restarted = controller(policy, memory=tmp_path / "memory.npz")
        assert restarted.step(*readings) == answers[-1]
    assert controller(policy).step(*readings) != answers[-1], "the memory matters"


def test_a_network_keeps_what_it_learned_before_the_remembered_steps(tmp_path, monkeypatch):
    monkeypatch.setattr("building_env.baselines.live.controller.REMEMBERED_DAYS", 1)
    file = tmp_path / "memory.npz"
    steady = controller("recurrent", memory=file)
    for step in range(60):
        time = MONDAY + pd.Timedelta(minutes=30 * step)
        steady.step(time, {"living": 19 + np.sin(step / 5), "bedroom": 18 + step / 60}, table(time.floor("h")))

    restarted = controller("recurrent", memory=file)
    for kept, restored in zip(steady.policy.states, restarted.policy.states, strict=True):
        np.testing.assert_array_equal(restored, kept)
    assert len(controller("rule", memory=file)._steps) == 48, "another policy goes on from the steps alone"


@pytest.mark.parametrize("task", ["SixRoomHouse-v1", "SixRoomGrid-v1", "Office-v1"])
@pytest.mark.parametrize("policy", ["ppo", "recurrent", "dmpc", "thermostat"])
def test_the_controllers_of_other_tasks_heat_cold_rooms_more_than_warm_ones(task, policy):
    def watts(celsius):
        live = LiveController(policy, task=task, timezone="UTC")
        time = MONDAY + pd.Timedelta(hours=11)
        heat = live.step(
            time, dict.fromkeys(live.rooms, celsius), table(time), occupied=dict.fromkeys(live.rooms, True)
        )
        return sum(each.watts for each in heat.values())

    assert watts(17) > max(watts(23), 1000)


def test_it_follows_the_homes_clocks_through_both_changes_and_a_gap():
    live = controller("thermostat", settings={"early_start_hours": 0, "setback": 3})

    def heats_living_room(time):
        day = pd.Timestamp(time[:10], tz="UTC")
        forecast = pd.concat([table(day + pd.Timedelta(hours=hours)) for hours in (-6, 24)])
        return live.step(time, {"living": 18, "bedroom": 22}, forecast)

    assert heats_living_room("2026-03-27T15:45Z")["living"].share == 0  # 16:45 in winter
    assert heats_living_room("2026-03-30T15:15Z")["living"].share > 0  # 17:15 in summer
    seconds = []
    for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00"):
        heats_living_room(f"2026-10-25 {clock}")
        seconds.append(live._steps[-1].second)
    assert set(np.diff(seconds)) == {1800}


def test_within_a_step_it_repeats_its_answer_and_unknown_prices_are_filled_in():
    live = controller()
    first = live.step("2001-01-01 00:02", ROOMS, table(price=[0.3] * 12 + [np.nan] * 18))
    assert first == controller().step(MONDAY, ROOMS, table())
    assert live.step("2001-01-01 00:29", {"living": 10, "bedroom": 10}, table()) == first
    assert first["bedroom"].share > 0 and first["bedroom"].watts is None
    assert controller(usual_price=3).step(MONDAY, ROOMS, table(price=3.1)).keys() == first.keys()


@pytest.mark.parametrize(
    ("temperatures", "forecast", "message"),
    [
        ({"living": 20}, table(), "'bedroom' is missing"),
        (ROOMS | {"bedroom": np.nan}, table(), "'bedroom' is missing"),
        (ROOMS | {"bedroom": "unavailable"}, table(), "not a number"),
        (ROOMS | {"bedrom": 20}, table(), "Did you mean 'bedroom'"),
        (ROOMS | {"living": 68}, table(), "'living' is 68. It looks like °F"),
        (ROOMS | {"living": 293}, table(), "kelvin"),
        (ROOMS | {"living": (20, "2000-12-31 21:00")}, table(), "stale: it was read 180 minutes ago"),
        (ROOMS | {"living": (20, "2001-01-01 05:00")}, table(), "time zone"),
        ([20, 20], table(), "must map each room"),
        (ROOMS, table(MONDAY - pd.Timedelta("1D")), "stale or too short"),
        (ROOMS, table(MONDAY + pd.Timedelta("5h")), "must cover the present"),
        (ROOMS, table(temperature=[2] * 5 + [np.nan] * 9 + [2] * 16), "missing for 10 hours"),
        (ROOMS, table().drop(columns="ghi"), "no column 'ghi'"),
        (ROOMS, table().reset_index(drop=True), "needs rows with times"),
        (ROOMS, pd.concat([table(), table()]), "same time"),
        (ROOMS, table(temperature=35.6), "looks like °F"),
        (ROOMS, table(temperature=275.0), "kelvin"),
        (ROOMS, table(price=30.0), "not cents"),
        (ROOMS, table(price="dear"), "not a number"),
        (ROOMS, table(ghi=0.4), "kW/m²"),
        (ROOMS, table(ghi=7e5), "W/m²"),
        (ROOMS, table(ghi=100.0), "latitude="),
        (ROOMS, "forecast.csv", "DataFrame"),
    ],
)
def test_a_bad_reading_is_named_and_changes_nothing(temperatures, forecast, message):
    live = controller()
    with pytest.raises(ReadingError, match=message):
        live.step(MONDAY, temperatures, forecast)
    assert live.step(MONDAY, ROOMS, table()) == controller().step(MONDAY, ROOMS, table())


def test_an_earlier_time_is_refused_and_a_stuck_sensor_is_named():
    live = controller("thermostat")
    with pytest.warns(UserWarning, match="'bedroom' has not changed for 24 hours"):
        for step in range(48):
            time = MONDAY + pd.Timedelta(minutes=30 * step)
            live.step(time, {"living": 19 + step % 2, "bedroom": 19}, table(time.floor("h")))
    with pytest.raises(ReadingError, match="is stale"):
        live.step(MONDAY, ROOMS, table())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"programme": None}, "which rooms"),
        ({"programme": {"living": {"weekday": [(6.5, 8)]}}}, r"programme\.living\.weekday"),
        ({"programme": {"living": {"comfort_band": (68, 75)}}}, "in °C"),
        ({"programme": {"lounge": {}}, "building": COTTAGE}, "Unknown room"),
        ({"policy": "informed"}, "true building"),
        ({"task": "SixRoom-v0"}, "Use Homes-v1"),
        ({"latitude": 50}, "both latitude and longitude"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        LiveController(**{"policy": "rule", "programme": {"living": {}}, "timezone": "UTC", **arguments})


def test_a_memory_of_other_rooms_or_a_damaged_one_is_refused_and_kept(tmp_path):
    file = tmp_path / "memory.npz"
    controller(memory=file).step(MONDAY, ROOMS, table())
    whole = file.read_bytes()
    with pytest.raises(ValueError, match="other rooms"):
        LiveController("rule", {"hall": {}}, timezone="UTC", memory=file)
    listing = whole.index(b"PK\x01\x02")  # of the first member, whose flags and method follow
    relabelled = [whole[: listing + place] + b"\x21" + whole[listing + place + 1 :] for place in (8, 10)]
    for damaged in (b"", whole[:200], whole[:900] + b"x" * 50 + whole[950:], *relabelled):
        file.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            controller(memory=file)
        assert file.read_bytes() == damaged
