"""Imported buildings, against the engine and against closed forms."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

pytest.importorskip("pyenergyplus")
from building_env import make_task, read_building, read_weather
from building_env.cli import app
from building_env.energyplus import EngineError, import_model, soil
from building_env.energyplus.balance import FREQUENCIES, _transmission
from building_env.energyplus.checking import errors
from building_env.energyplus.engine import packaged, scratch
from building_env.energyplus.objects import read_envelope, unpacked
from building_env.energyplus.reduction import reduce_zone
from building_env.energyplus.setups import engine_loads
from building_env.energyplus.shading import Shades
from building_env.model.demand import ideal_loads
from building_env.model.exposure import ALTITUDES
from building_env.model.network import Network

STUDIO = Path(__file__).with_name("studio.idf")
CHICAGO = next(packaged("weather").glob("*Chicago*"))


def changed(folder, old, new):
    text = STUDIO.read_text()
    assert old in text
    (file := folder / "model.idf").write_text(text.replace(old, new))
    return file


def on_target(building, model):
    envelope, network = read_envelope(model), Network(building)
    engines = engine_loads(envelope.objects, envelope.conditioned, CHICAGO, (21, 24)).sum(axis=2)
    found = errors(ideal_loads(network, read_weather(CHICAGO), network.comfort_counts).sum(axis=2), engines)
    assert found.within_bounds, found
    return engines.sum(axis=0) / 1e6


def test_a_model_in_another_style_matches_the_engine(studio):
    assert studio.check.agrees and min(studio.check.heating_kwh + studio.check.cooling_kwh) > 1000
    assert [room.equipment is not None for room in studio.building.rooms] == [False, True]
    assert studio.left_out["ZoneVentilation:DesignFlowRate"] == 1
    assert any(each.has_seasons for each in studio.building.schedules.values())


@pytest.mark.long
def test_the_shipped_office_matches_the_engine_and_its_published_loads():
    loads = on_target(make_task("Office-v0").building, next(packaged("model").glob("*OfficeSmall*")))
    assert loads == pytest.approx([8.23, 15.85], rel=0.01)


def test_the_command_writes_a_file_that_holds_the_building_and_runs_without_the_engine(studio, tmp_path):
    epjson = read_envelope(STUDIO).objects | {"ZoneControl:Thermostat": {"Dial": {"zone_or_zonelist_name": "studio"}}}
    (model := tmp_path / "studio.epJSON").write_text(json.dumps(epjson))
    out = tmp_path / "b.toml"
    said = CliRunner().invoke(app, ["import", str(model), "--out", str(out), "--no-check"], catch_exceptions=False)
    assert "Left out: all HVAC" in said.stdout and "reduction" in said.stdout
    assert "no record of a check" in said.stdout
    without_check = {"energyplus": {"check"}}
    assert read_building(out).model_dump(exclude=without_check) == studio.building.model_dump(exclude=without_check)
    code = (
        "import sys; sys.modules['pyenergyplus'] = None; from building_env.leaderboard import evaluate\n"
        f"print(evaluate('cmpc', 'Office-v0', 1, building={str(out)!r}, days=1, start='01-22').regret)"
    )
    assert 0 < float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout) < 1


def test_a_schedule_from_a_file_is_carried_in_the_building(tmp_path):
    (tmp_path / "load.csv").write_text("".join(f"{hour % 5 / 4}\n" for hour in range(8760)))
    model = changed(
        tmp_path,
        "Server,Studio,Always,EquipmentLevel,150,,,0,0.3,0;",
        "Server,Studio,Load,EquipmentLevel,150;Schedule:File,Load,Any,load.csv,1,0;",
    )
    building = import_model(model, check=False).building
    hours = np.arange(8760)
    assert building.schedules["load"].at(hours // 24, hours % 168) == pytest.approx(hours % 5 / 4)
    assert "Load" in unpacked(building.energyplus.model)["Schedule:Compact"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Version,25.2;", "Version,8.8;", "version 8.8.*IDFVersionUpdater"),
        ("Version,25.2;", "Version,31.1;", "version 31.1"),
        ("Version,25.2;", "Version,9.4;", "Wall:Exterior 'Front' does not fit version 9.4"),
        ("Version,25.2;", "Version,25.2;MaterialProperty:PhaseChange,Plaster;", "PhaseChange 'Plaster'"),
        (
            "Version,25.2;",
            "Version,25.2;AirflowNetwork:SimulationControl,Air;AirflowNetwork:MultiZone:Zone,Store;",
            "Zone 'Store'.*NoMultizoneOrDistribution",
        ),
        ("Cellar,6,14,0.7,0.3,0,0,0", "Cellar,6,14,0.7,0.3,0,0,0,,No,24,1", "OtherSideCoefficients 'CELLAR'"),
        ("Material,Brick,Rough,0.1,", "Material,Brick,Rough,nan,", "Material 'Brick' has nan"),
        ("Material:AirGap,Gap,0.17;", "Material:AirGap,Gap,0.17;Material:AirGap,Gap,1;", "AirGap 'Gap'"),
        ("Zone,Store", "Zone,More;" * 499 + "Zone,Store", "501 zones; the limit is 500"),
        ("Zone,Store", "Roof,More;" * 20_000 + "Zone,Store", "surfaces, windows and shades; the limit"),
        ("Zone,Store", "Zone;" * 400_000 + "Zone,Store", "objects; the limit"),
        ("AirChanges/Hour,,,,1;", "AirChanges/Hour", "ends within an object"),
        ("Zone,", "Zoo,", "no Zone"),
    ],
    ids=lambda text: text[:25],
)
def test_what_cannot_be_imported_is_named(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        import_model(changed(tmp_path, old, new))


def test_the_engines_own_complaint_keeps_its_type_and_names_the_file(tmp_path):
    with pytest.raises(EngineError, match=r"(?is)model\.idf: EnergyPlus stopped.*thatch"):
        import_model(changed(tmp_path, "Construction,Top,Felt", "Construction,Top,Thatch"))


def test_a_thick_wall_answers_as_a_half_space_and_a_light_one_as_its_resistance():
    own, other = _transmission(((1.0, 4e6),))
    assert abs(other[6]) < 1e-3 and np.isfinite(own).all()
    assert own[6] == pytest.approx(np.sqrt(FREQUENCIES[6] * 4e6), rel=1e-6)
    assert np.array(_transmission(((0.5, 0.0), (1.5, 0.0)))) == pytest.approx(
        np.array([[0.5], [-0.5]]) + 0 * FREQUENCIES
    )


def test_the_reduction_recovers_a_zone_that_has_two_masses():
    scaled = np.outer(FREQUENCIES, [3600, 72000])
    response = 0.2 + 1 / (1 + scaled) @ [0.5, 0.3]
    lags, error = reduce_zone(scaled / (1 + scaled) @ [300, 100], 50.0, 1000 * response[None], np.zeros(1, bool), 2)
    assert lags.seconds == pytest.approx([3600, 72000], rel=0.1) and error < 0.01
    assert lags.conductance == pytest.approx([300, 100], rel=0.1)
    assert lags.shares(response) == pytest.approx([0.2, 0.5, 0.3], abs=0.03)


def test_a_long_overhang_shades_as_trigonometry_says():
    wall = np.array([[0, 0, 2], [0, 0, 0], [1, 0, 0], [1, 0, 2]], float)
    eave = np.array([[-99, 0, 2], [-99, -1, 2], [99, -1, 2], [99, 0, 2]], float)
    from_south = Shades([(eave, 1.0)]).sunlit(wall)[:, 12]
    assert from_south == pytest.approx((1 - np.tan(np.radians(ALTITUDES)) / 2).clip(0), abs=0.03)


def test_the_reveals_of_a_long_window_shade_as_trigonometry_says():
    wall = np.array([[-99, 0, 9], [-99, 0, -9], [99, 0, -9], [99, 0, 9]], float)
    window = np.array([[0, 0.5, 2], [0, 0.5, 0], [50, 0.5, 0], [50, 0.5, 2]], float)
    from_south = Shades([(wall, 1.0)]).sunlit(window, recess=0.5)[:, 12]
    assert from_south == pytest.approx((1 - np.tan(np.radians(ALTITUDES)) / 4).clip(0), abs=0.03)


def test_wide_soil_conducts_as_a_slab_and_a_floor_loses_what_iso_13370_says():
    def section(half_width, depth, has_groundwater):
        ground = soil.Block(-half_width, 40.0, top=0.0, bottom=depth, conductivity=2.0, capacity=2e6)
        wall = soil.Block(0.0, 0.3, top=0.0, bottom=0.02, conductivity=2.0, capacity=2e6)
        return soil.flows(soil.Section(ground, (wall,), 0.0, 0.3, 25.0, has_groundwater))

    through_slab = section(200.0, 2.0, True).from_groundwater[soil.FLOOR] / 200
    assert through_slab == pytest.approx(1 / (1 / soil.INNER_FILM + 1), rel=0.01)

    thickness = 0.3 + 2 * (1 / soil.INNER_FILM + 1 / 25)  # the standard's equivalent one
    u_value = 2 * 2 / (np.pi * 8 + thickness) * np.log(np.pi * 8 / thickness + 1)
    assert section(4.0, 60.0, False).from_outdoors[0].real.sum() / 4 == pytest.approx(u_value, rel=0.07)


def test_a_folder_that_is_still_held_is_removed_a_moment_later(monkeypatch):
    removals = iter([lambda *_, **__: None, shutil.rmtree])
    monkeypatch.setattr(shutil, "rmtree", lambda *given, **options: next(removals)(*given, **options))
    with scratch() as folder:
        (folder / "eplusout.err").touch()
    assert not folder.exists()


def test_a_zone_that_would_overheat_without_its_air_handling_imports(tmp_path):
    oven = "Schedule:Constant,Lit,,1;ElectricEquipment,Oven,Studio,Lit,EquipmentLevel,200000,,,0,0.5,0;Version,25.2;"
    building = import_model(changed(tmp_path, "Version,25.2;", oven), check=False).building
    assert building.rooms[1].name == "Studio" and building.rooms[1].equipment.cooling > 200_000
