"""The units in which files give each kind of quantity, and the words that name them."""

import re
from typing import NamedTuple

from building_env.weather.readers.table import words


class Unit(NamedTuple):
    """The first unit of each kind is ours, and a value in any other is `(value + offset) * scale` in ours."""

    name: str
    pattern: str  # searched for in `words`
    scale: float = 1.0
    offset: float = 0.0
    per_row: bool = False  # an energy, to be divided by the row's seconds


Units = tuple[Unit, ...]

_TENTHS = r"\b(0 1 (deg|grad|c)|tenths?\b)"
TEMPERATURE = (
    Unit("°C", rf"^(?!.*{_TENTHS}).*(\b(deg|temp|tmp)?c\b|celsius)"),
    Unit("°F", r"\b(deg|temp|tmp)?f\b|fahrenheit", 1 / 1.8, -32),
    Unit("K", r"\b(deg|temp)?k\b|kelvin", 1, -273.15),
    Unit("0.1 °C", _TENTHS, 0.1),
)
POWER = (
    Unit("W", r"\b(w|watts?)\b"),
    Unit("kW", r"\bkw\b", 1000),
    Unit("Wh", r"\bwh\b", 3600.0, per_row=True),
    Unit("kWh", r"\bkwh\b", 3.6e6, per_row=True),
    Unit("J", r"\bj\b", 1.0, per_row=True),
    Unit("kJ", r"\bkj\b", 1e3, per_row=True),
    Unit("MJ", r"\bmj\b", 1e6, per_row=True),
)


def _per_square_metre(unit: Unit) -> Unit:
    return unit._replace(name=f"{unit.name}/m²", pattern=rf"\b{unit.name.lower()}( per)? ?m ?2")


IRRADIANCE = (
    *map(_per_square_metre, POWER),
    Unit("J/cm²", r"\bj( per)? cm ?2", 1e4, per_row=True),
    Unit("MJ/hr", r"\bmj hr\b", 1e6 / 3600),  # on a square metre
)
_CENTS = r"\b(c|ct|cents?|p|pence|ore|øre|rp)\b"
PRICE = (
    Unit("per kWh", rf"^(?!.*{_CENTS}).*kwh"),
    Unit("per MWh", r"^(?!.*\b(ct|cents?) mwh).*mwh", 1e-3),
    Unit("cents per kWh", rf"^(?!.*mwh).*{_CENTS}|{_CENTS}( per)? kwh", 1e-2),
    Unit("cents per MWh", r"\b(ct|cents?) mwh", 1e-5),
)
_MASSES = (
    Unit("kg", "kg"),
    Unit("g", "g|grams?", 1e-3),
    Unit("t", "t|tonnes?", 1e3),
    Unit("lb", "lbs?", 0.45359237),
)
_PER_ENERGY = (Unit("kWh", "(?!.*mwh)"), Unit("MWh", "(?=.*mwh)", 1e-3))


def _carbon_intensity(mass: Unit, energy: Unit) -> Unit:
    pattern = rf"^{energy.pattern}.*\b({mass.pattern})(co2\w*)?\b"
    return Unit(f"{mass.name}/{energy.name}", pattern, mass.scale * energy.scale)


CARBON = tuple(_carbon_intensity(mass, energy) for energy in _PER_ENERGY for mass in _MASSES)


def units_in(text: str, units: Units) -> list[Unit]:
    """The units that some text names. Of several, those that it has in brackets."""

    def named(part: str) -> list[Unit]:
        plain = words(part.replace("¢", " ct "))
        return [unit for unit in units if re.search(unit.pattern, plain)]

    text = text[:300]
    anywhere = named(text)
    if len(anywhere) < 2:
        return anywhere
    in_brackets = named(" ".join(re.findall(r"[(\[](.*?)[)\]]", text)))
    return in_brackets if in_brackets else anywhere
