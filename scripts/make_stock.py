"""Derive the ranges from which homes are drawn, from TABULA's table of typical dwellings.

python scripts/make_stock.py tabula.csv
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

from building_env.tasks.episodes.stock import STOCK

AGE_CLASSES = {"to 1945": 1945, "1946 to 1969": 1969, "1970 to 1989": 1989, "1990 to 2004": 2004, "from 2005": 9999}
QUANTILES = (0.03, 0.25, 0.5, 0.75, 0.97)
LEAST_DEGREE_DAYS = 2500  # which leaves out the Mediterranean, where homes are hardly built for heating
HEADER = """\
# Five quantiles (3, 25, 50, 75 and 97 %) of TABULA's example houses in each age class. scripts/make_stock.py writes it.
# Source: IEE Projects TABULA + EPISCOPE (www.episcope.eu).
# area: m² of heated floor. roof, wall, floor and bridges (with doors): W/K for each of those m². window_area: m² for
# each. window_u: W/(m²·K). window_g: the glass's solar gain. infiltration: air changes an hour.
# roof_u, wall_u and floor_u: W/K for each m² of that face. bridges_u: what the bridges add to each of those.
"""


def typical_year(table: Any) -> Any:
    """The middle of the years in which each kind of house was built, or a year near the one end that is given."""
    first = table.Year1_Building
    last = table.Year2_Building
    still_built = last > 3000
    has_no_start = first < 1800
    return np.select([still_built, has_no_start], [first + 3, last - 10], default=(first + last) / 2)


def transmission_loss(table: Any, part: str) -> Any:
    """The W/K through all of each house's elements of this kind, such as "Roof"."""
    return table.filter(regex=f"^H_Transmission_{part}").sum(axis=1)


def face_area(table: Any, part: str) -> Any:
    """The m² of those elements."""
    return table.filter(regex=f"^A_Calc_{part}_[0-9]").sum(axis=1)


def houses(path: str) -> Any:
    """The detached and terraced example houses, each with its age class and the quantities that are drawn."""
    table = pd.read_csv(path, low_memory=False).query(
        "Code_BuildingSizeClass in ['SFH', 'TH'] and Code_DataType_Building == 'ReEx' and n_Apartment <= 2 "
        f"and Code_StatusDataset == 'Typology' and HeatingDays * (20 - Theta_e) > {LEAST_DEGREE_DAYS}"
    )
    area = table.A_C_Ref
    glass = table.A_Calc_Window_1 + table.A_Calc_Window_2
    opaque = face_area(table, "Roof") + face_area(table, "Wall") + face_area(table, "Floor")
    derived = {
        "age_class": pd.cut(typical_year(table), [0, *AGE_CLASSES.values()], labels=list(AGE_CLASSES)),
        "area": area,
        "roof": transmission_loss(table, "Roof") / area,
        "wall": transmission_loss(table, "Wall") / area,
        "floor": transmission_loss(table, "Floor") / area,
        "bridges": (table.H_Transmission_ThermalBridging + table.H_Transmission_Door_1) / area,
        "window_area": glass / area,
        "window_u": (table.H_Transmission_Window_1 + table.H_Transmission_Window_2) / glass,
        "window_g": table.g_gl_n,
        "infiltration": table.n_air_infiltration,
        "roof_u": transmission_loss(table, "Roof") / face_area(table, "Roof"),
        "wall_u": transmission_loss(table, "Wall") / face_area(table, "Wall"),
        "floor_u": transmission_loss(table, "Floor") / face_area(table, "Floor"),
        "bridges_u": (table.H_Transmission_ThermalBridging + table.H_Transmission_Door_1) / opaque,
    }
    return pd.concat([pd.DataFrame(derived, table.index), table], axis=1)


def main(path: str) -> None:
    text = HEADER
    for name, group in houses(path).groupby("age_class", observed=True):
        text += f'\n["{name}"]  # {len(group)} houses\n'
        for column in group.loc[:, "area":"bridges_u"]:
            quantiles = [float(f"{value:.3g}") for value in group[column].quantile(QUANTILES)]
            text += f"{column} = {quantiles}\n"
    STOCK.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
