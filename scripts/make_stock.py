"""Derive the ranges from which Homes-v0 draws its homes, from TABULA's table of typical dwellings.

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
"""


def houses(path: str) -> Any:
    """The detached and terraced example houses, each with its age class and the quantities that are drawn."""
    table = pd.read_csv(path, low_memory=False).query(
        "Code_BuildingSizeClass in ['SFH', 'TH'] and Code_DataType_Building == 'ReEx' and n_Apartment <= 2 "
        f"and Code_StatusDataset == 'Typology' and HeatingDays * (20 - Theta_e) > {LEAST_DEGREE_DAYS}"
    )
    first = table.Year1_Building
    last = table.Year2_Building
    area = table.A_C_Ref
    year = np.where(last > 3000, first + 3, np.where(first < 1800, last - 10, (first + last) / 2))  # some are open
    loss = {part: table.filter(regex=f"^H_Transmission_{part}").sum(axis=1) for part in ("Roof", "Wall", "Floor")}
    loss["Bridges"] = table.H_Transmission_ThermalBridging + table.H_Transmission_Door_1
    glass = table.A_Calc_Window_1 + table.A_Calc_Window_2
    derived = {
        "age_class": pd.cut(year, [0, *AGE_CLASSES.values()], labels=list(AGE_CLASSES)),
        "area": area,
        **{part.lower(): each / area for part, each in loss.items()},
        "window_area": glass / area,
        "window_u": (table.H_Transmission_Window_1 + table.H_Transmission_Window_2) / glass,
        "window_g": table.g_gl_n,
        "infiltration": table.n_air_infiltration,
    }
    return pd.concat([pd.DataFrame(derived, table.index), table], axis=1)


def main(path: str) -> None:
    text = HEADER
    for name, group in houses(path).groupby("age_class", observed=True):
        text += f'\n["{name}"]  # {len(group)} houses\n'
        for column in group.loc[:, "area":"infiltration"]:
            text += f"{column} = {[float(f'{each:.3g}') for each in group[column].quantile(QUANTILES)]}\n"
    STOCK.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:] or sys.exit(__doc__))
