"""The task options as flags, for every command that takes them."""

import functools
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

import typer

Command = Callable[..., None]


class _Flag(NamedTuple):
    kind: Any
    help: str
    metavar: str | None = None


_PANEL = "Changes to the task (such a result is not ranked)"
_FLAGS = {
    "split": _Flag(str, "train, to score on training episodes."),
    "simulator": _Flag(str, "energyplus, for a building that came from an EnergyPlus model."),
    "control": _Flag(str, "temperature, full or power."),
    "reward": _Flag(str, "paper, energy or comfort."),
    "tracking_weight": _Flag(float, "The weight of the tracking term."),
    "energy_weight": _Flag(float, "The weight of the energy term."),
    "building": _Flag(str, "A building file. SixRoomHouse-v1 is the task that suits most.", "FILE"),
    "homes": _Flag(list[str], "The only homes that Homes-v1 draws, by number.", "3,14,15"),
    "rooms": _Flag(int, "The size of Tower-v0."),
    "weather": _Flag(str, "An EPW file, a table, or a shipped climate.", "FILE"),
    "price": _Flag(str, "A table, or one price for a kWh.", "FILE"),
    "carbon": _Flag(str, "A table, or the kg of CO₂ in a kWh, to go with --price.", "FILE"),
    "heat_pump": _Flag(list[str], "A key of another heat pump, as in heating_cop=4. Repeat it for more.", "KEY=VALUE"),
    "empty_band": _Flag(str, "The lowest and the highest °C of an empty room, or none.", "16,27"),
    "fees": _Flag(float, "The money that is added to the price of each kWh."),
    "tax": _Flag(float, "The tax on the price and the fees, as in 0.19."),
    "columns": _Flag(list[str], "A column of those files, as in price=DE-LU. Repeat it for more.", "NAME=HEADING"),
    "units": _Flag(list[str], "A column's unit, as in price=EUR/MWh. Repeat it for more.", "NAME=UNIT"),
    "timezone": _Flag(list[str], "The time zone of those files, or of one, as in price=Europe/Berlin.", "ZONE"),
    "gaps": _Flag(str, "skip, to keep the unbroken stretches of files with long gaps."),
    "power_limit": _Flag(float, "The most electricity that all rooms may buy together.", "KW"),
    "disable": _Flag(list[str], "A source of uncertainty to turn off. Repeat it for more."),
    "days": _Flag(int, "The length of an episode."),
    "step_minutes": _Flag(int, "The length of a step, which divides an hour."),
    "months": _Flag(list[str], "Only episodes within these months.", "12,1,2"),
    "start": _Flag(str, "The first day, or peak_heating, typical_heating, peak_cooling or typical_cooling.", "MM-DD"),
}
_BETWEEN_PAIRS = re.compile(r",\s*(?=[\w.]+=)")  # a comma that NAME= follows, so that a value may hold others


def with_task_flags(*left_out: str) -> Callable[[Command], Command]:
    """Gives a command the flags in place of its parameter `options`, which then gets those that were set."""

    def decorate(command: Command) -> Command:
        names = [name for name in _FLAGS if name not in left_out]

        @functools.wraps(command)
        def with_flags(**arguments: Any) -> None:
            flags = {name: arguments.pop(name) for name in names}
            given = {name: value for name, value in flags.items() if value not in (None, [])}
            command(**arguments, options=_options(given))

        # Typer makes a command's flags from its signature and its annotations.
        declared = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in declared if parameter.name != "options"]
        parameters += [_parameter(name, _FLAGS[name]) for name in names]
        vars(with_flags)["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_flags

    return decorate


def _parameter(name: str, flag: _Flag) -> inspect.Parameter:
    option = typer.Option(help=flag.help, metavar=flag.metavar, rich_help_panel=_PANEL)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[flag.kind | None, option],
    )


def named_values(flag: str, given: list[str]) -> dict[str, str]:
    """The values of a flag that takes NAME=VALUE, repeated or with commas between, by name."""
    values = {}
    for text in given:
        for pair in _BETWEEN_PAIRS.split(text):
            name, equals, value = pair.partition("=")
            if not equals:
                spelled = f"--{flag.replace('_', '-')}"
                example = "heating_cop" if flag == "heat_pump" else "price"
                raise ValueError(f"{spelled} takes NAME=VALUE, as in {spelled} {example}={name}, not {name!r} alone.")
            values[name.strip()] = value.strip()
    return values


def _typed(text: str) -> float | bool | str:
    """The number or the truth value that a text spells, or else the text."""
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """The task options that the flags' text stands for."""
    options = dict(given)
    for flag in given.keys() & {"price", "carbon"}:
        with suppress(ValueError):  # it names a file
            options[flag] = float(given[flag])

    for flag in ("columns", "units"):
        if flag in given:
            options[flag] = named_values(flag, given[flag])

    if "heat_pump" in given:
        keys = named_values("heat_pump", given["heat_pump"])
        options["heat_pump"] = {key: _typed(value) for key, value in keys.items()}

    if "empty_band" in given:
        edges = given["empty_band"]
        options["empty_band"] = edges.lower() != "none" and [_typed(edge) for edge in edges.split(",")]

    if "timezone" in given:
        zones = given["timezone"]
        is_one_zone = len(zones) == 1 and "=" not in zones[0]
        options["timezone"] = zones[0] if is_one_zone else named_values("timezone", zones)

    for flag in given.keys() & {"months", "homes"}:
        numbers = re.findall(r"[^,\s]+", ",".join(given[flag]))
        options[flag] = [int(number) if number.isdecimal() else number for number in numbers]
    return options
