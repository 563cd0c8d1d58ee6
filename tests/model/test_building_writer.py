"""Buildings that programs describe."""

import numpy as np
import pytest

from building_env.model.building_writer import validated
from building_env.model.exposure import Face, Source
from building_env.weather.climates import load_climate


def with_shares(shares):
    masses = [
        {"name": f"mass {index}", "room": "a", "capacity": 1e6, "solar_share": share, "gain_share": share}
        for index, share in enumerate(shares)
    ]
    return validated({"format_version": 1, "rooms": [{"name": "a", "capacity": 1e5}], "masses": masses})


def test_rounding_never_lifts_shares_above_one():
    chance = np.random.default_rng(0)
    for shares in [[1 / 6] * 6, *(chance.dirichlet(np.ones(4)) for _ in range(40))]:
        written = [mass.solar_share for mass in with_shares(shares).masses]
        assert written == pytest.approx(shares, abs=5e-5)
    with pytest.raises(ValueError, match="add up to more than 1"):
        with_shares([0.6, 0.41])


def test_a_face_counts_only_during_its_months_and_hours():
    weather = load_climate("chicago")
    always = Face(azimuth=180, tilt=90, share=1, transmits=1)
    february_noon = ["0" * 24] * 12
    february_noon[1] = "0" * 12 + "93" + "0" * 10
    at_times = always.model_copy(update={"during": tuple(february_noon)})
    whole, part = (
        Source(name="sun", heats=[("a", 1)], faces=[face]).hourly(weather).reshape(365, 24)
        for face in (always, at_times)
    )
    expected = np.zeros((365, 24))
    expected[31:59, 12:14] = whole[31:59, 12:14] * [1, 1 / 3]
    assert expected.any() and part == pytest.approx(expected)
