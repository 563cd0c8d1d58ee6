"""Reading models of all versions, against their schemas and against the engine's own converter."""

import inspect
import json
import re
import sys
from collections import Counter
from pathlib import Path

import pytest

pytest.importorskip("pyenergyplus")
from building_env.energyplus import coverage, versions
from building_env.energyplus.engine import ENGINE_VERSION, call, packaged
from building_env.energyplus.objects import read_envelope
from building_env.energyplus.reading import parsed_json
from building_env.energyplus.versions import choices, field_rules, known_versions, schema, version_text

STUDIO = Path(__file__).with_name("studio.idf")
ENGINE_TYPES = schema(ENGINE_VERSION).object_types
USED_TYPES = [kind for kind in ENGINE_TYPES if coverage.USED.fullmatch(kind) and kind != "Version"]


@pytest.fixture
def read(tmp_path):
    def from_objects(objects):
        file = tmp_path / "model.epJSON"
        file.write_text(json.dumps(objects), encoding="utf-8")
        return read_envelope(file)

    return from_objects


def unusual(rule):
    """A value for a field that is not its default."""
    if "items" in rule:
        return [{name: unusual(inner) for name, inner in rule["items"]["properties"].items()}]
    other_choices = [choice for choice in choices(rule) if choice != rule.get("default")]
    if other_choices:
        return other_choices[0]
    return "thing" if rule.get("type") == "string" else 77


@pytest.mark.parametrize("model", [STUDIO, *packaged("model").glob("*OfficeSmall*")], ids=["studio", "office"])
def test_an_idf_is_read_as_the_engine_converts_it(model, tmp_path):
    call(["--convert-only", model], tmp_path)
    ours = read_envelope(model)
    engines = json.loads((tmp_path / f"{model.stem}.epJSON").read_text(encoding="utf-8"))
    assert read_envelope(tmp_path / f"{model.stem}.epJSON")._replace(notes=[], objects={}) == ours._replace(
        notes=[], objects={}
    )
    for kind in set(ours.objects) - {"Version"}:
        for name, fields in ours.objects[kind].items():
            theirs = engines[kind][name]
            assert fields == {key: value for key, value in theirs.items() if key in fields}
            missing = [key for key, value in theirs.items() if key not in fields and value != ""]
            assert all(coverage.WITHHELD_FIELDS.fullmatch(key) for key in missing)


def test_each_type_in_the_engines_schema_is_used_listed_or_refused(read):
    accepted = [kind for kind in ENGINE_TYPES if not coverage.REFUSED.fullmatch(kind) and kind != "Version"]
    envelope = read({kind: {kind: {}} for kind in accepted})
    unused = re.findall(r"([\w:]+) \(1\)", " ".join(envelope.notes))
    used = [kind for kind in envelope.objects if coverage.USED.fullmatch(kind) and kind != "Version"]
    assert sorted([*used, *unused, *envelope.left_out]) == sorted(accepted)

    in_effect = {
        "Zone": {"thing": {}},
        "Wall:Detailed": {"wall": {"outside_boundary_condition": "GroundSlabPreprocessorAverage"}},
        "AirflowNetwork:SimulationControl": {"air": {}},
    }
    for kind in set(ENGINE_TYPES) - {*accepted, "Version"}:
        with pytest.raises(ValueError, match=f"{kind} 'thing' cannot"):
            read(in_effect | {kind: {"thing": {}}})


