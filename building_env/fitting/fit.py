"""Fitting a building to a log, and saying how far to trust it."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from building_env.arrays import Bools, Floats, Ints
from building_env.fitting.arx import arx_forecasts
from building_env.fitting.estimation import Estimate, estimate
from building_env.fitting.forecasting import LEAD_HOURS, Forecasts
from building_env.fitting.log import Log, read_log
from building_env.fitting.parameters import Parameters, system_of
from building_env.model.building import Building
from building_env.model.building_writer import write_building
from building_env.weather.days import DAY_SECONDS
from building_env.weather.readers.readings import ASSUMED_LATITUDE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEADY_HEAT = 0.05  # of its mean: a heater whose spread is less never changes
_TOGETHER = 0.15  # K: the spread of two rooms' hourly difference, below which they move as one
_VAGUE = 0.2  # of the heat loss
_NEAR_PERSISTENCE = 0.9  # of its error: a fit that misses by more is hardly better
_MOST_PAIRS = 5  # of rooms that a warning names
_FEWEST_FITTED_ORIGINS = 48  # there is one in each hour
_FEWEST_HELD_OUT_ORIGINS = 24
_NUDGE = 1e-5  # of a parameter, to find a slope
_SPREADS_FOR_95 = 1.96  # standard deviations to either side of a normal distribution's middle


@dataclass(frozen=True)
class Fit:
    """A building that was fitted to a log's first two thirds, and its forecasts of the last.

    Attributes:
        building: The fitted building.
        log: The measurements, after their repairs.
        heat_loss_w_k: The W/K that keep the heated rooms above outdoors and the boundaries, while other rooms float.
        heat_loss_outdoors_w_k: The part of that which goes to outdoors, in W/K.
        heat_loss_interval: The low and the high end of the heat loss's 95 % interval, in W/K.
        errors: For "network", "arx" and "persistence", the mean absolute error in K of the held-out forecasts at each
            lead from 1 to 24 hours. It is NaN for a lead at which nothing was measured.
        maes: The same errors over all leads, in K.
        warnings: What the log cannot tell, in sentences.
        origins: The log's steps at which the held-out forecasts start.
        forecasts: The network's forecasts in °C, origin by lead by room.
    """

    building: Building = field(repr=False)
    log: Log = field(repr=False)
    heat_loss_w_k: float
    heat_loss_outdoors_w_k: float
    heat_loss_interval: tuple[float, float]
    errors: dict[str, Floats] = field(repr=False)
    maes: dict[str, float]
    warnings: list[str]
    origins: Ints = field(repr=False)
    forecasts: Floats = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """Give the fit's figures.

        Returns:
            The log's rooms, length and step, the held-out errors in K, the heat loss in W/K, and the repairs and
            warnings. All are values that JSON can hold.
        """
        return {
            "rooms": self.log.rooms,
            "days": len(self.log.times) * self.log.step_seconds / DAY_SECONDS,
            "step_minutes": self.log.step_seconds // 60,
            "held_out_from": str(self.log.times[self.origins[0]].astype("datetime64[m]")),
            "held_out_mae_k": self.maes["network"],
            "arx_mae_k": self.maes["arx"],
            "persistence_mae_k": self.maes["persistence"],
            "mae_k_by_lead_hour": {name: _with_none_for_nan(by_lead) for name, by_lead in self.errors.items()},
            "heat_loss_w_k": self.heat_loss_w_k,
            "heat_loss_outdoors_w_k": self.heat_loss_outdoors_w_k,
            "heat_loss_interval_w_k": list(self.heat_loss_interval),
            "repairs": self.log.repairs,
            "warnings": self.warnings,
        }

    def findings(self) -> list[str]:
        """Put the main figures into words.

        Returns:
            A line on the heat loss, and a line on the errors of the held-out forecasts.
        """
        low, high = self.heat_loss_interval
        on_loss = f"Heat loss: {self.heat_loss_w_k:,.1f} W/K, with a 95 % interval from {low:,.1f} to {high:,.1f}."
        if self.log.boundaries:
            on_loss += f" Of that, {self.heat_loss_outdoors_w_k:,.1f} goes to outdoors."
        on_errors = (
            f"Mean error of forecasts 1 to {LEAD_HOURS} hours ahead, on the held-out third: "
            f"{self.maes['network']:.2f} K, beside {self.maes['arx']:.2f} for an ARX model and "
            f"{self.maes['persistence']:.2f} for persistence."
        )
        return [on_loss, on_errors]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the building file, with the findings and the warnings at its top.

        Args:
            path: The TOML file to write.
        """
        heading = [
            f"Fitted to {self.log.name}. Capacities are in J/K, conductances in W/K, gains in W and areas in m².",
            "A window's area is that of a clear opening. Its loss is part of its room's. The comfort bands are "
            "the default ones.",
        ]
        heading += self.findings()
        heading += [f"Warning: {warning}" for warning in self.warnings]
        write_building(self.building, path, heading)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the errors by lead, and the held-out forecasts beside the measurements.

        Args:
            path: A file to save the picture in, if it is to be saved.

        Returns:
            The Matplotlib figure.
        """
        from building_env.fitting.plot import fit_figure
        from building_env.render.charts import save

        figure = fit_figure(self.log, self.errors, self.maes, self.origins, self.forecasts)
        if path is not None:
            save(figure, Path(path).expanduser())
        return figure


def fit_building(
    log: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
    latitude: float = ASSUMED_LATITUDE,
    progress: Callable[[int, int], object] | None = None,
) -> Fit:
    """Fit a thermal network to measurements, and warn of each repair and of what the log cannot tell.

    Args:
        log: A pandas DataFrame, the path of a CSV file, or a `Log`.
        columns: The headings of the log's columns, as for `read_log`. This and the next two do not apply to a `Log`.
        units: Their units, as for `read_log`.
        timezone: The time zone of stamps that name none, as for `read_log`.
        latitude: The latitude in degrees north, which places the sun on the walls.
        progress: A function that is called with the iterations done, and the most that there can be.

    Returns:
        The building that fits the log's first two thirds, and how well it forecasts the last third.

    Raises:
        ValueError: If the log cannot be read or has too few whole readings, or the latitude is impossible.
    """
    if isinstance(latitude, bool) or not isinstance(latitude, int | float) or not abs(latitude) <= 90:
        raise ValueError(f"latitude must be a number from -90 to 90, not {latitude!r}.")
    if not isinstance(log, Log):
        log = read_log(log, columns=columns, units=units, timezone=timezone)

    forecasts = Forecasts(log, latitude)
    steps = len(log.times)
    end = 2 * steps // 3
    leads = log.steps_per_hour * np.arange(1, LEAD_HOURS + 1)
    origins = forecasts.origins(end, steps)
    measured, counts = forecasts.targets(origins, leads, steps)
    fitted_origins = forecasts.origins(0, end)
    if len(fitted_origins) < _FEWEST_FITTED_ORIGINS or len(origins) < _FEWEST_HELD_OUT_ORIGINS or not counts.any():
        raise ValueError(
            f"{log.name}: a fit needs at least 3 days with all their readings in the log's first two thirds, and 1 in "
            "its last. Cut off the part with the long gaps."
        )

    parameters = Parameters(forecasts, end)
    with threadpool_limits(1):  # the matrices are small, and the result is then the same on any number of cores
        best = estimate(forecasts, parameters, end, progress or (lambda done, total: None))
        building = parameters.building(best.vector, f"Fitted to {log.name}")
        predicted = {
            "network": forecasts.of(system_of(building, forecasts), origins, leads),
            "arx": arx_forecasts(forecasts, end, origins, leads),
            "persistence": forecasts.air[origins, None],
        }
    errors, maes = _mean_errors(predicted, measured, counts)
    loss = parameters.heat_loss(best.vector)
    low, high = _heat_loss_interval(parameters, best)

    doubts = _doubts(log, forecasts.air[:end], maes, vagueness=high / loss.total - 1)
    for repair in log.repairs:
        warnings.warn(f"{log.name}: {repair}.", stacklevel=2)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)

    return Fit(
        building=building,
        log=log,
        heat_loss_w_k=loss.total,
        heat_loss_outdoors_w_k=loss.outdoors,
        heat_loss_interval=(low, high),
        errors=errors,
        maes=maes,
        warnings=doubts,
        origins=origins,
        forecasts=predicted["network"],
    )


def _with_none_for_nan(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _mean_errors(
    predicted: dict[str, Floats], measured: Floats, counts: Bools
) -> tuple[dict[str, Floats], dict[str, float]]:
    """Each model's mean absolute error at each lead, and over all leads. The arrays run origin by lead by room."""
    count_by_lead = counts.sum(axis=(0, 2))
    divisors = np.where(count_by_lead > 0, count_by_lead, np.nan)
    by_lead = {}
    overall = {}
    for name, temperatures in predicted.items():
        sums = np.sum(np.abs(temperatures - measured) * counts, axis=(0, 2))
        by_lead[name] = sums / divisors
        overall[name] = float(sums.sum() / counts.sum())
    return by_lead, overall


