"""What the downloads of thermostats leave unsaid. To read another source, add a row."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from building_env.weather.readers.table import matching


@dataclass(frozen=True)
class Download:
    """The layout of one source. Patterns match the `words` of a heading."""

    name: str
    marker: str  # a heading that only this source has
    columns: Mapping[str, str] = field(default_factory=dict)  # the heading of each kind of column
    run_time: str = ""  # the unit of its heaters and coolers, where their headings name none
    owner: str = ""  # the heading of the device or the entity that a row belongs to
    state: str = ""  # and of the entity's value, which holds until its next row
    zone: str = ""  # and of the place's time zone
    times: tuple[str, ...] = ()  # and of the time, with the best first


TYPED = Download("a table", "")
DOWNLOADS = (
    Download(
        "Home Assistant",
        "entity id",
        columns={"temperature": "(attributes )?current temperature", "heat": "(attributes )?hvac action"},
        owner="entity id",
        state="state",
        times=("last updated", "last changed"),  # only the first moves when just an attribute changes
    ),
    Download(
        "ecobee",
        r"(heat stage|cool stage|aux heat) 1 sec",
        columns={
            "temperature": "current temp",
            "outdoor": "outdoor temp",
            "heat": "heat stage 1",
            "heat2": "heat stage 2",
            "aux": "aux heat 1",
            "aux2": "aux heat 2",
            "cooling": "cool stage 1",
            "cooling2": "cool stage 2",
        },
    ),
    Download(
        "Nest",
        "heating time",
        columns={
            "temperature": "indoor temp",
            "outdoor": "outdoor temp",
            "heat": "heating time",
            "heat2": "heat stage2 time",
            "heat3": "heat stage3 time",
            "aux": "aux heat time",
            "aux2": "emergency heat time",
            "aux3": "alt heat1 time",
            "cooling": "cooling time",
            "cooling2": "cool stage2 time",
        },
        run_time="s",
        owner="device id",
        zone="time zone",
        times=("interval start",),
    ),
)


def download_of(header: list[str]) -> Download:
    """The first source whose marker is among these headings."""
    return next((download for download in DOWNLOADS if matching(header, download.marker)), TYPED)
