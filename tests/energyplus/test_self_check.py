"""The import's check of itself: it passes on models that once went wrong, and warns when their cure is undone."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

pytest.importorskip("pyenergyplus")
import gymnasium as gym

from building_env import read_building
from building_env.cli import app
from building_env.energyplus import amendments, boundaries, description, import_model, outside, usage
from building_env.energyplus.checking import errors
from building_env.energyplus.engine import packaged
from building_env.weather.sources import as_weather

pytestmark = pytest.mark.filterwarnings("error:.*does not agree")
EAVE = "Shading:Overhang,Eave,Glass,0.1,90,0.5,0.5,1;"
CELLAR = "Cellar,6,14,0.7,0.3,0,0,0;"
OVER_CELLAR = {
    "Floor:GroundContact,Base,Slab,Studio,,180,180,0,6,0,8,6;": (
        "Floor:Detailed,Base,Inner,Studio,,OtherSideCoefficients,Cellar,NoSun,NoWind,,4,0,0,0,0,6,0,8,6,0,8,0,0;"
    )
}
ON_KIVA = {"Floor,Solid,A,,Adiabatic,": "Floor,Slab,A,,Foundation,Ground"}
SLAB = """
    Material,Concrete,Rough,0.15,1.9,2300,900;Material,Foam,Rough,0.05,0.029,28,1450;Construction,Slab,Concrete;
    SurfaceProperty:ExposedFoundationPerimeter,A F,TotalExposedPerimeter,18;
"""
JOINED = {"A E,Wall,Solid,A,,Outdoors,,SunExposed,WindExposed": "A E,Wall,Open,A,,Surface,B W,NoSun,NoWind"}
NEIGHBOUR = """
    Zone,B;
    Wall:Exterior,B S,Solid,B,,180,90,5,0,0,5,3;Wall:Exterior,B E,Solid,B,,90,90,10,0,0,4,3;
    Wall:Exterior,B N,Solid,B,,0,90,10,4,0,5,3;Roof,B R,Solid,B,,180,0,5,0,3,5,4;
    Wall:Detailed,B W,Open,B,,Surface,A E,NoSun,NoWind,,4,5,4,3,5,4,0,5,0,0,5,0,3;
    Floor:Adiabatic,B F,Solid,B,,180,180,5,4,0,5,4;