def _heat_loss_interval(parameters: Parameters, best: Estimate) -> tuple[float, float]:
    """The 95 % interval in W/K, from the spread that the parameters' covariance gives the loss's logarithm."""
    loss = parameters.heat_loss(best.vector).total
    nudged = np.array([parameters.heat_loss(best.vector + _NUDGE * axis).total for axis in np.eye(parameters.size)])
    slope = (nudged / loss - 1) / _NUDGE
    spread = np.sqrt(slope @ best.covariance @ slope)
    factor = float(np.exp(_SPREADS_FOR_95 * spread))
    return loss / factor, loss * factor


def _steadily_heated_rooms(log: Log, end: int) -> list[str]:
    """The rooms with a heater that hardly changes in the steps before `end`."""
    rooms = []
    for index, room in enumerate(log.rooms):
        heat = log.heat[:end, index]
        if log.peaks[index].any() and heat.std() <= _STEADY_HEAT * abs(heat.mean()):
            rooms.append(room)
    return rooms


def _pairs_that_move_together(log: Log, air: Floats) -> list[str]:
    """The pairs of rooms, as "a and b", whose hourly temperatures keep the same difference."""
    hours = len(air) // log.steps_per_hour
    by_hour = air[: hours * log.steps_per_hour].reshape(hours, log.steps_per_hour, len(log.rooms))
    hourly = by_hour.mean(axis=1)
    return [
        f"{log.rooms[first]} and {log.rooms[second]}"
        for first, second in combinations(range(len(log.rooms)), 2)
        if np.std(hourly[:, first] - hourly[:, second]) < _TOGETHER
    ]