def test_each_field_in_the_engines_schema_is_used_or_listed(read):
    objects = {kind: {"thing": {key: unusual(rule) for key, rule in field_rules(kind).items()}} for kind in USED_TYPES}
    envelope = read(objects)
    for kind in USED_TYPES:
        for field in field_rules(kind):
            assert coverage.is_used(kind, field) != (f"{kind}.{field}" in envelope.left_out_fields)
            assert field in envelope.objects[kind]["thing"] or not coverage.is_used(kind, field)

    # A list counts as one field, so a new field within one has to be looked at here.
    lists = [rule["items"] for kind in USED_TYPES for rule in field_rules(kind).values() if "items" in rule]
    assert {field for group in lists for field in group["properties"]} == set(
        """field time value value_until_time daytype_list schedule_day_name schedule_week_name start_month start_day
        end_month end_day wavelength transmittance front_reflectance back_reflectance tag zone_name space_name
        vertex_x_coordinate vertex_y_coordinate vertex_z_coordinate surface_segment_exposed custom_block_depth
        custom_block_material_name custom_block_x_position custom_block_z_position shading_zone_group_zonelist_name
        """.split()  # noqa: SIM905
    )


def test_each_field_that_counts_as_used_is_in_the_schema():
    for types, fields in coverage._USED_FIELDS.items():
        kinds = [kind for kind in ENGINE_TYPES if re.fullmatch(types, kind.lower())]
        known = {re.sub(r"\d+", "N", field) for kind in kinds for field in field_rules(kind)}
        assert kinds and set(fields.split()) <= known


@pytest.mark.parametrize("version", known_versions(), ids=version_text)
def test_each_field_and_choice_of_each_version_finds_its_place_or_is_listed(version):
    for kind in schema(version).object_types:
        if not (coverage.KEPT.fullmatch(kind) or kind == "Construction:InternalSource") or kind == "Version":
            continue
        for field, rule in field_rules(kind, version).items():
            for value in choices(rule) or [unusual(rule)]:
                lost = Counter()
                ((new_kind, named),) = versions.converted({kind: {"thing": {field: value}}}, lost).items()
                assert len(named["thing"]) + len(lost) == 1, (kind, field)
                for new_field, new_value in named["thing"].items():
                    offered = choices(field_rules(new_kind)[new_field])
                    assert not (offered and choices(rule)) or new_value in offered, (kind, field, value)


def test_the_versions_run_from_8_9_past_the_engines():
    assert known_versions()[0] == (8, 9) and known_versions()[-1] == versions.NEWEST_VERSION > ENGINE_VERSION


def as_idf(objects, version):
    """The objects in that version's layout."""
    lines = [f"Version,{version_text(version)};"]
    for kind in sorted(set(objects) - {"Version"}):
        layout = schema(version).get_object_schema(kind)["legacy_idd"]
        for name, fields in objects[kind].items():
            given = {"name": name, **fields}
            values = []
            for field in layout["fields"]:
                known_as = [field, *versions.RENAMED_FIELDS.get(field, ())]
                values.append(next((given.pop(key) for key in known_as if key in given), ""))
            for group in given.pop(layout.get("extension"), []):
                values += [group[field] for field in layout["extensibles"]]
            assert set(given) <= {"name"}
            lines.append(",".join(map(str, [kind, *values])) + ";")
    return "\n".join(lines)


@pytest.mark.parametrize("version", known_versions(), ids=version_text)
def test_the_same_model_is_read_from_each_versions_layout(version, tmp_path):
    objects = read_envelope(STUDIO).objects
    (file := tmp_path / "model.idf").write_text(as_idf(objects, version))
    assert read_envelope(file).objects == objects


def test_a_space_has_its_area_before_and_after_it_gained_two_fields(edited):
    for version, space in [("22.1", "Space,Room,A,20;"), ("22.2", "Space,Room,A,,,20;")]:
        spaces = read_envelope(edited("box", {"25.2": version}, space)).objects["Space"]
        assert spaces == {"Room": {"zone_name": "A", "floor_area": 20}}


def test_a_stray_word_for_a_number_that_the_engine_can_work_out_is_listed(edited):
    assert read_envelope(edited("box", added="Space,Room,A,High,,20;")).left_out_fields == {"Space.ceiling_height": 1}


