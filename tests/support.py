"""Seeded random buildings, and an independent simulation of any building."""

import numpy as np
from scipy.linalg import expm

from building_env.model.building import Building

CP = 1005.4
# They have no supply air.
POWER_ONLY = ("SixRoomGrid-v0", "Homes-v0", "SixRoomHouse-v1", "SixRoomGrid-v1", "Office-v1", "Homes-v1")


def random_building(seed):
    """Rooms from cupboards to halls, some with masses, some with no equipment, some cut off from the rest."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    names = [f"r{index}" for index in range(rng.integers(1, 6))]
    rooms, masses, links, doors, windows = [], [], [], [], []
    for index, name in enumerate(names):
        power = spread(400, 4000)
        equipment = {"heating": power, "cooling": power * rng.choice([0, 0.5, 1]).item()}
        rooms.append(
            {
                "name": name,
                "capacity": spread(3e3, 3e6),
                "outdoor_conductance": spread(2, 30),
                "infiltration": spread(1e-4, 1e-2),
                "gain": spread(1, 100),
                "gain_schedule": "day",
                "occupancy": "day" if rng.random() < 0.7 else None,
                "occupant_gain": 80,
                "equipment": equipment if index == 0 or rng.random() < 0.7 else None,
            }
        )
        for layer in range(rng.integers(0, 4)):
            mass = {"name": f"{name}m{layer}", "room": name, "capacity": spread(1e4, 5e6), "gain_share": 0.2}
            masses.append(mass | {"conductance": spread(10, 300), "outdoor_conductance": 2, "solar_share": 0.3})
        opening = {"conductance": spread(1, 8), "airflow": spread(1e-3, 3e-2), "open": bool(rng.random() < 0.3)}
        windows.append({"room": name, "area": 2, "azimuth": float(rng.integers(0, 360)), **opening})
        for other in names[:index]:
            if rng.random() < 0.6:
                links.append({"between": (other, name), "conductance": spread(2, 60)})
                doors.append({"between": (name, other), **opening})
    parts = {"rooms": rooms, "masses": masses, "links": links, "doors": doors, "windows": windows}
    schedules = {"day": {"weekday": rng.random(24).round(2).tolist(), "weekend": [0.5] * 24}}
    return Building.model_validate({"format_version": 1, "schedules": schedules, **parts})


def reference_step(building, state, seconds, outdoor, conductance, source, moved=None, gains=0.0):
    """The state after a step and each room's heat in J, straight from the description, by a matrix exponential."""
    parts = [*building.rooms, *building.masses]
    index = {part.name: number for number, part in enumerate(parts)}
    n, rooms = len(parts), len(building.rooms)
    index["outdoors"] = n
    paths = [((part.name, "outdoors"), part.outdoor_conductance) for part in parts]
    paths += [((room.name, "outdoors"), CP * room.infiltration) for room in building.rooms]
    paths += [((mass.name, mass.room), mass.conductance) for mass in building.masses]
    paths += [(link.between, link.conductance) for link in building.links]
    for number, opening in enumerate(building.openings):
        is_open = opening.open != bool(moved is not None and moved[number])
        paths.append((opening.between, CP * opening.airflow if is_open else opening.conductance))
    # States: the nodes, outdoors, a constant 1, and the heat given to each room.
    rates = np.zeros((n + 2 + rooms, n + 2 + rooms))
    for (one, other), value in paths:
        for a, b in ((index[one], index[other]), (index[other], index[one])):
            rates[a, a] -= value
            rates[a, b] += value
    rates[n] = 0
    rates[:n, n + 1] = gains
    for room in range(rooms):
        for row in (room, n + 2 + room):
            rates[row, room] -= conductance[room]
            rates[row, n + 1] += source[room]
    rates[:n] /= np.array([part.capacity for part in parts])[:, None]
    rates[n + 2 :] /= 1e6
    end = expm(seconds * rates) @ np.r_[state, outdoor, 1, np.zeros(rooms)]
    return end[:n], end[n + 2 :] * 1e6


def rollout(env, policy, seed=0, steps=None):
    """The cost of an episode under a policy or a table of actions."""
    observation, _ = env.reset(seed=seed)
    cost = 0.0
    for step in range(steps or env.unwrapped.task.clock.steps):
        action = policy[step] if isinstance(policy, np.ndarray) else policy.predict(observation, None, step == 0)[0]
        observation, _, _, _, info = env.step(action)
        cost += info["tracking_cost"].sum() + info["energy_cost"].sum()
    return cost


def mixed_building(**heat_pump):
    """A radiator, a floor, a fan coil, a room that can only be cooled and a porch, on a pump that follows the lift."""
    equipment = {
        "radiator": {"heating": 1800, "emitter": "radiator"},
        "floor": {"heating": 1500, "cooling": 700, "emitter": "floor", "cooling_water": 16},
        "fan coil": {"heating": 1600, "cooling": 1200, "heating_water": 40},
        "cooled": {"heating": 0, "cooling": 900},
        "porch": None,
    }
    rooms = {
        name: {"name": name, "area": 20, "air_changes": 0.7, "occupancy": "day", "equipment": own}
        for name, own in equipment.items()
    }
    rooms["radiator"] |= {"comfort_band": (19, 23), "empty_band": (18, 25)}
    rooms["cooled"] |= {"comfort_band": (10, 28), "gain": 500}  # wider than a task's band for empty rooms
    contents = {
        "format_version": 1,
        "heat_pump": {"heating_cop": 4, "cooling_cop": 3, "follows_lift": True, "cold_capacity": 0.6, **heat_pump},
        "rooms": list(rooms.values()),
        "walls": [{"room": name, "area": 25, "u_value": 0.8, "azimuth": "south"} for name in rooms],
        "links": [{"between": ("fan coil", name), "conductance": 12} for name in rooms if name != "fan coil"],
        "schedules": {"day": {"weekday": [0.05] * 7 + [0.8] * 12 + [0.05] * 5}},
    }
    return Building.model_validate(contents)
