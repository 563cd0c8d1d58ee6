"""What a file says of its site and time zone, above its table and in its first row."""

import re
from itertools import pairwise

from building_env.weather.readers.table import Table, split, words

_NAMES = r"lat(?:itude)?|lon(?:g|gitude)?|lng|time ?zone|utc offset|irradiance time offset"


class Facts:
    """From `name: value`, from a row of names over a row of values, and from the groups of the pattern `site`."""

    def __init__(self, table: Table, site: str) -> None:
        rows = [split(line.lstrip("# "), table.delimiter) for line in table.preamble]
        pairs = list(zip(table.header, table.cells[0], strict=True))
        for names, values in pairwise(cells for cells in rows if any(map(words, cells))):
            if len(names) > 1 and not any(re.search(r"[:=]|^-?\d", name) for name in names):
                pairs += zip(names, values, strict=False)
        for line in (each[:1000].lower().replace("−", "-") for each in table.preamble):
            pairs += re.findall(
                rf"\b({_NAMES})\b(?: ?\([^)]*\))?[\s:=,;\"]*(?:utc|gmt)?"
                rf"([-+]?\d+(?:[.{'' if table.delimiter == ',' else ','}]\d+)?(?: ?°? ?[nsew]\b)?)",
                line,
            )
            # Among commas, a comma is no decimal mark.
            pattern = site.replace("[.,]", r"\.") if table.delimiter == "," or line.count(",") > 6 else site
            if site and (match := re.match(pattern, line)):
                pairs += match.groupdict().items()
        self.texts = {words(re.sub(r"[(\[].*", "", name[:200])): value.strip() for name, value in pairs}

    def number(self, *names: str) -> float | None:
        for name in names:
            text = self.texts.get(name, "").lower().replace(",", ".").replace("−", "-")
            if match := re.fullmatch(r"([-+]?\d+(?:\.\d*)?) ?°? ?([nsew]?)", text):
                return -abs(float(match[1])) if match[2] in ("s", "w") else float(match[1])
        return None

    @property
    def utc_offset_hours(self) -> float | None:
        """That of the stamps."""
        seconds = self.number("utc offset seconds")
        hours = self.number("time zone", "timezone", "utc offset", "tz")
        if seconds is not None:
            return seconds / 3600
        return None if hours and hours % 900 == 0 else hours  # a column of seconds, which follows summer time
