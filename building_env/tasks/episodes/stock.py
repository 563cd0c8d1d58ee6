"""Homes as a surveyor would describe them, drawn from the housing stock."""

import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.model.fabric import MASS_CLASSES
from building_env.tasks.episodes.draws import Draws

STOCK = Path(__file__).with_name("stock.toml")
EMITTERS = ("air", "radiator", "floor")
AIRING = 0.4  # air changes an hour that people cause, on top of the infiltration (TABULA)
FRAME = 0.3  # the frame's share of a window, and the sun that reaches it (TABULA: 0.3 and 0.6)
SHADE = (0.4, 0.8)
_SIZES = ("area", "window_area")  # which a retrofit leaves as they are
_UNRELATED = (*_SIZES, "infiltration")  # the other quantities are of insulation, and go together within an age class
# The two ways to survey a home: by the losses for a m² of floor, or by the U-values of its faces
BY_FLOOR_AREA = (*_UNRELATED, "window_u", "window_g", "roof", "wall", "floor", "bridges")
BY_U_VALUES = (*_UNRELATED, "window_u", "window_g", "roof_u", "wall_u", "floor_u", "bridges_u")
_QUANTILES = 5  # that the stock gives of each quantity
_HEAVY_CLASSES = 2  # of mass, from the heaviest
_OLD_CLASSES = 2  # those that a retrofit starts from
_EMITTER_CHANCES = (0.25, 0.3, 0.45)  # before a floor is ruled out by its load


class Survey(NamedTuple):
    """One value for each episode. `stock.toml` gives the units of the two dictionaries."""

    age_class: Ints
    fabric: dict[str, Floats]
    fabric_as_built: dict[str, Floats]  # for which the heating was sized
    mass_class: Ints  # of ISO 13790, from the lightest
    emitter: Ints  # that the owner would like
    turns: Ints  # quarter turns clockwise from the typical home's orientation
    sun_share: Floats  # of the sun on a window, that enters


@cache
def stock() -> dict[str, dict[str, list[float]]]:
    """The quantiles of each quantity, by age class from the oldest."""
    return tomllib.loads(STOCK.read_text(encoding="utf-8"))


def survey(draws: Draws, retrofitted: Bools, quantities: tuple[str, ...] = BY_FLOOR_AREA) -> Survey:
    """A retrofitted home is an old and heavy one that has been given the newest fabric, and has kept its radiators."""
    classes = list(stock().values())
    age = np.where(retrofitted, draws.integers("age", _OLD_CLASSES), draws.integers("age", len(classes)))

    insulation_rank = draws.unit("insulation")
    as_built = {}
    fabric = {}
    for name in quantities:
        rank = draws.unit(name)
        if name not in _UNRELATED:
            rank = _folded(insulation_rank + 1.1 * (rank - 0.5))
        position = (_QUANTILES - 1) * rank
        by_class = np.array([np.interp(position, range(_QUANTILES), age_class[name]) for age_class in classes])
        as_built[name] = by_class[age, np.arange(len(age))]
        if name in _SIZES:
            fabric[name] = as_built[name]
        else:
            fabric[name] = np.where(retrofitted, by_class[-1], as_built[name])

    any_mass = draws.integers("mass", len(MASS_CLASSES))
    heavy_mass = len(MASS_CLASSES) - 1 - draws.integers("mass", _HEAVY_CLASSES)
    any_emitter = np.cumsum(_EMITTER_CHANCES).searchsorted(draws.unit("emitter"))
    return Survey(
        age_class=age,
        fabric=fabric,
        fabric_as_built=as_built,
        mass_class=np.where(retrofitted, heavy_mass, any_mass),
        emitter=np.where(retrofitted, EMITTERS.index("radiator"), any_emitter),
        turns=draws.integers("turns", 4),
        sun_share=fabric["window_g"] * (1 - FRAME) * draws.uniform("shade", SHADE),
    )


def _folded(rank: Floats) -> Floats:
    """Reflect what lies below 0 or above 1 back inside, which keeps a blurred uniform rank uniform."""
    return np.asarray(1 - np.abs(1 - np.abs(rank)))
