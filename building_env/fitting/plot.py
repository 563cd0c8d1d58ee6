"""A fit's errors by lead, and its forecasts beside the measurements."""

import numpy as np
from matplotlib import rc_context
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from building_env.arrays import Floats, Ints
from building_env.fitting.log import Log
from building_env.render.charts import STYLE, label

_NAMES = {"network": "Fitted network", "arx": "ARX model", "persistence": "Persistence"}
_MOST_ROOMS = 4


def fit_figure(log: Log, errors: dict[str, Floats], maes: dict[str, float], origins: Ints, forecasts: Floats) -> Figure:
    rooms = np.unique(np.linspace(0, len(log.rooms) - 1, _MOST_ROOMS).round().astype(int))
    leads = np.arange(1, forecasts.shape[1] + 1)
    with rc_context(STYLE):
        figure = Figure((11, max(4, 1.5 * len(rooms))), layout="constrained")
        halves = figure.add_gridspec(1, 2, width_ratios=(1, 1.8))
        left = figure.add_subfigure(halves[0])
        right = figure.add_subfigure(halves[1])
        axes = left.subplots()
        for name, by_lead in errors.items():
            axes.plot(leads, by_lead, label=f"{_NAMES[name]}: {maes[name]:.2f} K")
        axes.set(title="Mean absolute error on the held-out third (K)", xlabel="Hours ahead", xticks=[1, 6, 12, 18, 24])
        axes.set_ylim(
            0, 1.1 * min(np.nanmax(list(errors.values())), 3 * np.nanmax([errors["network"], errors["persistence"]]))
        )
        axes.legend(loc="upper left")
        panels = right.subplots(len(rooms), sharex=True, squeeze=False)[:, 0]
        for axes, room in zip(panels, rooms, strict=True):
            axes.plot(
                log.times[origins[0] :], log.temperature[origins[0] :, room], color="0.35", lw=1, label="Measured"
            )
            for at in range(0, len(origins), len(leads)):
                steps = origins[at] + log.steps_per_hour * np.r_[0, leads]
                path = np.r_[log.temperature[origins[at], room], forecasts[at, :, room]]
                kept = steps < len(log.times)
                axes.plot(
                    log.times[steps[kept]], path[kept], "C0", lw=1.3, label=None if at else "Forecasts a day ahead"
                )
            axes.set_title(f"{label(log.rooms[room])} (°C)")
        panels[0].legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2)
        panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    return figure
