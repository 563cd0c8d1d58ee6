"""Log a house under its thermostat, fit a building to the log, plan on that with `cmpc`, and run it on the true house.

python examples/fit_and_control.py [WEEKS_TO_SCORE]
"""

import sys

import gymnasium as gym
import numpy as np
import pandas as pd

import building_env
from building_env.baselines import Policy, load_policy
from building_env.fitting import fit_building
from building_env.leaderboard import evaluate, rollout
from building_env.weather.climates import load_climate

TASK = "SixRoomHouse-v1"  # one and the same house
OPTIONS = {"weather": "chicago", "disable": ["parameters"]}
HEATING_MONTHS = [1, 2, 3, 11, 12]
STEPS_PER_HOUR = 4
WATTS_PER_KW = 1000

weeks = int(sys.argv[1]) if len(sys.argv) > 1 else 1
house = building_env.make_task(TASK).building

# Three weeks of what a thermostat and a meter would log. The held-out weeks that are scored below come later.
run = rollout("thermostat", TASK, days=21, start="01-01", split="train", **OPTIONS)
steps = run.to_frame()
observations = run.trace["observation"][:-1]  # at the start of each step
sensors = run.task.layout.decode(observations)
hourly_sun = load_climate("chicago").ghi

log = pd.DataFrame({"time": steps["time"], "outdoor": sensors["outdoor+0h"][:, 0]})
log["ghi"] = np.repeat(hourly_sun, STEPS_PER_HOUR)[: len(log)]
for index, room in enumerate(house.rooms):
    log[f"temperature.{room.name}"] = sensors["temperature"][:, index]
    log[f"heat.{room.name}"] = WATTS_PER_KW * STEPS_PER_HOUR * steps[f"heat_kwh.{room.name}"]

fit = fit_building(log, latitude=42)
for finding in fit.findings():
    print(finding)

# The log tells the physics. The owner adds what they know: who is in when, the heaters' ratings and the heat pump.
rooms = []
for fitted_room, true_room in zip(fit.building.rooms, house.rooms, strict=True):
    heats = None if fitted_room.equipment is None else fitted_room.equipment.heats
    equipment = true_room.equipment.model_copy(update={"heats": heats})
    rooms.append(fitted_room.model_copy(update={"occupancy": true_room.occupancy, "equipment": equipment}))

additions = {
    "rooms": tuple(rooms),
    "schedules": fit.building.schedules | house.schedules,
    "heat_pump": house.heat_pump,
}
fitted_house = fit.building.model_copy(update=additions)
fitted_env = gym.make(TASK, building=fitted_house, **OPTIONS)


def weekly_cost(policy: str | Policy) -> float:
    """The policy's mean cost on the true house, in held-out weeks."""
    return evaluate(policy, TASK, episodes=weeks, months=HEATING_MONTHS, **OPTIONS).cost


plain = weekly_cost("thermostat")
exact = weekly_cost("cmpc")
from_log = weekly_cost(load_policy("cmpc", fitted_env))
share_kept = (plain - from_log) / (plain - exact)

print(f"thermostat: {plain:.2f} a week")
print(f"cmpc on the true house: {exact:.2f} a week")
print(f"cmpc on the fitted file: {from_log:.2f} a week")
print(f"The fitted model keeps {share_kept:.0%} of the exact model's saving.")
