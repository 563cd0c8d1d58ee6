"""Run ASHRAE 140's cases 600, 900, 600FF and 900FF for a year, through the step that the environments use.

python benchmarks/ashrae140.py 725650TYCST.epw [--energyplus FOLDER] [--plot FILE]
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from building_env import make_task, read_building, read_weather
from building_env.arrays import Floats
from building_env.engine.batch import Batch
from building_env.model.building import Building
from building_env.tasks.clock import Clock
from building_env.tasks.definition import Task
from building_env.tasks.episodes import BandCentres, Generator, RecordedWeather
from building_env.weather import Weather

BUILDINGS = Path(__file__).parents[1] / "examples" / "buildings" / "ashrae140"
CASES = ("600", "900", "600FF", "900FF")
DENVER_MEAN = 10.875  # °C, by which the standard's weather is recognised
PLOTTED_WEEK = slice(31 * 24, 38 * 24)  # the hours of 1 to 7 February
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


def one_room_task(building: Building, weather: Weather, step_minutes: int) -> Task:
    """A task whose one episode runs the building through all of the weather, with power as its action."""
    clock = Clock(step_minutes, weather.days * 24 * 60 // step_minutes)
    generator = Generator(RecordedWeather((weather,), warm_up=True), BandCentres(), start=None)
    return replace(make_task("SixRoom-v0"), building=building, clock=clock, generator=generator, control="power")


def simulate(building: Building, weather: Weather, step_minutes: int = 6) -> Hours:
    """One room under an ideal thermostat: each step gets the constant power that ends it within the comfort band."""
    task = one_room_task(building, weather, step_minutes)
    clock = task.clock
    batch = Batch(task, 1)
    batch.reset(seeds=[0])
    memory = batch.memory
    state = memory.temperature

    def action_for(power: float) -> Any:
        return task.actuator.action(np.array([power]))

    def trial(power: float) -> float:
        """Where a step would end. It is then taken back."""
        before = state.copy()
        batch.step(action_for(power), False)
        end = state.item(0)
        state[:] = before
        memory.step[0] -= 1
        return float(end)

    low, high = building.rooms[0].comfort_band
    most_power = task.actuator.high[0]
    # The step is linear in the power. A free-floating room has none.
    kelvin_per_watt = (trial(most_power) - trial(0)) / most_power if most_power else np.inf

    def ideal_power() -> float:
        if not most_power:
            return 0.0
        free_end = trial(0)
        wanted_end = min(max(free_end, low), high)
        return float((wanted_end - free_end) / kelvin_per_watt)

    ends = np.full(clock.steps + 1, state.item(0))
    heat_kwh = np.zeros(clock.steps)
    for step in range(clock.steps):
        action = action_for(ideal_power())
        if abs(action[0]) == 1:
            raise ValueError(f"The equipment of {building.name} is too small for an ideal thermostat.")
        batch.step(action, False)
        ends[step + 1] = state.item(0)
        heat_kwh[step] = memory.heat.item(0)

    def hourly(by_step: Floats) -> Floats:
        return np.asarray(by_step.reshape(-1, clock.steps_per_hour).mean(axis=1))

    power = 1000 * heat_kwh / clock.step_hours
    return Hours(
        temperature=hourly((ends[:-1] + ends[1:]) / 2),
        heating=hourly(power.clip(min=0)),
        cooling=hourly((-power).clip(min=0)),
    )


def figures(years: dict[str, Hours]) -> dict[str, float]:
    """The figures that RANGES names, from each case's year."""
    by_name = {}
    for case, year in years.items():
        by_name[f"{case} minimum, °C"] = year.temperature.min()
        by_name[f"{case} maximum, °C"] = year.temperature.max()
        by_name[f"{case} mean, °C"] = year.temperature.mean()
        for service, power in (("heating", year.heating), ("cooling", year.cooling)):
            by_name[f"{case} {service}, MWh"] = power.sum() / 1e6
            by_name[f"{case} peak {service}, kW"] = power.max() / 1e3
    return {name: float(by_name[name]) for name in RANGES}


def read_energyplus(folder: Path) -> dict[str, Hours]:
    """Each case's year as EnergyPlus gave it."""
    years = {}
    for case in CASES:
        table = np.genfromtxt(folder / f"case{case}_hourly.csv", delimiter=",", names=True)
        years[case] = Hours(table["t_zone_c"], table["heat_w"], table["cool_w"])
    return years


def hourly_errors(ours: Hours, theirs: Hours) -> tuple[Floats, Floats]:
    """The errors in the air's temperature, and in heating less cooling."""
    in_temperature = ours.temperature - theirs.temperature
    in_load = ours.heating - ours.cooling - theirs.heating + theirs.cooling
    return in_temperature, in_load


def outside_by(value: float, low: float, high: float, is_temperature: bool) -> str:
    """How far a figure lies from its range: in K for a temperature, and otherwise in %."""
    nearest = min(max(value, low), high)
    if nearest == value:
        return "inside"
    if is_temperature:
        return f"{value - nearest:+.2f} K"
    return f"{100 * (value / nearest - 1):+.1f} %"


def print_figures(ours: dict[str, float], theirs: dict[str, float]) -> None:
    print("| figure | building-env | reference range | outside by | EnergyPlus |")
    print("|---|---|---|---|---|")
    for name, (low, high) in RANGES.items():
        is_temperature = name.endswith("°C")
        digits = 1 if is_temperature else 3
        cells = [
            f"{ours[name]:.{digits}f}",
            f"{low:.{digits}f} to {high:.{digits}f}",
            outside_by(ours[name], low, high, is_temperature),
            f"{theirs[name]:.{digits}f}" if theirs else "not given",
        ]
        print(f"| {name} | {' | '.join(cells)} |")


def error_cells(error: Floats, digits: int) -> list[str]:
    """The root mean square, the mean and the largest size of an error."""
    values = [np.sqrt(np.mean(error**2)), error.mean(), np.abs(error).max()]
    return [f"{value:.{digits}f}" for value in values]


def print_errors(ours: dict[str, Hours], theirs: dict[str, Hours]) -> None:
    print("\n| case | air, K: RMS | mean | largest | load, W: RMS | mean | largest |")
    print("|---|---|---|---|---|---|---|")
    for case in CASES:
        in_temperature, in_load = hourly_errors(ours[case], theirs[case])
        cells = error_cells(in_temperature, digits=2) + error_cells(in_load, digits=0)
        print(f"| {case} | {' | '.join(cells)} |")


def plot(ours: dict[str, Hours], theirs: dict[str, Hours], path: Path) -> None:
    """Save a picture of a week: the air of the free-floating cases, and the loads of the others."""
    from matplotlib.figure import Figure

    figure = Figure((9, 5), dpi=90, layout="constrained")
    day_of_month = 1 + (np.arange(7 * 24) + 0.5) / 24
    for case, axes in zip(CASES, figure.subplots(2, 2, sharex=True).flat, strict=True):
        free_floating = "FF" in case
        for label, years, line in (("EnergyPlus", theirs, "k-"), ("building-env", ours, "C1--")):
            if case in years:
                year = years[case]
                values = year.temperature if free_floating else (year.heating - year.cooling) / 1000
                axes.plot(day_of_month, values[PLOTTED_WEEK], line, label=label, linewidth=1.2)
        axes.set(title=f"Case {case}", ylabel="air, °C" if free_floating else "heating less cooling, kW")

    figure.supxlabel("day of February", size="medium")
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=2, frameon=False)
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
        if weather.days != 365 or abs(weather.temperature.mean() - DENVER_MEAN) > 0.01:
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
