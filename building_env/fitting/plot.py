"""A fit's errors by lead, and its forecasts beside the measurements."""

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from building_env.arrays import Floats, Ints
from building_env.fitting.log import Log
from building_env.render.charts import STYLE, label

_NAMES = {"network": "Fitted network", "arx": "ARX model", "persistence": "Persistence"}
_MOST_ROOMS = 4


def fit_figure(log: Log, errors: dict[str, Floats], maes: dict[str, float], origins: Ints, forecasts: Floats) -> Figure:
    """The errors on the left, and a few rooms on the right. The arguments are the fields of a `Fit`."""
    rooms = np.unique(np.linspace(0, len(log.rooms) - 1, _MOST_ROOMS).round().astype(int))
    with rc_context(STYLE):
        figure = Figure((11, max(4, 1.5 * len(rooms))), layout="constrained")
        halves = figure.add_gridspec(1, 2, width_ratios=(1, 1.8))
        left = figure.add_subfigure(halves[0])
        right = figure.add_subfigure(halves[1])
        _draw_errors(left.subplots(), errors, maes)

        panels = right.subplots(len(rooms), sharex=True, squeeze=False)[:, 0]
        for axes, room in zip(panels, rooms, strict=True):
            _draw_room(axes, log, room, origins, forecasts)
        panels[0].legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2)
        panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    return figure


def _draw_errors(axes: Axes, errors: dict[str, Floats], maes: dict[str, float]) -> None:
    for name, by_lead in errors.items():
        leads = np.arange(1, len(by_lead) + 1)
        axes.plot(leads, by_lead, label=f"{_NAMES[name]}: {maes[name]:.2f} K")
    axes.set(title="Mean absolute error on the held-out third (K)", xlabel="Hours ahead", xticks=[1, 6, 12, 18, 24])

    # An ARX model that runs away must not flatten the other two lines.
    highest = np.nanmax(list(errors.values()))
    highest_without_arx = np.nanmax([errors["network"], errors["persistence"]])
    axes.set_ylim(0, 1.1 * min(highest, 3 * highest_without_arx))
    axes.figure.legend(loc="outside lower center", ncols=2, columnspacing=1.2, handlelength=1)


def _draw_room(axes: Axes, log: Log, room: int, origins: Ints, forecasts: Floats) -> None:
    """A room's held-out measurements, and forecasts that follow one another without overlap."""
    held_out = slice(origins[0], None, log.steps_per_hour)  # as the forecasts, which would seem to miss quick cycles
    axes.plot(log.times[held_out], log.temperature[held_out, room], color="0.35", lw=1, label="Measured hourly")

    lead_hours = forecasts.shape[1]
    for index in range(0, len(origins), lead_hours):
        origin = origins[index]
        steps = origin + log.steps_per_hour * np.arange(lead_hours + 1)
        path = np.r_[log.temperature[origin, room], forecasts[index, :, room]]
        within_log = steps < len(log.times)
        legend = "Forecasts a day ahead" if index == 0 else None
        axes.plot(log.times[steps[within_log]], path[within_log], "C0", lw=1.3, label=legend)
    axes.set_title(f"{label(log.rooms[room])} (°C)")
