import json
import random
import re
from pathlib import Path

import pytest

from building_env import read_building
from building_env.model.building import Building
from building_env.model.building_file import MAX_BYTES
from building_env.model.fields import Part

ROOT = Path(__file__).parents[2]
COTTAGE = ROOT / "examples" / "buildings" / "cottage.toml"
TEXT = COTTAGE.read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read_contents(contents):
        path = tmp_path / "mine.toml"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_building(path)

    return read_contents


def random_contents(rng):
    names = [f"{rng.choice(['Küche', 'a b', 'x=1 #', '[[rooms]]', 'café'])} {n}" for n in range(rng.randint(2, 6))]

    def amount():
        return round(rng.uniform(1, 50), rng.randint(0, 6))

    return {
        "rooms": [{"name": name, "capacity": 1e4 * amount(), "gain": amount()} for name in names],
        "masses": [{"name": f"in {name}", "room": name, "capacity": 1e5 * amount()} for name in names],
        "links": [{"between": rng.sample(names, 2), "conductance": amount()} for _ in names],
        "windows": [{"room": rng.choice(names), "conductance": amount(), "area": amount()} for _ in names],
    }


def written(contents, rng):
    """The lines of a file in a random style, and the number of the line that holds each key."""
    lines, line_of = ["format_version = 1"], {}
    waiting = {table: list(enumerate(parts, 1)) for table, parts in contents.items()}
    case = rng.choice([str.lower, str.upper, str.title])
    while tables := [table for table in waiting if waiting[table]]:
        table = rng.choice(tables)
        number, part = waiting[table].pop(0)
        lines += [rng.choice(["", "# [[rooms]]", " \t"]), f"[[{case(table)}]]"]
        for key, value in rng.sample(list(part.items()), len(part)):
            space = rng.choice(["", " ", "\t", "\u00a0"])
            lines.append(f"{space}{case(key)}{space}={space}{json.dumps(value, ensure_ascii=False)}")
            line_of[table, number, key] = len(lines)
    return lines, line_of


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("seed", range(40))
def test_a_file_reads_the_same_however_it_was_saved(read, seed):
    rng = random.Random(seed)
    contents = random_contents(rng)
    text = rng.choice(["\n", "\r\n", "\r"]).join(written(contents, rng)[0])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
    assert read(text.encode(encoding)) == Building(format_version=1, **contents)


@pytest.mark.parametrize("seed", range(60))
def test_a_fault_is_traced_to_its_line_and_key(read, seed):
    rng = random.Random(seed)
    lines, line_of = written(random_contents(rng), rng)
    (table, number, key), line = rng.choice(list(line_of.items()))
    if seed % 2:
        lines[line - 1] = f"{key} = {rng.choice(['-1', 'nan', 'inf', 'true', '[]', '{}', '2020-01-01'])}"
        expected = f"mine.toml, line {line}, {table}[{number}].{key}: "
    else:
        lines[line - 1] = f"{key}x = 1"
        expected = f"line {line}, {table}[{number}].{key}x: Unknown key '{key}x'. Did you mean '{key}'?"
    with pytest.raises(ValueError, match=re.escape(expected)) as caught:
        read("\n".join(lines))
    assert "\n" not in str(caught.value)


