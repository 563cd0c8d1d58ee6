"""One table, saved in each shape that JSON and spreadsheets give it, reads the same."""

import json
from datetime import datetime, timedelta

import openpyxl
import pandas
import pytest

from building_env.weather import read_weather

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIMES = [datetime(2024, 1, 15) + timedelta(hours=hour) for hour in range(48)]
STAMPS = [time.isoformat() for time in TIMES]
CELSIUS = [time.hour / 8 - 1 for time in TIMES]
RECORDS = [{"time": stamp, "temp": value} for stamp, value in zip(STAMPS, CELSIUS, strict=True)]
FRAME = pandas.DataFrame(RECORDS)
LINES = [json.dumps(record) for record in RECORDS]
SHAPES = {
    "records": json.dumps(RECORDS),
    "records under keys": json.dumps({"links": [{"a": 1}] * 99, "result": {"data": RECORDS}}, indent=1),
    "nested values": json.dumps(
        [{"time": each["time"], "main": {"temp": each["temp"]}, "sky": [{"id": 1}, {"id": 2}]} for each in RECORDS]
    ),
    "records by day": json.dumps({"days": [{"date": "x", "hours": RECORDS[at : at + 24]} for at in (0, 24)]}),
    "lists of lists": json.dumps([RECORDS[:24], RECORDS[24:]]),
    "arrays": json.dumps({"time": STAMPS, "temp": CELSIUS}),
    "arrays with units": json.dumps(
        {
            "hourly_units": {"temp": "°F"},
            "hourly": {"time": STAMPS, "temp": [32 + 1.8 * value for value in CELSIUS]},
            "daily": {"time": ["2024-01-15", "2024-01-16"], "temp": [9, 9]},
        }
    ),
    "rows": json.dumps([["time", "temp"], *zip(STAMPS, CELSIUS, strict=True)]),
    "lines": "\n".join(LINES) + "\n\n",
    "with remarks": f"// Exported\n```json\n{json.dumps(RECORDS)}\n```\n",
    "lines as cells": "\n".join('"' + line.replace('"', '""') + '"' for line in LINES),
    "lines as strings": "\n".join(map(json.dumps, LINES)),
    **{
        f"pandas {orient}, {name}": frame.to_json(orient=orient)
        for orient in ("columns", "index", "split", "table")
        for name, frame in {"numbered": FRAME, "by time": FRAME.set_index("time")}.items()
    },
}


def assert_is_the_table(path):
    weather = read_weather(path)
    assert weather.times.tolist() == TIMES
    assert weather.temperature == pytest.approx(CELSIUS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_of_json(tmp_path, shape, encoding):
    (tmp_path / "file").write_text(SHAPES[shape], encoding)
    assert_is_the_table(tmp_path / "file")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(RECORDS)[:-20], "line 1, column .* not JSON"),
        ("\n".join([*LINES[:2], "{", *LINES[2:]]), "line 4, .* not JSON"),
        ('{"error": true, "reason": "no data"}', "holds no table"),
        (json.dumps(RECORDS[:1]), "fewer than two"),
        (json.dumps({"time": STAMPS, "temp": CELSIUS[1:]}), "'time' has 48, 'temp' has 47"),
        (json.dumps([*RECORDS[:4], {"time": STAMPS[4], "temp": "warm"}]), "record 5: temp 'warm'"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(7),
)
def test_faulty_json_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "file.json").write_text(text)
    with pytest.raises(ValueError, match=rf"file\.json: .*{message}"):
        read_weather(tmp_path / "file.json")


def save_workbook(path, rows):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on the next sheet"])
    sheet = workbook.create_sheet("Values")
    for row in [[], ["A title, with a comma"], *rows]:
        sheet.append(row)
    workbook.save(path)
    return path


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (["time"], lambda time: [time]),
        ([None, "time"], lambda time: [None, time - timedelta(milliseconds=3)]),
        (["date", "time"], lambda time: [time.date(), time.time()]),
        (["date", "time"], lambda time: [time.date(), timedelta(hours=time.hour)]),
        (["date", "hour"], lambda time: [f"{time:%d.%m.%Y}", time.hour]),
    ],
)
def test_a_spreadsheet(tmp_path, header, cells):
    rows = [[*cells(time), value] for time, value in zip(TIMES, CELSIUS, strict=True)]
    assert_is_the_table(save_workbook(tmp_path / "file.xlsx", [[*header, "temperature\n(°C)"], *rows]))


def test_a_faulty_spreadsheet_is_refused_with_its_row_or_its_cause(tmp_path):
    path = save_workbook(tmp_path / "file.xlsx", [["time", "temp"], *([time, time.hour or "x"] for time in TIMES)])
    with pytest.raises(ValueError, match="line 4: temp 'x'"):
        read_weather(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="damaged"):
        read_weather(path)
