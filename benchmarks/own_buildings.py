"""The shipped `recurrent` of Homes-v1 on buildings that no training episode resembles, beside `rule` and `cmpc`.

    python benchmarks/own_buildings.py network [--episodes 8] [--split test] [--log LOG.csv] [--policy FILE]
    python benchmarks/own_buildings.py engine [--episodes 8]

`rule` and `cmpc` are given each building's true model, and `recurrent` nothing of it. Both commands need the
`energyplus` extra. `--log` adds a house that is fitted to measurements of your own.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from building_env import make_task, read_building
from building_env.energyplus import import_model
from building_env.fitting import fit_building
from building_env.leaderboard import rollout
from building_env.model.building import Building
from building_env.weather.climates import load_climate

TASK = "Homes-v1"
EXAMPLES = Path(__file__).parents[1] / "examples" / "buildings"
DRAWN_ROOMS = (1, 2, 5, 9, 12)


def imported_house() -> Building:
    return import_model(EXAMPLES / "semi_detached.idf", check=False).building


def fitted_house() -> Building:
    """The cottage, as `fit` finds it in three weeks of its thermostat's log."""
    cottage = read_building(EXAMPLES / "cottage.toml")
    options = {"building": cottage, "weather": "chicago", "start": "01-01", "days": 21, "split": "train"}
    run = rollout("thermostat", "SixRoomHouse-v1", **options)
    steps = run.to_frame()
    sensors = run.task.layout.decode(run.trace["observation"][:-1])
    per_hour = run.task.clock.steps_per_hour

    log = pd.DataFrame({"time": steps["time"], "outdoor": sensors["outdoor+0h"][:, 0]})
    log["ghi"] = np.repeat(load_climate("chicago").ghi, per_hour)[: len(log)]
    for index, room in enumerate(cottage.rooms):
        log[f"temperature.{room.name}"] = sensors["temperature"][:, index]
        if room.equipment:
            log[f"heat.{room.name}"] = 1000 * per_hour * steps[f"heat_kwh.{room.name}"]
    return fit_building(log, latitude=42).building


def row_of_rooms(count: int) -> Building:
    """So many rooms side by side, whose sizes, masses, heaters, bands and hours are mixed at random."""
    chance = np.random.default_rng(count)
    contents: dict[str, Any] = {"format_version": 1, "rooms": [], "walls": [], "windows": [], "schedules": {}}
    u_value = chance.uniform(0.2, 1.2)
    for index in range(count):
        name = f"room {index + 1}"
        area = chance.uniform(8, 40)
        low = chance.uniform(18, 22)
        first_hour = chance.integers(24)
        contents["schedules"][name] = {"weekday": (np.roll(np.arange(24), first_hour) < chance.integers(3, 25)) * 1.0}
        emitter = chance.choice(["air", "radiator", "floor"] if u_value < 0.6 else ["air", "radiator"])
        heating = area * (1.5 * u_value + 1) * chance.uniform(35, 60)
        room = {"name": name, "area": area, "air_changes": 0.6, "gain": 3 * area, "comfort_band": (low, 25.0)}
        room |= {"mass": str(chance.choice(["light", "medium", "heavy"])), "occupancy": name, "occupant_gain": 90}
        contents["rooms"].append(room | {"equipment": {"heating": heating, "emitter": str(emitter)}})
        contents["walls"].append({"room": name, "area": 1.5 * area, "u_value": u_value})
        if index:
            contents["walls"].append({"room": name, "area": 10, "u_value": 1.8, "to": f"room {index}"})
        contents["windows"].append({"room": name, "area": area / 7, "u_value": 1.6, "azimuth": 90.0 * (index % 4)})
    contents["schedules"] = {name: {"weekday": day["weekday"].tolist()} for name, day in contents["schedules"].items()}
    if count % 2:
        contents["heat_pump"] = {"heating_cop": 4.4, "cooling_cop": 3.0, "follows_lift": True}
    return Building.model_validate(contents)


def buildings(log: Path | None) -> Iterator[tuple[str, Building]]:
    for file in [
        *sorted(EXAMPLES.glob("*.toml")),
        EXAMPLES / "ashrae140/case600.toml",
        EXAMPLES / "ashrae140/case900.toml",
    ]:
        yield f"`{file.name}`", read_building(file)
    yield "The house of SixRoomHouse-v1", make_task("SixRoomHouse-v1").building
    yield "The office of Office-v1, imported", make_task("Office-v1").building
    yield "`semi_detached.idf`, imported", imported_house()
    yield "The cottage, fitted to its log", fitted_house()
    if log:
        yield f"A house fitted to `{log.name}`", fit_building(log).building
    for count in DRAWN_ROOMS:
        yield "A row of mixed rooms", row_of_rooms(count)


def mean_cost(policy: str, episodes: int, **options: Any) -> float:
    return float(np.mean([rollout(policy, TASK, seed, **options).cost for seed in range(episodes)]))


def print_row(name: str, rooms: int, policy: str, episodes: int, **options: Any) -> None:
    rule, mpc, learned = (mean_cost(each, episodes, **options) for each in ("rule", "cmpc", policy))
    gaps = [f"{100 * (learned / rival - 1):+.1f} %".replace("-", "−") for rival in (rule, mpc)]
    print(f"| {name} | {rooms} | {rule:.1f} | {mpc:.1f} | {learned:.1f} | {' | '.join(gaps)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["network", "engine"])
    parser.add_argument("--episodes", type=int, default=8)
    parser.add_argument("--split", default="test")
    parser.add_argument("--log", type=Path)
    parser.add_argument("--policy", default="recurrent")
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    print("| Building | Rooms | `rule` | `cmpc` | `recurrent` | Against `rule` | Against `cmpc` |")
    print("|---|" + "--:|" * 6)
    if given.what == "network":
        for name, building in buildings(given.log):
            print_row(name, len(building.rooms), given.policy, given.episodes, building=building, split=given.split)
        return
    house = imported_house()
    for simulator in ("network", "energyplus"):
        options = {"building": house, "split": given.split, "simulator": simulator}
        print_row(f"On the {simulator}", len(house.rooms), given.policy, given.episodes, **options)


if __name__ == "__main__":
    main()
