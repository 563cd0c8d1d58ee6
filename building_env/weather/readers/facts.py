"""What a file says of its site and time zone, above its table and in its first row."""

import re
from itertools import pairwise

from building_env.weather.readers.table import Table, split, without_brackets, words

_NAMES = r"lat(?:itude)?|lon(?:g|gitude)?|lng|time ?zone|utc offset|irradiance time offset"


class Facts:
    """Named values: from `name: value`, from a row of names over a row of values, and from the pattern `site`."""

    def __init__(self, table: Table, site: str) -> None:
        # Of two values with one name, the later counts.
        pairs = list(zip(table.header, table.cells[0], strict=True))
        pairs += _names_over_values(table)
        for line in table.preamble:
            plain = line[:1000].lower().replace("−", "-")
            pairs += _names_before_values(plain, table.delimiter)
            pairs += _site_groups(plain, site, table.delimiter)
        pairs += table.stated.items()
        self.texts = {words(without_brackets(name[:200])): value.strip() for name, value in pairs}

    def number(self, *names: str) -> float | None:
        """The value of the first of these names that has a number. South and west are negative."""
        for name in names:
            text = self.texts.get(name, "").lower().replace(",", ".").replace("−", "-")
            if match := re.fullmatch(r"(?P<value>[-+]?\d+(?:\.\d*)?(?:e[-+]?\d\d?)?) ?°? ?(?P<side>[nsew]?)", text):
                value = float(match["value"])
                return -abs(value) if match["side"] in ("s", "w") else value
        return None

    @property
    def utc_offset_hours(self) -> float | None:
        """The hours by which the stamps are ahead of UTC, if the file says so."""
        seconds = self.number("utc offset seconds")
        if seconds is not None:
            return seconds / 3600
        if self.texts.get("time standard", "").upper() == "UTC":
            return 0.0
        hours = self.number("time zone", "timezone", "utc offset", "tz")
        if hours and hours % 900 == 0:  # a column of seconds, which follows summer time
            return None
        return hours


def _names_over_values(table: Table) -> list[tuple[str, str]]:
    """The pairs from each row of names above the table, and the row of values below it."""
    rows = [split(line.lstrip("# "), table.delimiter) for line in table.preamble]
    filled_rows = [cells for cells in rows if any(words(cell) for cell in cells)]
    pairs: list[tuple[str, str]] = []
    for names, values in pairwise(filled_rows):
        holds_values = any(re.search(r"[:=]|^-?\d", name) for name in names)
        if len(names) > 1 and not holds_values:
            pairs += zip(names, values, strict=False)
    return pairs


def _names_before_values(line: str, delimiter: str) -> list[tuple[str, str]]:
    """The pairs in a line such as `latitude (deg): 52.5 n`."""
    decimal_marks = "." if delimiter == "," else ".,"
    name = rf"\b({_NAMES})\b(?: ?\([^)]*\))?"
    between = r"[\s:=,;\"]*(?:utc|gmt)?"
    value = rf"([-+]?\d+(?:[{decimal_marks}]\d+)?(?: ?°? ?[nsew]\b)?)"
    return re.findall(name + between + value, line)


def _site_groups(line: str, site: str, delimiter: str) -> list[tuple[str, str]]:
    """The named groups of the pattern `site`, if the line matches it."""
    if not site:
        return []
    if delimiter == "," or line.count(",") > 6:  # among commas, a comma is no decimal mark
        site = site.replace("[.,]", r"\.")
    match = re.match(site, line)
    return list(match.groupdict().items()) if match else []
