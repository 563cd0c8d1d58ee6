"""The houses that Homes-v1 draws, beside TABULA's: their heat losses and annual demands, by age class.

python benchmarks/home_stock.py tabula.csv
"""

import runpy
import sys
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

from building_env import true_building
from building_env.model.building import Building
from building_env.model.demand import ideal_loads
from building_env.model.network import Network
from building_env.model.summary import summarise, with_band
from building_env.tasks.episodes.stock import stock
from building_env.weather import Weather
from building_env.weather.climates import load_climate

CLIMATE = "sterling"  # whose degree days lie nearest to those of TABULA's houses
INDOORS = 20.0  # °C, as TABULA takes them
HEATING_LIMIT = 12.0  # °C; a day whose mean is lower counts towards the degree days
HOMES = 400
MAKE_STOCK = Path(__file__).parents[1] / "scripts" / "make_stock.py"


class House(NamedTuple):
    """A row of the comparison. Its figures are for a m² of floor."""

    kind: str  # "TABULA" or "drawn"
    age: str
    loss: float  # W/K
    with_setback: float  # kWh a year, which only TABULA gives
    demand: float  # kWh a year, at a constant temperature


def drawn_houses(count: int) -> list[tuple[str, Building]]:
    """The terraced and detached houses among so many homes, each with the name of its age class.

    Walls to neighbours are left out, as TABULA leaves them out.
    """
    envs = gym.make_vec("Homes-v1", count)
    envs.reset(seed=0)
    houses = []
    for index in range(count):
        home = true_building(envs, index)
        kind, _, age = home.name.split(", ")
        inner_links = tuple(link for link in home.links if "neighbours" not in link.between)
        if kind != "Flat":
            houses.append((age, home.model_copy(update={"links": inner_links})))
    return houses


def tabula_houses(path: str, weather: Weather) -> list[House]:
    """TABULA's houses, with their demands scaled to this weather by degree days."""
    daily = weather.step_temperature(1.0).reshape(-1, 24).mean(axis=1)
    degree_days = (INDOORS - daily[daily < HEATING_LIMIT]).sum()
    table = runpy.run_path(str(MAKE_STOCK))["houses"](path)
    houses = []
    for row in table.to_dict("records"):
        own_degree_days = row["HeatingDays"] * (INDOORS - row["Theta_e"])
        with_setback = row["q_h_nd"] * degree_days / own_degree_days
        loss = row["h_Transmission"] + row["h_Ventilation"]
        houses.append(House("TABULA", row["age_class"], loss, with_setback, demand=with_setback / row["F_red_temp"]))
    return houses


def drawn_house(age: str, home: Building, weather: Weather) -> House:
    """A drawn home's figures, with all its rooms heated to INDOORS and none cooled."""
    area = sum(room.area or 0 for room in home.rooms)
    network = Network(with_band(home, (INDOORS, 100.0)))
    heating = ideal_loads(network, weather, np.ones(network.rooms, np.bool_))[:, 0]
    loss = summarise(home, -10, 30)["heat_loss"]  # which does not depend on those design temperatures
    return House("drawn", age, loss / area, with_setback=np.nan, demand=heating.sum() / 1000 / area)


def compared(path: str, drawn: list[tuple[str, Building]]) -> Any:
    """A data frame with the fields of `House`, for TABULA's houses and for drawn ones with their age classes."""
    weather = load_climate(CLIMATE)
    houses = tabula_houses(path, weather)
    houses += [drawn_house(age, home, weather) for age, home in drawn]
    return pd.DataFrame(houses)


def spread(values: Any, digits: int) -> str:
    """The median, with the quartiles in brackets."""
    low, middle, high = values.quantile([0.25, 0.5, 0.75])
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def main(path: str) -> None:
    table = compared(path, drawn_houses(HOMES))
    print("| Built | Loss, drawn | Loss, TABULA | Demand, drawn | Demand, TABULA | The same without its setback |")
    print("|---|--:|--:|--:|--:|--:|")
    for age in stock():
        of_age = table[table.age == age]
        drawn = of_age[of_age.kind == "drawn"]
        real = of_age[of_age.kind == "TABULA"]
        cells = [
            spread(drawn.loss, digits=2),
            spread(real.loss, digits=2),
            spread(drawn.demand, digits=0),
            spread(real.with_setback, digits=0),
            spread(real.demand, digits=0),
        ]
        print(f"| {age} | {' | '.join(cells)} |")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
