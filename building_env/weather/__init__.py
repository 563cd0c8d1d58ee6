"""Weather and prices: the shipped climates, and users' files and arrays."""

from building_env.weather.climates import CLIMATES
from building_env.weather.prices import Prices
from building_env.weather.readers.csv_prices import read_prices
from building_env.weather.record import Weather
from building_env.weather.sources import read_weather

__all__ = ["CLIMATES", "Prices", "Weather", "read_prices", "read_weather"]
