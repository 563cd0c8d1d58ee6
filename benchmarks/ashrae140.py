"""Run ASHRAE 140's cases 600, 900, 600FF and 900FF for a year, through the step that the environments use.

python benchmarks/ashrae140.py 725650TYCST.epw [--energyplus FOLDER] [--plot FILE]
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from building_env import make_task, read_building, read_weather
from building_env.arrays import Floats
from building_env.engine.batch import Batch
from building_env.model.building import Building
from building_env.tasks.clock import Clock
from building_env.tasks.episodes import BandCentres, Generator, RecordedWeather
from building_env.weather import Weather

BUILDINGS = Path(__file__).parents[1] / "examples" / "buildings" / "ashrae140"
CASES = ("600", "900", "600FF", "900FF")
# The least and the most that the six reference programs give, in Annex B8 of the 2020 edition.
RANGES = {
    "600 heating, MWh": (3.993, 4.504),
    "600 cooling, MWh": (5.432, 6.162),
    "900 heating, MWh": (1.379, 1.814),
    "900 cooling, MWh": (2.267, 2.714),
    "600FF minimum, °C": (-13.8, -9.9),
    "600FF maximum, °C": (62.4, 68.4),
    "600FF mean, °C": (24.3, 26.1),
    "900FF minimum, °C": (0.6, 2.2),
    "900FF maximum, °C": (43.3, 46.0),
    "900FF mean, °C": (24.5, 25.7),
    "600 peak heating, kW": (3.020, 3.359),
    "600 peak cooling, kW": (5.422, 6.481),
    "900 peak heating, kW": (2.443, 2.778),
    "900 peak cooling, kW": (2.556, 3.376),
}


class Hours(NamedTuple):
    """Hourly means, in °C and W."""

    temperature: Floats
    heating: Floats
    cooling: Floats


def simulate(building: Building, weather: Weather, step_minutes: int = 6) -> Hours:
    """One room under an ideal thermostat: each step gets the constant power that ends it within the comfort band."""
    clock = Clock(step_minutes, weather.days * 24 * 60 // step_minutes)
    generator = Generator(RecordedWeather((weather,), warm_up=True), BandCentres(), start=None)
    task = replace(make_task("SixRoom-v0"), building=building, clock=clock, generator=generator, control="power")
    batch = Batch(task, 1)
    low, high = building.rooms[0].comfort_band
    batch.reset(seeds=[0])
    memory = batch.memory
    state = batch.memory.temperature

    def trial(power: float) -> float:
        """Where a step would end. It is then taken back."""
        before = state.copy()
        batch.step(task.actuator.action(np.array([power])), False)
        end = state.item(0)
        state[:] = before
        memory.step[0] -= 1
        return end

    most = task.actuator.high[0]
    kelvin_per_watt = (trial(most) - trial(0)) / most if most else np.inf  # the step is linear in the power
    ends = np.full(clock.steps + 1, state.item(0))
    heat_kwh = np.zeros(clock.steps)
    for step in range(clock.steps):
        free = trial(0) if most else low
        action = task.actuator.action(np.array([(min(max(free, low), high) - free) / kelvin_per_watt]))
        if abs(action[0]) == 1:
            raise ValueError(f"The equipment of {building.name} is too small for an ideal thermostat.")
        batch.step(action, False)
        ends[step + 1] = state.item(0)
        heat_kwh[step] = memory.heat.item(0)
    power = 1000 * heat_kwh / clock.step_hours
    by_step = ((ends[:-1] + ends[1:]) / 2, power.clip(min=0), (-power).clip(min=0))
    return Hours(*(values.reshape(-1, clock.steps_per_hour).mean(axis=1) for values in by_step))


def figures(years: dict[str, Hours]) -> dict[str, float]:
    found = {}
    for case, year in years.items():
        for name, statistic in (("minimum", np.min), ("maximum", np.max), ("mean", np.mean)):
            found[f"{case} {name}, °C"] = statistic(year.temperature)
        for name, power in (("heating", year.heating), ("cooling", year.cooling)):
            found |= {f"{case} {name}, MWh": power.sum() / 1e6, f"{case} peak {name}, kW": power.max() / 1e3}
    return {name: float(found[name]) for name in RANGES}


def read_energyplus(folder: Path) -> dict[str, Hours]:
    tables = {case: np.genfromtxt(folder / f"case{case}_hourly.csv", delimiter=",", names=True) for case in CASES}
    return {case: Hours(table["t_zone_c"], table["heat_w"], table["cool_w"]) for case, table in tables.items()}


def hourly_errors(ours: Hours, theirs: Hours) -> tuple[Floats, Floats]:
    """In air temperature, and in heating less cooling."""
    return ours.temperature - theirs.temperature, ours.heating - ours.cooling - theirs.heating + theirs.cooling


def print_figures(ours: dict[str, float], theirs: dict[str, float]) -> None:
    print("| figure | building-env | reference range | outside by | EnergyPlus |\n|---|---|---|---|---|")
    for name, (low, high) in RANGES.items():
        digits = 1 if name.endswith("°C") else 3
        nearest = min(max(ours[name], low), high)
        miss = f"{ours[name] - nearest:+.2f} K" if digits == 1 else f"{100 * (ours[name] / nearest - 1):+.1f} %"
        cells = [f"{ours[name]:.{digits}f}", f"{low:.{digits}f} to {high:.{digits}f}"]
        cells += ["inside" if nearest == ours[name] else miss, f"{theirs[name]:.{digits}f}" if theirs else "not given"]
        print(f"| {name} | {' | '.join(cells)} |")


def print_errors(ours: dict[str, Hours], theirs: dict[str, Hours]) -> None:
    print("\n| case | air, K: RMS | mean | largest | load, W: RMS | mean | largest |\n|---|---|---|---|---|---|---|")
    for case in CASES:
        cells = [
            f"{value:.{digits}f}"
            for error, digits in zip(hourly_errors(ours[case], theirs[case]), (2, 0), strict=True)
            for value in (np.sqrt(np.mean(error**2)), error.mean(), np.abs(error).max())
        ]
        print(f"| {case} | {' | '.join(cells)} |")


def plot(ours: dict[str, Hours], theirs: dict[str, Hours], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 5), 90, layout="constrained")
    week = slice(31 * 24, 38 * 24)
    for case, axes in zip(CASES, figure.subplots(2, 2, sharex=True).flat, strict=True):
        for label, years, line in (("EnergyPlus", theirs, "k-"), ("building-env", ours, "C1--")):
            if year := years.get(case):
                values = year.temperature if "FF" in case else (year.heating - year.cooling) / 1000
                axes.plot(1 + (np.arange(168) + 0.5) / 24, values[week], line, label=label, linewidth=1.2)
        axes.set(title=f"Case {case}", ylabel="air, °C" if "FF" in case else "heating less cooling, kW")
    figure.supxlabel("day of February", size="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weather", type=Path, help="the standard's Denver weather, 725650TYCST.epw")
    parser.add_argument("--energyplus", type=Path, help="a folder that holds case600_hourly.csv and the other three")
    parser.add_argument("--plot", type=Path, help="where to save a picture of a week")
    parser.add_argument("--step-minutes", type=int, default=6, choices=(1, 2, 3, 6, 10, 15, 30, 60))
    arguments = parser.parse_args()
    try:
        weather = read_weather(arguments.weather)
        if weather.days != 365 or abs(weather.temperature.mean() - 10.875) > 0.01:
            raise ValueError(f"{arguments.weather} is not the Denver year that the reference results belong to.")
        theirs = read_energyplus(arguments.energyplus) if arguments.energyplus else {}
        buildings = {case: read_building(BUILDINGS / f"case{case}.toml") for case in CASES}
        ours = {case: simulate(building, weather, arguments.step_minutes) for case, building in buildings.items()}
        print_figures(figures(ours), figures(theirs) if theirs else {})
        if theirs:
            print_errors(ours, theirs)
        if arguments.plot:
            plot(ours, theirs, arguments.plot)
    except (ValueError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
