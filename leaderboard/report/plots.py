"""Energy against comfort, for the page."""

from collections.abc import Sequence

from matplotlib import rc_context
from matplotlib.figure import Figure

from building_env.leaderboard.report.columns import HEADINGS
from building_env.leaderboard.report.ranking import Row
from building_env.render.charts import STYLE, encoded, label

_MARKERS = "os^Dv<>Ph*Xp"


def trade_off_svg(rows: Sequence[Row]) -> bytes:
    with rc_context(STYLE):
        figure = Figure((4.6, 3.2 + 0.11 * len(rows)), layout="constrained")
        axes = figure.subplots()
        for index, row in enumerate(rows):
            point = row.figures["energy_kwh"], row.figures["discomfort_kh"]
            axes.plot(*point, _MARKERS[index], ms=9, mew=1.7, mfc="none", label=label(row.name))
        axes.set(xlabel=HEADINGS["energy_kwh"], ylabel=HEADINGS["discomfort_kh"])
        axes.margins(0.08)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=6)
        figure.legend(loc="outside lower center", ncols=2, handletextpad=0)
        return encoded(figure, "svg", **{"svg.fonttype": "none"})
