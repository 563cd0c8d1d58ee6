"""Import the building of Office-v0. It needs the `energyplus` extra. The released file must never change.

python scripts/make_office.py building_env/tasks/buildings/office.toml
"""

import sys

import numpy as np

from building_env.energyplus import import_model
from building_env.energyplus.engine import packaged
from building_env.model.building import Building, HeatPump
from building_env.model.building_writer import write_building
from building_env.model.demand import ideal_loads
from building_env.model.network import Network
from building_env.weather.climates import CLIMATES, load_climate

HEADING = [
    "The small office of the US Department of Energy's prototype buildings, for ASHRAE Standard 90.1-2019 in Denver, "
    "by Pacific Northwest National Laboratory. It is imported from the copy that comes with EnergyPlus, whose licence "
    "stands in office-licence.txt. The heat pump and the equipment's sizes are ours. scripts/make_office.py writes "
    "this file."
]
MODEL = "ASHRAE901_OfficeSmall_STD2019_Denver.idf"
HEAT_PUMP = HeatPump(heating_cop=3.6, cooling_cop=3.4, cop_slope=0.07)
COOLING_MARGIN = 1.3  # on a room's highest load in the shipped climates


def peak_cooling(office: Building) -> list[float]:
    """Each room's highest cooling load in any shipped climate, in W."""
    network = Network(office)
    peaks = []
    for name in CLIMATES:
        loads = ideal_loads(network, load_climate(name), network.comfort_counts)
        cooling = loads[:, 1]
        peaks.append(cooling.max(axis=0))
    return list(np.max(peaks, axis=0).tolist())


def with_real_cooling(office: Building) -> Building:
    """The office with its coolers sized by their loads.

    The importer's sizes err high, and the optimum would use them to chill the empty rooms to near freezing.
    """
    rooms = []
    for room, peak in zip(office.rooms, peak_cooling(office), strict=True):
        if room.equipment:
            equipment = room.equipment.model_copy(update={"cooling": round(COOLING_MARGIN * peak, -1)})
            room = room.model_copy(update={"equipment": equipment})
        rooms.append(room)
    return office.model_copy(update={"rooms": tuple(rooms)})


def main(path: str) -> None:
    office = import_model(packaged("model") / MODEL, check=False).building
    office = with_real_cooling(office)
    office = office.model_copy(update={"heat_pump": HEAT_PUMP})
    write_building(office, path, HEADING)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1])