@pytest.mark.filterwarnings("error")
def test_damaged_files_are_read_or_refused_by_name(read):
    rng, refused = random.Random(0), 0
    for _ in range(600):
        at = rng.randrange(len(TEXT))
        insert = rng.choice(["", "[", "]", '"', "\n", "-", "e999", ".", "=", "{a=1}", "\x1b", "\\u001b", "9" * 5000])
        try:
            assert read(TEXT[:at] + insert + TEXT[at + rng.choice([0, 1, 5, 80]) :]).rooms
        except ValueError as error:
            refused += 1
            assert "mine.toml" in str(error)
            assert str(error).replace("\n", "").isprintable()
            assert len(str(error)) < 3000
    assert 100 < refused < 600


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "", "format_version is missing"),
        ("format_version = 1", "format_version = 2\nnovelty = 1", "line 2, format_version: version 2 is newer"),
        ("format_version = 1", "format_version = true", "must be the whole number 1"),
        ("400e3", "-5", "line 7, rooms[1].capacity: must be at least 0.001, not -5"),
        ("400e3", '"400 kJ"', "must be a number, with no quotes or unit"),
        ("400e3", "400 kJ", "Write the number alone"),
        ("400e3", "400,5", "decimal point"),
        ("400e3", ".5", "a digit on each side"),
        ("400e3", "0.01", "'living' follows its surroundings in under"),
        ('"bedroom"', "“bedroom”", "straight quotes"),
        ('"bedroom"', "bedroom", "Put text in quotes"),
        ('"bedroom"', '"living"', "line 17, rooms[2].name: the name 'living' is used twice"),
        ('"bedroom"', '"outdoors"', "is reserved"),
        ("capacity = 60e3", "", "line 25, rooms[3]: the key capacity (J/K) or area (m²) is missing"),
        ("gain = 100", "gain = 100\ngain = 1", "given twice"),
        ("gain = 100", "gain = 100\nGain = 1", "given twice"),
        ("gain = 100", "comfort = True", "in lower case"),
        (
            "heating = 2500",
            "heatng = 2500",
            "line 13, rooms[1].equipment.heatng: Unknown key 'heatng'. Did you mean 'h",
        ),
        ("[20, 25]", "[25, 20]", "line 5, rooms[1]: comfort_band must run from low to high"),
        ("[20, 25]", "[20]", "comfort_band: holds too few values"),
        ("[20, 25]", "[20,5, 25]", "must hold at most 2, but holds 3"),
        ('["living", "porch"]', '["living", "prch"]', "doors[1].between: Unknown room 'prch'. Did you mean 'porch'?"),
        ('["living", "porch"]', '["porch", "porch"]', "joins 'porch' to itself"),
        ("[[windows]]", "[[window]]", "Did you mean 'windows'?"),
        ("[[windows]]", "[windows]", "double brackets: [[windows]]"),
        ("weekday = [0, ", "weekday = [", "schedules.evenings.weekday: must hold at least 24, but holds 23"),
        ("weekday =", "weekdays =", "Did you mean 'weekday'?"),
        ('"Cottage"', '"a"\nheat_pump.cop = 3', "Choose from: heating_cop"),
    ],
)
def test_messages(read, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(TEXT.replace(old, new, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (MAX_BYTES + 1), "too large"),
        ("a = " + "[" * 100_000, "nested too deeply"),
        ("a." * 100_000 + "a = 1", "nested too deeply"),
        ("".join(f"[[rooms]]\nname='{n}'\ncapacity=1\n" for n in range(10_001)), "at most 10,000"),
        ("[[rooms]]\n" * 50, "and 45 more"),
        ("a = " + "[" * 30 + "]" * 30, "nested too deeply"),
        ("rooms = [" + "{}," * 1_000_000 + "]", "tables; the limit"),
        ("links = [" + "{}," * 20_000 + "]", r"this key is missing.\n… and [\d,]{6} more"),
        ("a = [" + "1," * 2_000_000 + "]", "values; the limit"),
        ("".join(f"k{n}=1\n" for n in range(100_001)), "different keys; the limit"),
    ],
    ids=["bytes", "lists", "keys", "rooms", "faults", "depth", "tables", "many faults", "values", "names"],
)
def test_limits(read, text, message):
    with pytest.raises(ValueError, match=message):
        read("format_version = 1\n" + text)


@pytest.mark.parametrize("byte", [b"\x81", b"\xc3", b"\xff"])
def test_a_stray_byte_never_passes_in_silence(read, byte):
    start, rest = b'format_version = 1\nname = "A' + byte + b'"\n', '[[rooms]]\nname = "{}"\ncapacity = 1e5'
    with pytest.raises(ValueError, match=rf"mine.toml, line 2: byte 0x{byte.hex()} is not UTF-8"):
        read(start + rest.format("Küche").encode())
    with pytest.raises(ValueError, match="line 2") if byte == b"\x81" else pytest.warns(UserWarning, match="line 2"):
        read(start + rest.format("kitchen").encode())


@pytest.mark.parametrize(("path", "message"), [("absent.toml", "no such file"), (ROOT, "a folder"), (3, "not int")])
def test_what_is_no_file(path, message):
    with pytest.raises(ValueError, match=message):
        read_building(path)


def test_the_manual_names_every_key_and_its_example_reads(read):
    manual = (ROOT / "docs" / "buildings.md").read_text(encoding="utf-8")
    parts = [part for part in Part.__subclasses__() if part.__module__.startswith("building_env.model")]
    keys = {
        key for part in parts + [each for part in parts for each in part.__subclasses__()] for key in part.model_fields
    }
    assert [key for key in keys if not re.search(rf"`\[*{key}\b", manual)] == []
    assert read(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]).rooms
