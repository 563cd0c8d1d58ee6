"""The homes that Homes-v0 draws, beside TABULA's: their heat losses and annual demands, by age class.

python benchmarks/home_stock.py tabula.csv
"""

import runpy
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from building_env import make_task
from building_env.model.building import Building
from building_env.model.demand import ideal_loads
from building_env.model.network import Network
from building_env.model.summary import summarise, with_band
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.homes import described
from building_env.tasks.episodes.stock import stock, survey
from building_env.weather.climates import load_climate

CLIMATE = "sterling"  # whose degree days lie nearest to those of TABULA's houses
INDOORS = 20.0  # °C, as TABULA takes them
HEATING_LIMIT = 12.0


def drawn_homes(count: int) -> list[tuple[str, Building]]:
    task = make_task("Homes-v0")
    draws = Draws(2 * np.arange(count, dtype=np.uint64))
    assert task.generator.homes
    surveyed = survey(draws, np.zeros(count, np.bool_))
    homes = task.generator.homes.homes(task.scenario, draws, surveyed, np.full(count, -12.0))
    return [(list(stock())[age], described(task.building, homes, at)) for at, age in enumerate(surveyed.age_class)]


def compared(path: str, count: int) -> Any:
    """For each house of both kinds: W/K and annual kWh, each for a m² of floor."""
    weather = load_climate(CLIMATE)
    daily = weather.step_temperature(1.0).reshape(-1, 24).mean(axis=1)
    degree_days = (INDOORS - daily[daily < HEATING_LIMIT]).sum()
    houses = runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "make_stock.py"))["houses"](path)
    demand = houses.q_h_nd * degree_days / (houses.HeatingDays * (INDOORS - houses.Theta_e))
    loss = houses.h_Transmission + houses.h_Ventilation
    rows = [("TABULA", *each) for each in zip(houses.age_class, loss, demand, demand / houses.F_red_temp, strict=True)]
    for age, home in drawn_homes(count):
        area = sum(room.area or 0 for room in home.rooms)
        network = Network(with_band(home, (INDOORS, 100.0)))
        heating = ideal_loads(network, weather, np.ones(network.rooms, np.bool_))[:, 0].sum() / 1000 / area
        rows.append(("drawn", age, summarise(home, -10, 30)["heat_loss"] / area, np.nan, heating))
    return pd.DataFrame(rows, columns=["kind", "age", "loss", "with_setback", "demand"])


def main(path: str) -> None:
    table = compared(path, 250)

    def spread(values: Any, digits: int) -> str:
        low, middle, high = (f"{each:.{digits}f}" for each in values.quantile([0.25, 0.5, 0.75]))
        return f"{middle} ({low} to {high})"

    print("| Built | Loss, drawn | Loss, TABULA | Demand, drawn | Demand, TABULA | The same without its setback |")
    print("|---|--:|--:|--:|--:|--:|")
    for age in stock():
        drawn, real = (table[(table.age == age) & (table.kind == kind)] for kind in ("drawn", "TABULA"))
        cells = [
            spread(drawn.loss, 2),
            spread(real.loss, 2),
            *(spread(each, 0) for each in (drawn.demand, real.with_setback, real.demand)),
        ]
        print(f"| {age} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:] or sys.exit(__doc__))