def test_an_old_name_is_converted_and_without_that_is_refused(read, monkeypatch):
    lights = {"zone_or_zonelist_name": "A", "watts_per_zone_floor_area": 8}
    model = {"Version": {"1": {"version_identifier": "9.5"}}, "Zone": {"A": {}}, "Lights": {"Lamp": lights}}
    converted = {"zone_or_zonelist_or_space_or_spacelist_name": "A", "watts_per_floor_area": 8}
    assert read(model).objects["Lights"]["Lamp"] == converted

    monkeypatch.delitem(versions.RENAMED_FIELDS, "watts_per_zone_floor_area")
    with pytest.raises(ValueError, match="Lights 'Lamp' has the field 'watts_per_zone_floor_area'"):
        read(model)


def test_types_of_other_versions_become_the_engines(tmp_path):
    def read_idf(version, objects):
        (file := tmp_path / "model.idf").write_text(f"Version,{version};Zone,A;{objects}")
        return read_envelope(file).objects

    year = "Lights,Lamp,A,Year;Schedule:Year,Year," + ",Week,1,1,1,7" * 53 + ";"
    assert len(read_idf("8.9", year)["Schedule:Year"]["Year"]["schedule_weeks"]) == 53
    heated = "InternalMass,Slab,Heated,A,9;Construction:InternalSource,Heated,1,1,1,0.15,Concrete,Screed;"
    assert read_idf("9.2", heated)["Construction"] == {"Heated": {"outside_layer": "Concrete", "layer_2": "Screed"}}
    defined = "Lights:Definition,Bulb,LightingLevel,60;Lights:Instance,Lamps,Bulb,A,Always,,3;"
    assert read_idf("26.2", defined)["Lights"] == read_idf("25.2", "Lights,Lamps,A,Always,LightingLevel,180;")["Lights"]
    with pytest.raises(ValueError, match="Schedule:Year:Rules 'Always' has no counterpart"):
        read_idf("26.2", defined + "Schedule:Year:Rules,Always;")


@pytest.mark.parametrize(
    "idle",
    [
        "Construction:AirBoundary,Open;",
        "Foundation:Kiva,Footing;",
        "Construction,Shaded,Glass,Blind that is missing;",
        "Material:RoofVegetation,Grass;MaterialProperty:PhaseChange,Wax;",
        "Schedule:File,Tariff,,missing.csv,1,0;",
        "AirflowNetwork:SimulationControl,Air,NoMultizoneOrDistribution;AirflowNetwork:MultiZone:Zone,A;",
    ],
)
def test_what_has_no_effect_is_listed_and_changes_nothing(edited, idle):
    plain = read_envelope(edited("box"))
    envelope = read_envelope(edited("box", added=idle))
    assert envelope.objects == plain.objects
    assert idle.split(",")[0] in " ".join([*envelope.notes, *envelope.left_out])


def test_an_object_that_a_program_sets_gets_a_note(edited):
    actuator = "EnergyManagementSystem:Actuator,Dimmer,Lamp,Lights,Electricity Rate;"
    assert any("set Lamp" in note for note in read_envelope(edited("box", added=actuator)).notes)


@pytest.mark.parametrize("fields", [{"zones": 5}, {"zones": [5]}, {"zones": [{"zone_name": ["A"]}]}])
def test_a_value_of_the_wrong_shape_is_refused_by_name(read, fields):
    with pytest.raises(ValueError, match="ZoneList 'All' has the wrong kind of value"):
        read({"Zone": {"A": {}}, "ZoneList": {"All": fields}})


def test_deep_nesting_is_blamed_on_the_file_only_if_it_is_there():
    with pytest.raises(ValueError, match="nested too deeply"):
        parsed_json('{"a":' * 100_000)

    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack(0)) + 40)
    try:
        outcomes = {descend(depth) for depth in range(40)}
    finally:
        sys.setrecursionlimit(limit)
    assert outcomes == {"read", "stack"}


def descend(depth):
    """Read a sound model from so far down the stack."""
    try:
        return descend(depth - 1) if depth else parsed_json('{"a": {"b": {"c": [{"d": "[[[["}]}}}') and "read"
    except RecursionError:
        return "stack"
