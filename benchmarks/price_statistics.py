"""The drawn prices of the day-ahead market beside real hourly ones, in EUR/MWh.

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
WEEK_HOURS = 7 * 24
KWH_PER_MWH = 1000
DRAWS_PER_WEEK = 100  # for each real week
DAYS_DRAWN = 9  # an episode's week, and the days that its forecasts look into


def real_weeks(paths: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The files' whole weeks of prices, by week, day from Monday and hour, and each week's first date."""
    weeks = []
    mondays = []
    for path in paths:
        prices = read_prices(path)
        assert prices.dates is not None
        first_monday = int(np.argmax(np.is_busday(prices.dates, weekmask="Mon")))
        count = (len(prices.dates) - first_monday) // 7
        hourly = prices.hourly_price[24 * first_monday :][: WEEK_HOURS * count]
        weeks.append(KWH_PER_MWH * hourly.reshape(count, 7, 24))
        mondays.append(prices.dates[first_monday::7][:count])
    return np.concatenate(weeks), np.concatenate(mondays)


def drawn_weeks(mondays: np.ndarray) -> np.ndarray:
    """A week of the task's prices from each of these dates, by week, day and hour."""
    scenario = make_task("SixRoomGrid-v0").scenario
    dates = mondays + np.arange(DAYS_DRAWN)[:, None]
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int) + 1
    days = Signal(day_of_year[:, None], scenario.clock.hour // 24)
    draws = Draws(np.arange(len(mondays), dtype=np.uint64))
    prices = DayAheadPrices().draw(scenario, draws, days)["price"].values
    weeks = prices[:WEEK_HOURS, 0].T.reshape(-1, 7, 24)
    return np.asarray(KWH_PER_MWH * weeks)


def statistics(weeks: np.ndarray) -> dict[str, float]:
    """The table's figures for prices by week, day and hour."""
    daily = weeks.mean(axis=2)
    weekday_profile = weeks[:, :5].mean(axis=(0, 1))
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
        "Dearest hour of a weekday": weekday_profile.argmax(),
        "Cheapest hour of a weekday": weekday_profile.argmin(),
    }


def by_season(paths: list[str]) -> dict[str, dict[str, float]]:
    """The table's columns: for each season, the figures of the real weeks and of the drawn ones."""
    with warnings.catch_warnings(action="ignore"):
        weeks, mondays = real_weeks(paths)
    thursdays = mondays + 3  # a week belongs to the month of its middle day
    month = thursdays.astype("datetime64[M]").astype(int) % 12 + 1

    columns = {}
    for season, months in SEASONS.items():
        chosen = np.isin(month, months)
        columns[f"{season}, real"] = statistics(weeks[chosen])
        columns[f"{season}, drawn"] = statistics(drawn_weeks(mondays[chosen].repeat(DRAWS_PER_WEEK)))
    return columns


def cell(name: str, value: float) -> str:
    """A figure, with as many digits as its kind needs."""
    if name.startswith("Correlation"):
        digits = 2
    elif "%" in name:
        digits = 1
    else:
        digits = 0
    return f"{value:.{digits}f}".replace("-", "−")


def main() -> None:
    columns = by_season(sys.argv[1:])
    print(f"| EUR/MWh | {' | '.join(columns)} |")
    print("|---|" + "--:|" * len(columns))
    first_column = next(iter(columns.values()))
    for name in first_column:
        cells = [cell(name, column[name]) for column in columns.values()]
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
