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
_INSULATION = ("roof", "wall", "floor", "bridges", "window_u", "window_g")  # which go together within an age class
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
    return tomllib.loads(STOCK.read_text(encoding="utf-8"))


def survey(draws: Draws, retrofitted: Bools) -> Survey:
    """A retrofitted home is an old and heavy one that has been given the newest fabric, and has kept its radiators."""
    classes = list(stock().values())
    masses = len(MASS_CLASSES)
    age = np.where(retrofitted, draws.integers("age", _OLD_CLASSES), draws.integers("age", len(classes)))
    shared = draws.unit("insulation")
    as_built = {}
    fabric = {}
    for name in classes[0]:
        rank = draws.unit(name)
        if name in _INSULATION:  # folding at the ends keeps the rank uniform
            rank = 1 - np.abs(1 - np.abs(shared + 1.1 * (rank - 0.5)))
        by_class = np.array([np.interp(4 * rank, range(5), each[name]) for each in classes])
        as_built[name] = by_class[age, np.arange(len(age))]
        kept = name in ("area", "window_area")
        fabric[name] = as_built[name] if kept else np.where(retrofitted, by_class[-1], as_built[name])
    return Survey(
        age,
        fabric,
        as_built,
        np.where(retrofitted, masses - 1 - draws.integers("mass", 2), draws.integers("mass", masses)),
        np.where(
            retrofitted, EMITTERS.index("radiator"), np.cumsum(_EMITTER_CHANCES).searchsorted(draws.unit("emitter"))
        ),
        draws.integers("turns", 4),
        fabric["window_g"] * (1 - FRAME) * draws.uniform("shade", SHADE),
    )
