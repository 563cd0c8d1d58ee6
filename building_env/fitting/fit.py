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

from building_env.arrays import Floats, Ints
from building_env.fitting.arx import arx_forecasts
from building_env.fitting.estimation import Estimate, estimate
from building_env.fitting.forecasting import LEAD_HOURS, Forecasts
from building_env.fitting.log import Log, read_log
from building_env.fitting.parameters import Parameters, system_of
from building_env.model.building import Building
from building_env.model.building_writer import write_building
from building_env.weather.readers.readings import ASSUMED_LATITUDE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEADY_HEAT = 0.05  # of its mean: a heater whose spread is less never changes
_TOGETHER = 0.15  # K: the spread of two rooms' hourly difference, below which they move as one
_VAGUE = 0.2  # of the heat loss


@dataclass(frozen=True)
class Fit:
    """A building that was fitted to a log's first two thirds, and its forecasts of the last."""

    building: Building = field(repr=False)
    log: Log = field(repr=False)
    heat_loss_w_k: float  # that keep the heated rooms above outdoors and the boundaries, while other rooms float
    heat_loss_outdoors_w_k: float
    heat_loss_interval: tuple[float, float]  # of 95 %
    errors: dict[str, Floats] = field(repr=False)  # "network", "arx" and "persistence": mean K for each lead in hours
    maes: dict[str, float]  # the same over all leads
    warnings: list[str]
    origins: Ints = field(repr=False)  # the log's steps at which the held-out forecasts start
    forecasts: Floats = field(repr=False)  # the network's, origin by lead by room

    def summary(self) -> dict[str, Any]:
        """In values that JSON can hold."""
        return {
            "rooms": self.log.rooms,
            "days": len(self.log.times) * self.log.step_seconds / 86400,
            "step_minutes": self.log.step_seconds // 60,
            "held_out_from": str(self.log.times[self.origins[0]].astype("datetime64[m]")),
            "held_out_mae_k": self.maes["network"],
            "arx_mae_k": self.maes["arx"],
            "persistence_mae_k": self.maes["persistence"],
            "mae_k_by_lead_hour": {
                name: [None if np.isnan(k) else k for k in each.tolist()] for name, each in self.errors.items()
            },
            "heat_loss_w_k": self.heat_loss_w_k,
            "heat_loss_outdoors_w_k": self.heat_loss_outdoors_w_k,
            "heat_loss_interval_w_k": list(self.heat_loss_interval),
            "repairs": self.log.repairs,
            "warnings": self.warnings,
        }

    def findings(self) -> list[str]:
        low, high = self.heat_loss_interval
        return [
            f"Heat loss: {self.heat_loss_w_k:,.1f} W/K, with a 95 % interval from {low:,.1f} to {high:,.1f}."
            + f" Of that, {self.heat_loss_outdoors_w_k:,.1f} goes to outdoors." * bool(self.log.boundaries),
            f"Mean error of forecasts 1 to {LEAD_HOURS} hours ahead, on the held-out third: "
            "{network:.2f} K, beside {arx:.2f} for an ARX model and {persistence:.2f} for persistence.".format(
                **self.maes
            ),
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the building file, with the findings and the warnings at its top."""
        heading = [
            f"Fitted to {self.log.name}. Capacities are in J/K, conductances in W/K, gains in W and areas in m²."
        ]
        heading += [
            "A window's area is that of a clear opening. Its loss is part of its room's. The comfort bands are "
            "the default ones."
        ]
        write_building(
            self.building, path, [*heading, *self.findings(), *(f"Warning: {each}" for each in self.warnings)]
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A Matplotlib figure of the errors by lead and of the held-out forecasts. With `path` it is saved too."""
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
    """Fit a thermal network to a pandas DataFrame, a CSV file or a `Log`, and warn of what the log cannot tell.

    `columns`, `units` and `timezone` are those of `read_log`. `latitude`, in degrees north, places the sun on
    the walls. `progress` hears the iterations done, and the most that there can be.
    """
    if isinstance(latitude, bool) or not isinstance(latitude, int | float) or not abs(latitude) <= 90:
        raise ValueError(f"latitude must be a number from -90 to 90, not {latitude!r}.")
    log = log if isinstance(log, Log) else read_log(log, columns=columns, units=units, timezone=timezone)
    forecasts = Forecasts(log, latitude)
    steps = len(log.times)
    end = 2 * steps // 3
    leads = log.steps_per_hour * np.arange(1, LEAD_HOURS + 1)
    origins = forecasts.origins(end, steps)
    measured, counts = forecasts.targets(origins, leads, steps)
    if min(len(forecasts.origins(0, end)) / 2, len(origins)) < 24 or not counts.any():
        raise ValueError(
            f"{log.name}: a fit needs at least 3 days with all their readings in the log's first two thirds, and 1 in "
            "its last. Cut off the part with the long gaps."
        )
    parameters = Parameters(forecasts, end)
    with threadpool_limits(1):  # the matrices are small, and the result is then the same on any number of cores
        found = estimate(forecasts, parameters, end, progress or (lambda done, total: None))
        building = parameters.building(found.vector, f"Fitted to {log.name}")
        predicted = {
            "network": forecasts.of(system_of(building, forecasts), origins, leads),
            "arx": arx_forecasts(forecasts, end, origins, leads),
            "persistence": forecasts.air[origins, None],
        }
    missed = {name: (np.abs(each - measured) * counts).sum(axis=(0, 2)) for name, each in predicted.items()}
    by_lead = np.where(counts.any(axis=(0, 2)), counts.sum(axis=(0, 2)), np.nan)
    maes = {name: float(each.sum() / counts.sum()) for name, each in missed.items()}
    loss, interval = _heat_loss(parameters, found)
    doubts = _doubts(log, forecasts.air[:end], maes, interval[1] / loss - 1)
    for message in (*(f"{log.name}: {each}." for each in log.repairs), *doubts):
        warnings.warn(message, stacklevel=2)
    errors = {name: each / by_lead for name, each in missed.items()}
    outdoors = parameters.heat_loss(found.vector)[1]
    return Fit(building, log, loss, outdoors, interval, errors, maes, doubts, origins, predicted["network"])


def _heat_loss(parameters: Parameters, found: Estimate) -> tuple[float, tuple[float, float]]:
    loss = parameters.heat_loss(found.vector)[0]
    slope = (
        np.array([parameters.heat_loss(found.vector + 1e-5 * each)[0] / loss - 1 for each in np.eye(parameters.size)])
        / 1e-5
    )
    factor = float(np.exp(1.96 * np.sqrt(slope @ found.covariance @ slope)))
    return loss, (loss / factor, loss * factor)


def _doubts(log: Log, air: Floats, maes: dict[str, float], vagueness: float) -> list[str]:
    heat = log.heat[: len(air)]
    doubts = []
    steady = [
        room
        for at, room in enumerate(log.rooms)
        if log.peaks[at].any() and heat[:, at].std() <= _STEADY_HEAT * abs(heat[:, at].mean())
    ]
    if steady:
        doubts.append(
            f"The heater never changes in {', '.join(steady)}, so the log cannot tell its effect from other gains, "
            "nor how fast it acts."
        )
    hourly = (
        air[: len(air) // log.steps_per_hour * log.steps_per_hour]
        .reshape(-1, log.steps_per_hour, len(log.rooms))
        .mean(axis=1)
    )
    pairs = [
        f"{log.rooms[a]} and {log.rooms[b]}"
        for a, b in combinations(range(len(log.rooms)), 2)
        if np.std(hourly[:, a] - hourly[:, b]) < _TOGETHER
    ]
    if pairs:
        more = f"; and {len(pairs) - 5} more pairs" * (len(pairs) > 5)
        doubts.append(
            "These rooms always move together, so the log cannot tell the links between them: "
            f"{'; '.join(pairs[:5])}{more}."
        )
    weather = np.c_[np.ones(len(air)), log.outdoor[: len(air)]]
    own = {name: each[: len(air)] for name, each in log.boundaries.items()}
    if still := [
        name for name, each in own.items() if np.std(each - weather @ np.linalg.lstsq(weather, each)[0]) < _TOGETHER
    ]:
        doubts.append(
            f"Nothing but the weather changes in {', '.join(still)}, so the log cannot tell the loss to there from "
            "a steady "
            "gain. Trust only the part of the heat loss that goes to outdoors."
        )
    if maes["network"] > 0.9 * maes["persistence"]:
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
