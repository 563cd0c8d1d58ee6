"""What lies beyond a model's surfaces, other than outdoors and its own zones."""

from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.balance import Beyond
from building_env.energyplus.description import FC_GROUND, GROUND, OTHER_SIDES, Description, Layer
from building_env.energyplus.engine import Objects
from building_env.energyplus.foundations import grounds
from building_env.energyplus.linearising import ROOM
from building_env.energyplus.names import by_capitals, capitals
from building_env.energyplus.year import HOURS, MONTH_OF_HOUR, Year, monthly_means

# By the engine's code: the boundary's name, and the type of object that gives its temperatures
_GROUNDS = {
    GROUND: ("ground under the building", "Site:GroundTemperature:BuildingSurface"),
    FC_GROUND: ("ground by F or C factor", "Site:GroundTemperature:FCfactorMethod"),
}
_UNFOLLOWED_COEFFICIENTS = (
    "wind_speed_coefficient",
    "zone_air_temperature_coefficient",
    "previous_other_side_temperature_coefficient",
)
_LEAST_CELSIUS = -50  # that a building file takes
_MOST_CELSIUS = 100
_STEM_LENGTH = 90  # of a name, to which a number may be added
Fields = dict[str, Any]  # of a part of the building file, or of an object of the model


class Boundaries:
    """A model's boundaries.

    Args:
        objects: The model.
        description: The model as the engine understands it.
        hourly: Each schedule's values for a year, by its name in capitals.
        year: The weather, for the boundaries that depend on it in a way that a building file cannot say.

    Attributes:
        beyond: What lies beyond each surface that has a boundary, by the surface's number.
        fields: Each boundary's fields, by its name.
        notes: What was approximated.
    """

    def __init__(self, objects: Objects, description: Description, hourly: dict[str, Floats], year: Year) -> None:
        self._objects = objects
        self._description = description
        self._hourly = hourly
        self._year = year
        self._outdoors = year.weather.step_temperature(1.0)
        self.beyond: dict[int, Beyond] = {}
        self.fields: dict[str, Fields] = {}
        self.notes: list[str] = []
        for code in _GROUNDS:
            self._add_ground(code)
        for name, coefficients in by_capitals(objects, "SurfaceProperty:OtherSideCoefficients").items():
            self._add_other_side(name, coefficients)
        self._add_foundations()

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest °C of each boundary that does not follow outdoors."""
        return {
            name: (min(fields["temperature"]), max(fields["temperature"]))
            for name, fields in self.fields.items()
            if not fields.get("outdoor_share")
        }

    def _add(self, name: str, layers: dict[int, tuple[Layer, ...]], monthly: list[float], **fields: Any) -> None:
        """Add a boundary, behind these layers of each of some surfaces."""
        name = name[:_STEM_LENGTH]
        if name in self.fields:
            name = f"{name} {len(self.fields)}"
        is_constant = len(set(monthly)) <= 1
        self.fields[name] = {"temperature": monthly[:1] if is_constant else monthly[:12], **fields}
        for number, surface_layers in layers.items():
            self.beyond[number] = Beyond(name, surface_layers)

    def _add_following(self, name: str, layers: dict[int, tuple[Layer, ...]], hourly: Floats, share: float) -> None:
        """Add a boundary with the monthly means of these °C, which follows outdoors by this share if it can."""
        monthly = monthly_means(hourly)
        outdoors = monthly_means(self._outdoors)
        if share >= 1 and np.allclose(monthly, outdoors):
            self._add(name, layers, [0.0], outdoor_share=1.0)
            return

        # A boundary's own temperature counts only for the share that outdoors leaves, so it may lie far out.
        for possible_share in np.linspace(np.clip(share, 0, 0.99), 0, 100):
            own = (monthly - possible_share * outdoors) / (1 - possible_share)
            if own.min() >= _LEAST_CELSIUS and own.max() <= _MOST_CELSIUS:
                break
        self._add(name, layers, own.round(2).tolist(), outdoor_share=float(possible_share))

    def _add_ground(self, code: int) -> None:
        name, kind = _GROUNDS[code]
        surfaces = self._description.surfaces
        layers = {number: surface.construction.layers for number, surface in surfaces.items() if surface.beyond == code}
        if not layers:
            return
        self._add(name, layers, self._description.numbers(kind))

    def _add_foundations(self) -> None:
        found = list(grounds(self._objects, self._description, self._year.weather))
        for ground in found:
            self._add_following(ground.name, ground.layers, ground.temperature, ground.outdoor_share)
        if found:
            self.notes.append(
                "Kiva foundations are approximated by a layer of soil, and beyond it the ground's monthly temperatures "
                f"for the weather of {self._year.name}. For another climate, import again with its weather."
            )

    def _add_other_side(self, name: str, coefficients: Fields) -> None:
        """Add the boundary that a `SurfaceProperty:OtherSideCoefficients` stands for."""
        # A share of the outer face's own last temperature slows its exchange, and leaves the rest to set its level.
        memory = coefficients.get("previous_other_side_temperature_coefficient", 0)
        if abs(memory) >= 1:
            raise ValueError(f"SurfaceProperty:OtherSideCoefficients {name!r} has a temperature that never settles.")
        film = coefficients.get("combined_convective_radiative_film_coefficient", 0) * (1 - memory)
        outer_layer = Layer(1 / film if film > 0 else 0.0, 0.0)
        layers = {
            number: (outer_layer, *surface.construction.layers)
            for number, surface in self._description.surfaces.items()
            if surface.beyond in OTHER_SIDES and surface.beyond_name == name
        }
        if not layers:
            return

        outdoor_share = coefficients.get("external_dry_bulb_temperature_coefficient", 0)
        given = self._given_term(coefficients)
        unlimited = (given + outdoor_share * self._outdoors + self._other_terms(coefficients)) / (1 - memory)
        least = coefficients.get("minimum_other_side_temperature_limit", -np.inf)
        most = coefficients.get("maximum_other_side_temperature_limit", np.inf)
        hourly = unlimited.clip(least, most)
        within_limits = float(np.mean(hourly == unlimited))
        self._add_following(f"other side {name.lower()}", layers, hourly, outdoor_share * within_limits)

        is_monthly = np.allclose(given, monthly_means(given)[MONTH_OF_HOUR])
        is_linear = within_limits == 1 and not any(coefficients.get(key) for key in _UNFOLLOWED_COEFFICIENTS)
        if not (is_monthly and is_linear and 0 <= outdoor_share <= 1):
            self.notes.append(
                f"The other side {name!r} is approximated by its monthly means for the weather of {self._year.name}."
            )

    def _given_term(self, coefficients: Fields) -> Floats:
        """For each hour, the other side's constant, scheduled or sinusoidal °C, times its coefficient."""
        coefficient = coefficients.get("constant_temperature_coefficient", 1)
        schedule = coefficients.get("constant_temperature_schedule_name")
        if schedule:
            celsius = self._hourly[capitals(schedule)]
        else:
            celsius = np.full(HOURS, coefficients.get("constant_temperature", 0.0))

        if coefficients.get("sinusoidal_variation_of_constant_temperature_coefficient") == "Yes":
            hour_of_day = np.arange(HOURS) % 24 + 0.5
            coefficient = np.sin(2 * np.pi * hour_of_day / coefficients.get("period_of_sinusoidal_variation", 24))
        return np.asarray(coefficient * celsius)

    def _other_terms(self, coefficients: Fields) -> Floats:
        """For each hour, the °C that the other side takes from the ground, the wind and a zone that is held."""
        ground = np.array(self._description.numbers("Site:GroundTemperature:BuildingSurface"))[MONTH_OF_HOUR]
        wind = self._description.wind_factor(height=1.5) * self._year.weather.hourly_air("wind_speed")
        return np.asarray(
            coefficients.get("ground_temperature_coefficient", 0) * ground
            + coefficients.get("wind_speed_coefficient", 0) * wind * self._outdoors
            + coefficients.get("zone_air_temperature_coefficient", 0) * ROOM
        )
