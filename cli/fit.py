"""`building-env fit`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from building_env.cli import common
from building_env.cli.task_flags import named_values


def fit(
    log: Annotated[
        list[Path],
        typer.Argument(
            help="A download from Home Assistant, ecobee or Nest, or a table with time, outdoor, temperature.ROOM and "
            "heat.ROOM. Several files are joined."
        ),
    ],
    out: Annotated[Path | None, typer.Option(help="The building file.", show_default="LOG.toml, here")] = None,
    plot: Annotated[Path | None, typer.Option(help="The picture of its forecasts.", show_default="beside it")] = None,
    columns: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADING", help="A column, as in outdoor=T_ext.")
    ] = None,
    units: Annotated[list[str] | None, typer.Option(metavar="NAME=UNIT", help="A unit, as in heat=kW.")] = None,
    ratings: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=WATTS", help="The heat while a run time, switch or valve is on, as in heat=6000."),
    ] = None,
    weather: Annotated[
        str | None, typer.Option(metavar="FILE", help="The outdoor temperature and the sun that the log lacks.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="The log's time zone, as Europe/Berlin.")] = None,
    latitude: Annotated[float, typer.Option(help="Degrees north, which place the sun on the walls.")] = 45.0,
    force: Annotated[bool, typer.Option("--force", help="Write the files even if the fit cannot be right.")] = False,
    as_json: common.JsonOption = False,
) -> None:
    """Fit a building file to a log of temperatures and heat, and say how far to trust it."""
    from building_env.escaping import printable
    from building_env.files import check_not_among, check_writable
    from building_env.fitting import fit_building, read_log
    from building_env.render.charts import picture_kind

    out = (out or Path(f"{log[0].stem}.toml")).expanduser()
    plot = (plot or out.with_suffix(".png")).expanduser()
    picture_kind(plot)
    inputs = [*log, Path(weather)] if weather else log
    check_not_among(out, inputs)
    check_writable(out)
    check_not_among(plot, [*inputs, out])
    check_writable(plot)

    measured = read_log(
        log,
        columns=named_values("columns", columns or []),
        units=named_values("units", units or []),
        timezone=timezone,
        ratings=_in_watts(named_values("ratings", ratings or [])),
        weather=weather,
    )
    with common.running_policies() as add_bar, warnings.catch_warnings(action="ignore", category=UserWarning):
        # The report lists the warnings.
        result = fit_building(measured, latitude=latitude, progress=add_bar("Fitting"), force=force)
    result.save(out)
    result.plot(plot)

    summary = result.summary()
    if as_json:
        common.print_json({"file": str(out), "plot": str(plot), **summary})
        return

    rooms = ", ".join(measured.rooms)
    lines = [f"Rooms: {rooms}. {summary['days']:.1f} days in steps of {summary['step_minutes']} min."]
    lines += [f"Repair: {repair}" for repair in measured.repairs]
    lines += result.findings()
    lines += [f"Warning: {warning}" for warning in result.warnings]
    lines.append(f"Wrote {out} and {plot}")
    for line in lines:
        common.console().print(printable(line))


def _in_watts(ratings: dict[str, str]) -> dict[str, float]:
    try:
        return {name: float(text) for name, text in ratings.items()}
    except ValueError:
        raise ValueError(f"--ratings takes numbers of W, as in heat=6000, not {', '.join(ratings.values())}.") from None