def _boundaries_that_follow_the_weather(log: Log, end: int) -> list[str]:
    """The boundaries whose temperature, in the steps before `end`, is a straight line in the outdoor one."""
    weather = np.c_[np.ones(end), log.outdoor[:end]]
    names = []
    for name, temperature in log.boundaries.items():
        line = np.linalg.lstsq(weather, temperature[:end])[0]
        if np.std(temperature[:end] - weather @ line) < _TOGETHER:
            names.append(name)
    return names


def _doubts(log: Log, air: Floats, maes: dict[str, float], vagueness: float) -> list[str]:
    """What the log cannot tell, in sentences.

    `air` has the temperatures of the steps that were fitted. `vagueness` is the share by which the heat loss's interval
    reaches above it.
    """
    doubts = []
    if steady := _steadily_heated_rooms(log, len(air)):
        doubts.append(
            f"The heater never changes in {', '.join(steady)}, so the log cannot tell its effect from other gains, "
            "nor how fast it acts."
        )
    if pairs := _pairs_that_move_together(log, air):
        listed = "; ".join(pairs[:_MOST_PAIRS])
        if len(pairs) > _MOST_PAIRS:
            listed += f"; and {len(pairs) - _MOST_PAIRS} more pairs"
        doubts.append(f"These rooms always move together, so the log cannot tell the links between them: {listed}.")
    if still := _boundaries_that_follow_the_weather(log, len(air)):
        doubts.append(
            f"Nothing but the weather changes in {', '.join(still)}, so the log cannot tell the loss to there from "
            "a steady gain. Trust only the part of the heat loss that goes to outdoors."
        )
    if maes["network"] > _NEAR_PERSISTENCE * maes["persistence"]:
        doubts.append(
            "The fit forecasts hardly or no better than persistence, so do not trust it. Check the log for heat "
            "that it leaves out."
        )
    if vagueness > _VAGUE:
        doubts.append(
            f"The heat loss is known only to within {vagueness:.0%}. A longer log, or one in colder weather, would "
            "narrow that."
        )
    return doubts
