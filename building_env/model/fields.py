"""The kinds of value in a building's description, and the base of its parts."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from building_env.errors import unknown_name

AIR_HEAT_CAPACITY = 1005.4  # J/(kg·K), from the paper's Table II
COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")

Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
Amount = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e15)]
Size = Annotated[float, Field(strict=True, ge=1e-3, le=1e15)]  # something that others are divided by
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Celsius = Annotated[float, Field(strict=True, ge=-50, le=100)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Hourly = Annotated[tuple[Share, ...], Field(min_length=24, max_length=24)]


def _degrees(value: object) -> object:
    """A point of the compass as degrees clockwise from north. Anything but text is left to the later checks."""
    if not isinstance(value, str):
        return value
    points = {name.replace("-", ""): 45.0 * index for index, name in enumerate(COMPASS)}
    point = value.lower().replace("-", "").replace(" ", "")
    if point not in points:
        raise unknown_name("direction", value[:50], COMPASS)
    return points[point]


Azimuth = Annotated[float, Field(strict=True, ge=0, le=360), BeforeValidator(_degrees)]  # clockwise from north
Tilt = Annotated[float, Field(strict=True, ge=0, le=180)]
UValue = Annotated[float, Field(strict=True, ge=0, le=100)]  # W/(m²·K), from air to air
MassClass = Literal["none", "very light", "light", "medium", "heavy", "very heavy"]


class PartError(ValueError):
    """A fault between parts. The place is a path of keys and indices, as in Pydantic's own errors."""

    def __init__(self, place: tuple[str | int, ...], cause: str) -> None:
        super().__init__(place, cause)
        self.place = place
        self.cause = cause

    def __str__(self) -> str:
        return f"{key_path(self.place)}: {self.cause}"


def key_path(place: tuple[str | int, ...]) -> str:
    """A place as users read it, such as `rooms[2].capacity`, counting from 1."""
    pieces = [f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in place]
    return "".join(pieces).removeprefix(".")


class Part(BaseModel):
    """A part of a building. It cannot be changed, and refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
