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
_JOULES = {"Wh": 3600.0, "kWh": 3.6e6, "J": 1.0, "kJ": 1e3, "MJ": 1e6}
POWER = (
    Unit("W", r"\b(w|watts?)\b"),
    Unit("kW", r"\bkw\b", 1000),
    *(Unit(name, rf"\b{name.lower()}\b", joules, per_row=True) for name, joules in _JOULES.items()),
)
IRRADIANCE = (
    *(unit._replace(name=f"{unit.name}/m²", pattern=rf"\b{unit.name.lower()}( per)? ?m ?2") for unit in POWER),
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
_KG = {"kg": ("kg", 1.0), "g": ("g|grams?", 1e-3), "t": ("t|tonnes?", 1e3), "lb": ("lbs?", 0.45359237)}
CARBON = tuple(
    Unit(f"{mass}/{energy}", rf"^{condition}.*\b({names})(co2\w*)?\b", kg * share)
    for energy, condition, share in (("kWh", "(?!.*mwh)", 1.0), ("MWh", "(?=.*mwh)", 1e-3))
    for mass, (names, kg) in _KG.items()
)


def units_in(text: str, units: Units) -> list[Unit]:
    """The units that some text names. Of several, those that it has in brackets."""

    def named(part: str) -> list[Unit]:
        return [unit for unit in units if re.search(unit.pattern, words(part.replace("¢", " ct ")))]

    found = named(text := text[:300])
    return found if len(found) < 2 else named(" ".join(re.findall(r"[(\[](.*?)[)\]]", text))) or found
