"""Log a house under its thermostat, fit a building to the log, plan on that with `cmpc`, and run it on the true house.

python examples/fit_and_control.py [WEEKS_TO_SCORE]
"""

import sys

import gymnasium as gym
import numpy as np
import pandas as pd

import building_env
from building_env.baselines import load_policy
from building_env.fitting import fit_building
from building_env.leaderboard import evaluate, rollout
from building_env.weather.climates import load_climate

TASK = "SixRoomHouse-v0"  # one and the same house
OPTIONS = {"weather": "chicago", "disable": ["parameters"]}
house = building_env.make_task(TASK).building
rooms = [room.name for room in house.rooms]

# Three weeks of what a thermostat and a meter would log. The held-out weeks that are scored below come later.
run = rollout("thermostat", TASK, days=21, start="01-01", split="train", **OPTIONS)
steps = run.to_frame()
sensors = run.task.layout.decode(run.trace["observation"][:-1])
log = pd.DataFrame({"time": steps["time"], "outdoor": sensors["outdoor+0h"][:, 0]})
log["ghi"] = np.repeat(load_climate("chicago").ghi, 4)[: len(log)]
for at, room in enumerate(rooms):
    log[f"temperature.{room}"] = sensors["temperature"][:, at]
    log[f"heat.{room}"] = 4000 * steps[f"heat_kwh.{room}"]

fit = fit_building(log, latitude=42)
print(*fit.findings(), sep="\n")

# The log tells the physics. The owner adds what they know: who is in when, the heaters' ratings and the heat pump.
known = [
    fitted.model_copy(
        update={
            "occupancy": true.occupancy,
            "equipment": true.equipment.model_copy(update={"heats": fitted.equipment and fitted.equipment.heats}),
        }
    )
    for fitted, true in zip(fit.building.rooms, house.rooms, strict=True)
]
schedules = fit.building.schedules | house.schedules
fitted = fit.building.model_copy(update={"rooms": tuple(known), "schedules": schedules, "heat_pump": house.heat_pump})

policies = {
    "thermostat": "thermostat",
    "cmpc on the true house": "cmpc",
    "cmpc on the fitted file": load_policy("cmpc", gym.make(TASK, building=fitted, **OPTIONS)),
}
weeks = int(sys.argv[1]) if sys.argv[1:] else 1
costs = {
    name: evaluate(policy, TASK, weeks, months=[1, 2, 3, 11, 12], **OPTIONS).cost for name, policy in policies.items()
}
for name, cost in costs.items():
    print(f"{name}: {cost:.2f} a week")
plain, exact, from_log = costs.values()
print(f"The fitted model keeps {(plain - from_log) / (plain - exact):.0%} of the exact model's saving.")
