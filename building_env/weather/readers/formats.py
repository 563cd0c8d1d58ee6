"""What the downloads of known sources leave unsaid. To read another source, add a row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from building_env.weather.readers.table import Line, words


@dataclass(frozen=True)
class Format:
    """Whatever a row leaves out is found as in a typed file. Patterns match the `words` of a line or heading."""

    name: str
    marker: str  # searched for in the file's first lines
    columns: Mapping[str, str] = field(default_factory=dict)  # the heading of each quantity
    units: Mapping[str, str] = field(default_factory=dict)  # where the heading names none; "" if the source has several
    clock: str | None = None  # the time zone of the stamps
    local: str | None = None  # and of the place
    ending: bool = False  # a stamp is its row's end
    sun_share: float | None = None  # steps from a stamp to the middle of the time that its irradiance stands for
    day_first: bool | None = None  # the order within a date that the rows leave open
    header: tuple[str, ...] = ()  # for files that have none
    rows: tuple[str, str] | None = None  # a heading, and its cell in the rows that count
    flags: str = ""  # quality marks that follow a value
    reports: bool = False  # several rows may share a time, and the first counts
    # A pattern for a line above the table, with the groups latitude, longitude and perhaps tz; {station} is filled in
    site: str = ""


_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
_GAP = r'"?[,;\t|] ?"?'
_LATITUDE = rf"(?P<latitude>{_NUMBER})"
_LONGITUDE = rf"(?P<longitude>{_NUMBER})"
_ZONE = rf"(?P<tz>{_NUMBER})"
_PVGIS = r"^time .*\b(t2m|g h|g i)\b.*\n\d{8} \d{4} "
_PER_MWH = {"price": "per MWh"}

# Station, name, state, time zone, latitude, longitude and elevation, as in TMY3 files and those modelled on them
STATION = rf'^"?\d+{_GAP}.{{0,200}}?{_GAP}[a-z]+{_GAP}{_ZONE}{_GAP}{_LATITUDE}{_GAP}{_LONGITUDE}{_GAP}[-+]?\d'
TYPED = Format("CSV", "", site=STATION)

FORMATS = (
    # Weather
    Format(
        "PVGIS, on the horizontal",
        rf"^slope 0 deg.*(\n.*){{0,20}}\n{_PVGIS}",
        columns={"ghi": "g i", "dhi": "gd i", "bhi": "gb i"},
        clock="UTC",
    ),
    Format("PVGIS", _PVGIS, clock="UTC"),
    Format("NASA POWER", r"^begin header(\n.*){0,5} in utc$", clock="UTC", sun_share=0.5),
    Format("NASA POWER", r"^begin header$|^time .*\bt2m\b.*\n\d{10} ", sun_share=0.5),
    Format(
        "Open-Meteo",
        r"^(?=.*\b(temperature 2m|shortwave radiation)\b).*\b(shortwave|direct|diffuse) radiation\b(?! instant)",
        columns={
            "ghi": "shortwave radiation",
            "dni": "direct normal irradiance",
            "dhi": "diffuse radiation",
            "bhi": "direct radiation",
        },
        sun_share=-0.5,
    ),
    Format("SolarAnywhere", r"^observationtime\b", ending=True, site=STATION),
    Format("Solcast", r"^(?=.*\b(ghi|air ?temp)\b).*\bperiod ?end\b", columns={"time": "period ?end"}),
    Format(
        "SAM",
        r"^year month day hour (?!.*minute).*\btdry\b",
        columns={"ghi": "gh", "dni": "dn", "dhi": "df"},
        sun_share=0.5,
    ),
    Format(
        "KNMI",
        r"^stn yyyymmdd hh? ",
        columns={"hour": "hh?", "temperature": "t", "ghi": "q"},
        units={"temperature": "0.1 °C", "ghi": "J/cm²"},
        clock="UTC",
        local="Europe/Amsterdam",
        ending=True,
        site=rf"^[#\s]*+{{station}}:?\s+{_LONGITUDE}\s+{_LATITUDE}\s",
    ),
    Format(
        "DWD test reference year",
        r"\bmm dd hh .* b d a e\b",
        columns={"month": "mm", "day": "dd", "temperature": "t", "bhi": "b", "dhi": "d"},
        clock="UTC+1",
    ),
    Format(
        "DWD station",
        r"^stations id mess datum ",
        columns={"time": "mess datum", "temperature": "tt (tu|10)"},
        clock="UTC",
        local="Europe/Berlin",
    ),
    Format(
        "NOAA ISD",
        r"^station date source .* wnd .*\btmp\b",
        columns={"temperature": "tmp"},
        units={"temperature": "0.1 °C"},
        clock="UTC",
        flags=r",\w",
        reports=True,
    ),
    Format(
        "NOAA LCD",
        r"\bhourlydrybulbtemperature\b",
        columns={"temperature": "hourlydrybulbtemperature"},
        units={"temperature": ""},
        flags=r"[s*]",
        reports=True,
    ),
    Format(
        "SMHI",
        r"^(?=.*\btid utc\b).*\blufttemperatur\b",
        columns={"date": "datum", "hour": "tid"},
        local="Europe/Stockholm",
    ),
    Format("Meteostat", r"^year month day hour temp temp source\b", clock="UTC"),
    Format(
        "ERA5",
        r"^valid time .*\bt2m\b.*\n.* [23]\d\d \d",
        columns={"ghi": "ssrd", "bhi": "fdir"},
        units={"temperature": "K", "ghi": "J/m²", "bhi": "J/m²"},
        clock="UTC",
        sun_share=-0.5,
    ),
    Format(
        "Modelica",
        r"^double tab1 \d+ (29|30)$",
        header=("time (s)", "temperature (°C)", "", "", "", "", "", "", "ghi", "dni", "dhi"),
        sun_share=-0.5,
        site=rf"^#location,.*,{_LATITUDE},{_LONGITUDE},{_ZONE},{_NUMBER}\s*$",
    ),
    # Prices
    Format(
        "ENTSO-E",
        r"^mtu .*day ahead",
        columns={"time": "mtu", "price": "day ahead( energy)? price"},
        day_first=True,
        rows=("sequence", "(.* )?(1|without sequence)|"),
    ),
    Format("Nord Pool", r"\bdelivery start cet\b", units=_PER_MWH, clock="Europe/Oslo"),
    Format("Nord Pool", r"\bentryperarea\b", columns={"price": "entryperarea .*"}, units=_PER_MWH, local="Europe/Oslo"),
    Format("Nord Pool", r"^elspot prices\b", day_first=True),
    Format("aWATTar", r"^(?=.*\bstart timestamp\b).*\bmarketprice\b", local="Europe/Vienna"),
    Format("OMIE", r"\Aomie mercado\b", clock="Europe/Madrid", day_first=True),
    Format("Energi Data Service", r"\b(hour|time)utc .*pricearea\b", units=_PER_MWH, local="Europe/Copenhagen"),
    Format(
        "OMIE",
        r"\Amarginalpdbc$",
        units=_PER_MWH,
        clock="Europe/Madrid",
        header=("year", "month", "day", "period", "price Portugal", "price Spain"),
    ),
    Format(
        "Octopus",
        r"\bvalue inc vat\b",
        columns={"price": "value inc vat"},
        units={"price": "p/kWh"},
        local="Europe/London",
    ),
    Format(
        "Elexon",
        r"\bsettlement ?period\b",
        units=_PER_MWH,
        local="Europe/London",
        day_first=True,
        rows=(".*provider.*", "apxmidp"),
    ),
    Format(
        "AEMO", r"\bsettlementdate .*\brrp\b", columns={"price": "rrp"}, units=_PER_MWH, clock="UTC+10", ending=True
    ),
    Format(
        "PJM", r"\bdatetime beginning (utc|ept)\b", columns={"price": "total lmp.*"}, units=_PER_MWH, day_first=False
    ),
    Format(
        "CAISO",
        r"\bintervalstarttime gmt\b",
        columns={"time": "intervalstarttime gmt", "price": "mw|value|(lmp )?prc"},
        units=_PER_MWH,
        local="America/Los_Angeles",
        rows=("lmp type", "lmp"),
    ),
    Format(
        "ERCOT",
        r"\bsettlement ?point ?price\b",
        columns={"interval": "delivery ?interval"},
        units=_PER_MWH,
        day_first=False,
    ),
    Format("IESO", r"^date hour hoep\b", columns={"price": "hoep"}, units=_PER_MWH, clock="UTC-5"),
    Format(
        "ComEd", r"^millisutc price$", columns={"time": "millisutc"}, units={"price": "¢/kWh"}, local="America/Chicago"
    ),
    Format("AESO", r"^date he price\b", units=_PER_MWH, ending=True, day_first=False),
    Format(
        "locational marginal prices",
        r"\b(lb?mp|locational marginal price)\b",
        columns={"price": ".*lb?mp"},
        units=_PER_MWH,
        day_first=False,
    ),
)


def format_of(top: list[Line]) -> Format:
    """The first format whose marker is in these first lines of a file."""
    text = "\n".join(words(line.text[:2000]) for line in top)
    for candidate in FORMATS:
        if re.search(candidate.marker, text, re.MULTILINE):
            return candidate
    return TYPED
