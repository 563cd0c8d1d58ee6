"""What release 1.1.0's tasks, options, building files and controllers did. These tests and their data never change."""

import runpy
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
RECORD = runpy.run_path(str(HERE / "record_behaviour.py"))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Shares of a cost, which allow for another processor's rounding
TOLERANCES = {
    "thermostat": 1e-5,
    "pi": 1e-5,
    "optimum": 1e-5,
    "ppo": 1e-4,  # networks run in single precision
    "ippo": 1e-4,
    "recurrent": 1e-4,
    "dmpc": 1e-3,  # rounding moves the point at which a solver stops
    "decentralized": 1e-3,
    "cmpc": 5e-3,  # a faster solver of the same problem may become its default
    "informed": 5e-3,
    "adaptive": 1e-2,  # rounding feeds back through the estimated model
}
BY_POWER_PRICE = 2e-2  # what `verify` allows `dmpc` under a power limit
LIMITED = ("grid", "tighter grid", "power_limit")
SLOW = ("office", "tighter grid", "power_limit", "emitters and ground")
SOLVED = [pytest.param(each, marks=pytest.mark.long) if each in SLOW else each for each in RECORD["VARIANTS"]]


def released(part):
    with np.load(HERE / "behaviour.npz", allow_pickle=False) as stored:
        record = stored[part]
    return {name: record[name] for name in record.dtype.names}


@pytest.mark.parametrize("variant", RECORD["VARIANTS"])
def test_fixed_actions_give_the_released_episodes(variant):
    now = RECORD["plant"](variant)
    for name, then in released(f"plant of {variant}").items():
        assert np.asarray(now[name], np.float64) == pytest.approx(then, rel=1e-5, abs=1e-5), name


@pytest.mark.parametrize("variant", SOLVED)
def test_policies_and_the_optimum_have_the_released_costs(variant):
    now = RECORD["costs"](variant)
    for name, then in released(f"costs of {variant}").items():
        tolerance = BY_POWER_PRICE if name == "dmpc" and variant in LIMITED else TOLERANCES[name]
        assert now[name] == pytest.approx(float(then), rel=tolerance, abs=1e-5), name


@pytest.mark.long
def test_an_imported_building_still_runs_on_energyplus():
    pytest.importorskip("pyenergyplus")
    now = RECORD["on_the_engine"]()
    for name, then in released("engine").items():
        assert now[name] == pytest.approx(then, rel=1e-2), name  # the engine has its own releases