"""


def shaded_by_own_wall(patch):
    patch.setattr(description, "_LEAST_RECESS", np.inf)


def wind_of_the_station(patch):
    airflow = usage._airflow
    patch.setattr(usage, "_airflow", lambda fields, factor: airflow(fields, factor if "flow" in fields else 1.0))


def names_by_pythons_capitals(patch):
    flows = usage.Usage._design_flows

    def found(self):
        named = self._objects[description.INFILTRATION]
        lost = [fields for name, fields in named.items() if name.upper() != usage.capitals(name)]
        return [(zone, row) for zone, row in flows(self) if not any(fields.items() <= row.items() for fields in lost)]

    patch.setattr(usage.Usage, "_design_flows", found)


def one_mean_transmittance(patch):
    patch.setattr(outside, "_by_month_and_hour", lambda hourly: np.full((12, 24), hourly.mean()))


def no_limits(patch):
    add = boundaries.Boundaries._add_other_side

    def unlimited(self, name, fields):
        add(self, name, {field: value for field, value in fields.items() if not field.endswith("limit")})

    patch.setattr(boundaries.Boundaries, "_add_other_side", unlimited)


def sheet_as_given(patch):
    patch.setattr(amendments, "_with_slower_sheets", lambda objects, *_: objects)


def no_ground(patch):
    patch.setattr(boundaries, "grounds", lambda *_: [])


def zones_kept_apart(patch):
    patch.setattr(description, "_enclosures", lambda rows, report, count: list(range(count)))
    patch.setattr(description, "_mixing", lambda *_: [])


# By the function that undoes its cure: the model, the texts to replace, the objects to add, and the zone at fault
ONCE_WRONG = {
    shaded_by_own_wall: (
        "studio",
        {EAVE: "", "Window,Glass,Double,Front,,1,1,0.8,6,1.8;": ""},
        "FenestrationSurface:Detailed,Glass,Window,Double,Front,,,,1,4,1,0.1,0.8,7,0.1,0.8,7,0.1,2.6,1,0.1,2.6;",
        "Studio",
    ),
    wind_of_the_station: (
        "studio",
        {"ZoneInfiltration:EffectiveLeakageArea,Cracks,Studio,Always,250,0.000145,0.000174;": ""},
        "ZoneInfiltration:FlowCoefficient,Cracks,Studio,,0.05,0.078,,0.17,0.7;",
        "Studio",
    ),
    names_by_pythons_capitals: ("studio", {"Draught,Store": "Lüftung,Studio"}, "", "Studio"),
    one_mean_transmittance: (
        "studio",
        {EAVE: "Shading:Zone:Detailed,Awning,Front,Open,4,-1,-2.5,2.7,9,-2.5,2.7,9,0,2.7,-1,0,2.7;"},
        """Schedule:Compact,Open,Any,Through: 4/30,For: AllDays,Until: 24:00,1,
        Through: 9/30,For: AllDays,Until: 24:00,0,Through: 12/31,For: AllDays,Until: 24:00,1;""",
        "Studio",
    ),
    no_limits: ("studio", OVER_CELLAR | {CELLAR: "Cellar,6,0,0,1,0,0,0,,No,24,0,15,26;"}, "", "Studio"),
    sheet_as_given: (
        "box",
        JOINED,
        NEIGHBOUR + "Material,Sheet,Smooth,0.001,50,7800,500;Construction,Open,Sheet;",
        "B",
    ),
    no_ground: ("box", ON_KIVA, SLAB + "Foundation:Kiva,Ground;", "A"),
    zones_kept_apart: (
        "box",
        JOINED,
        NEIGHBOUR + "Construction:AirBoundary,Open,SimpleMixing,5;ZoneControl:Thermostat,Dial,A;",
        "A",
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("undo", ONCE_WRONG, ids=lambda undo: undo.__name__)
def test_a_model_that_went_wrong_agrees_and_the_check_warns_if_its_cure_is_undone(undo, edited, monkeypatch):
    *changes, zone = ONCE_WRONG[undo]
    model = edited(*changes)
    assert import_model(model).check.agrees

    undo(monkeypatch)
    with pytest.warns(UserWarning, match="does not agree with EnergyPlus"):
        check = import_model(model).check
    assert not check.agrees and zone in check.worst_rooms


OTHER_KINDS = {
    "foundation insulated outside": (
        "box",
        ON_KIVA,
        SLAB + "Foundation:Kiva,Ground,,,,,,,Foam,0.3,1,Foam,0.8,0.2,0.6;",
    ),
    "foundation insulated inside": ("box", ON_KIVA, SLAB + "Foundation:Kiva,Ground,,Foam,,0.6,Foam,0.2,,,,,,0.2,0.3;"),
    "half a basement": (
        "box",
        ON_KIVA | {"S,Wall,Solid,A,,Outdoors,,SunExposed,WindExposed": "S,Wall,Slab,A,,Foundation,Ground,NoSun,NoWind"},
        SLAB + "Foundation:Kiva,Ground,,,,,,,,,,,,0.5,0,Slab,,,Foam,2,-0.05,0;",
    ),
    "infrared wall": ("box", JOINED, NEIGHBOUR + "Material:InfraredTransparent,Nothing;Construction,Open,Nothing;"),
    "other side with a memory": ("studio", OVER_CELLAR | {CELLAR: "Cellar,6,0,0,0.05,0,0,0,,No,24,0.95;"}, ""),
    "other side above outdoors": ("studio", OVER_CELLAR | {CELLAR: "Cellar,0,5,1,1,0,0,0;"}, ""),
    "schedule that counts for nothing": ("studio", OVER_CELLAR | {CELLAR: "Cellar,6,0,0,0,0,0,0,Seated;"}, ""),
    "ground from the weather": (
        "box",
        {"Floor,Solid,A,,Adiabatic": "Floor,Slab,A,,GroundFCfactorMethod"},
        "Construction:FfactorGroundFloor,Slab,1.2,20,18;",
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_other_kinds_of_boundary_agree_with_the_engine(kind, edited):
    assert import_model(edited(*OTHER_KINDS[kind])).check.agrees


def test_names_beyond_ascii_change_nothing_but_the_names(studio, edited):
    names = {"Studio": 'Sträße [1]: "é"', "Term": "früh", "Cellar": "ÿ", "Draught": "Lüftung", "Double": "Döppel"}
    renamed = import_model(edited("studio", names), check=False).building
    assert [leak.airflow for leak in renamed.leaks] == [leak.airflow for leak in studio.building.leaks]
    assert [link.conductance for link in renamed.links] == [link.conductance for link in studio.building.links]
    assert renamed.rooms[1].name == names["Studio"] and renamed.rooms[1].equipment == studio.building.rooms[1].equipment


def test_the_bounds_are_those_that_the_manual_states():
    engines = np.tile([1000.0, 50.0], (8760, 1))
    assert errors(engines * [1.09, 1], engines).within_bounds and not errors(engines * [1.11, 1], engines).within_bounds
    assert errors(engines * [1, 1.4], engines).within_bounds and not errors(engines * [1, 1.45], engines).within_bounds
    swing = np.c_[np.resize([1050.0, -1050.0], 8760), np.zeros(8760)]
    assert errors(engines + 0.14 * swing, engines) == ([0, 0], pytest.approx(0.14), True)
    assert not errors(engines + 0.16 * swing, engines).within_bounds
    assert errors(0 * engines, 0 * engines) == ([0, 0], 0, True)


def test_the_commands_print_both_loads_and_show_what_only_the_engine_runs(edited, tmp_path):
    def command(*arguments):
        return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)

    heater = "SurfaceProperty:HeatBalanceSourceTerm,B R,Strong;Schedule:Constant,Strong,,40;"
    model = edited("box", JOINED, NEIGHBOUR + "Construction,Open,Block;" + heater)
    out = tmp_path / "box.toml"
    said = command("import", model, "--out", out, "--weather", "chicago", "--json")
    report = json.loads(said.stdout)
    engine = report["engine"]
    assert said.exit_code == 0 and "differ most: B" in said.stderr and "Importing" in said.stderr
    assert not engine["agrees"] and engine["heating_error"] > 0.2 and engine["cooling_error"] < -0.2
    assert report["left_out"] == {"SurfaceProperty:HeatBalanceSourceTerm": 1}
    assert read_building(out).energyplus.check.weather == "chicago"

    assert json.loads(command("check", out, "--json").stdout)["engine"] == engine
    shown = command("check", out).stdout
    assert "{network:,.0f} kWh on the network and {engine:,.0f}".format(**engine["heating_kwh"]) in shown
    assert "Warning: The network does not agree" in shown


def test_weather_that_is_no_year_is_refused(edited):
    with pytest.raises(ValueError, match="whole year of weather, but arrays has 3 days"):
        import_model(edited("box"), weather=as_weather([5.0] * 72))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Training and test episodes overlap")
def test_a_foundation_follows_the_weather_of_its_import_and_runs_alike_on_both_simulators(edited):
    model = edited("box", ON_KIVA, SLAB + "Foundation:Kiva,Ground;")
    stages = []
    hot = import_model(
        model, progress=lambda *done: stages.append(done), weather=next(packaged("weather").glob("*Phoe*"))
    )
    assert hot.check.agrees and hot.check.heating_kwh[1] < 0.1 * hot.check.cooling_kwh[1]
    assert stages == sorted(stages) and {done for done, _ in stages} == set(range(stages[0][1] + 1))

    building = import_model(model, check=False).building
    ends = []
    for simulator in ("network", "energyplus"):
        with gym.make("Office-v0", building=building, weather="chicago", start="10-01", simulator=simulator) as env:
            env.reset(seed=0)
            ends.append([env.step(np.zeros(1))[4]["temperature"][0] for _ in range(300)][-96:])
    assert np.mean(ends[0]) == pytest.approx(np.mean(ends[1]), abs=1)
