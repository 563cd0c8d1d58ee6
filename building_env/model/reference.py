"""The step in plain NumPy. It is the specification: tests hold the compiled step equal to it on every task."""

import numpy as np

from building_env.arrays import Floats, Singles, Values
from building_env.model.discretisation import discretise
from building_env.model.model import Model


def step(model: Model, signals: Values, state: Floats, action: Singles) -> tuple[Floats, float, dict[str, Floats]]:
    """The next state, the reward and each room's `info`, from the signals that hold during this step."""
    actuator = model.actuator
    cost = model.cost
    rooms = model.network.rooms
    command = actuator.command(action)
    share = actuator.airflow_share(action)
    plant = model.plant({**signals, "strength": share * signals.get("strength", np.ones(rooms))})

    limited = {}
    if model.power_limit:  # all requests are scaled alike
        taken = np.where(command > 0, *model.draw(signals)) * np.abs(plant.source * command)
        requested = taken * model.power_limit * signals["limit"]
        granted = 1 / max(taken.sum(), 1)
        command = granted * command
        limited = {"requested_kw": requested, "granted_kw": granted * requested}

    flows = model.heat_gains(signals, plant) + model.input_matrix(plant) @ command
    matrices = discretise(plant.capacity, model.loss_matrix(plant).toarray(), model.step_seconds)
    end = matrices.transition @ state + matrices.response @ flows
    mean = matrices.mean_transition @ state + matrices.mean_response @ flows
    heat = plant.source * command - plant.supply * mean[:rooms]

    terms = cost.terms(signals)
    temperature = end[:rooms]
    switched_on = action[2 * rooms :] > 0 if actuator.control == "full" else True
    occupied = signals.get("occupied", np.ones(rooms))
    heating_cop, cooling_cop = cost.coefficients_of_performance(signals["outdoor"])
    info = {
        "temperature": temperature,
        "setpoint": terms.setpoint,
        "heat_kwh": cost.kwh_per_watt * heat,
        "tracking_cost": terms.tracking_cost(temperature),
        "energy_cost": terms.energy_cost(command * switched_on, heat),
        "supply_temperature": command,
        "airflow": 3600 * actuator.airflow * share,
        "occupied": occupied,
        "discomfort": np.abs(terms.distance(temperature)) * occupied * cost.counts,
        "electricity_kwh": cost.kwh_per_watt * np.abs(heat) / np.where(heat > 0, heating_cop, cooling_cop),
        **limited,
    }
    return end, -cost.reward_scale * float(np.sum(info["tracking_cost"] + info["energy_cost"])), info
