"""The drawn prices of SixRoomGrid-v0 beside real hourly ones, in EUR/MWh.

python benchmarks/price_statistics.py PRICES.csv [PRICES.csv ...]
"""

import sys
import warnings

import numpy as np

from building_env import make_task
from building_env.tasks.episodes import DayAheadPrices
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Signal
from building_env.weather import read_prices

SEASONS = {"November to February": (11, 12, 1, 2), "May to August": (5, 6, 7, 8)}


def real_weeks(paths: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Week by day by hour, from Monday, and each week's first date."""
    weeks = []
    mondays = []
    for prices in map(read_prices, paths):
        first = int(np.argmax((prices.dates.astype(int) + 3) % 7 == 0))
        count = (len(prices.dates) - first) // 7
        weeks.append(1000 * prices.hourly_price[24 * first :][: 168 * count].reshape(count, 7, 24))
        mondays.append(prices.dates[first::7][:count])
    return np.concatenate(weeks), np.concatenate(mondays)


def drawn_weeks(mondays: np.ndarray) -> np.ndarray:
    scenario = make_task("SixRoomGrid-v0").scenario
    dates = mondays + np.arange(9)[:, None]
    days = Signal((dates - dates.astype("datetime64[Y]")).astype(int)[:, None] + 1, scenario.clock.hour // 24)
    prices = DayAheadPrices().draw(scenario, Draws(np.arange(len(mondays), dtype=np.uint64)), days)["price"].values
    return 1000 * prices[:168, 0].T.reshape(-1, 7, 24)


def statistics(weeks: np.ndarray) -> dict[str, float]:
    daily = weeks.mean(axis=2)
    hourly = weeks[:, :5].mean(axis=(0, 1))
    return {
        "Mean": weeks.mean(),
        "Standard deviation": weeks.std(),
        "1st percentile": np.percentile(weeks, 1),
        "99th percentile": np.percentile(weeks, 99),
        "Negative hours, %": 100 * np.mean(weeks < 0),
        "Hours above 250, %": 100 * np.mean(weeks > 250),
        "A day's highest less its lowest, median": np.median(np.ptp(weeks, axis=2)),
        "Weekend less weekdays": daily[:, 5:].mean() - daily[:, :5].mean(),
        "Correlation of a day's mean with the next": np.corrcoef(daily[:, :-1].ravel(), daily[:, 1:].ravel())[0, 1],
        "Dearest hour of a weekday": hourly.argmax(),
        "Cheapest hour of a weekday": hourly.argmin(),
    }


def by_season(paths: list[str]) -> dict[str, dict[str, float]]:
    with warnings.catch_warnings(action="ignore"):
        weeks, mondays = real_weeks(paths)
    month = (mondays + 3).astype("datetime64[M]").astype(int) % 12 + 1
    columns = {}
    for season, months in SEASONS.items():
        chosen = np.isin(month, months)
        columns[f"{season}, real"] = statistics(weeks[chosen])
        columns[f"{season}, drawn"] = statistics(drawn_weeks(mondays[chosen].repeat(100)))
    return columns


if __name__ == "__main__":
    columns = by_season(sys.argv[1:])
    print(f"| EUR/MWh | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for name in next(iter(columns.values())):
        digits = 2 if name.startswith("Corr") else int("%" in name)
        print(f"| {name} | {' | '.join(f'{each[name]:.{digits}f}'.replace('-', '−') for each in columns.values())} |")
