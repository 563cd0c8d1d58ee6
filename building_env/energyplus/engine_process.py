"""The script that runs one episode's engine. It imports nothing of this package, so that it starts quickly.

Each line that it reads or writes is JSON. It reads its settings, and then takes turns: it writes the zones' air
temperatures, and reads the watts for the next step. It ends when its input does.
"""

import json
import os
import sys
from importlib import import_module
from typing import Any, TextIO

_AIR = "Zone Air Temperature"  # at the step's end; the "mean" one is over the step


def run(settings: dict[str, Any], answers: TextIO) -> int:
    sys.path.append(settings["packages"])
    api = import_module("pyenergyplus.api").EnergyPlusAPI()
    exchange = api.exchange
    state = api.state_manager.new_state()
    lead_in = settings["lead_in"]
    airs: list[int] = []
    heaters: list[int] = []

    def take_over() -> None:
        names = [settings["ideal"], *settings["heaters"]]
        ideal, *found = (exchange.get_actuator_handle(state, "Schedule:Constant", "Schedule Value", n) for n in names)
        heaters.extend(found)
        airs.extend(exchange.get_variable_handle(state, _AIR, zone) for zone in settings["zones"])
        if min(ideal, *heaters, *airs) < 0:
            raise LookupError("The EnergyPlus model lacks a zone that its building names.")
        exchange.set_actuator_value(state, ideal, 0.0)

    def after_step(_: Any) -> None:
        nonlocal lead_in
        if exchange.warmup_flag(state) or (lead_in := lead_in - 1) > 0:
            return
        try:
            if not airs:
                take_over()
            print(json.dumps([exchange.get_variable_value(state, each) for each in airs]), file=answers, flush=True)
            for heater, watts in zip(heaters, json.loads(input()), strict=True):
                exchange.set_actuator_value(state, heater, watts)
        except Exception as error:  # which the engine would swallow, and go on
            print(error, file=sys.stderr, flush=True)
            os._exit(1)

    for zone in settings["zones"]:
        exchange.request_variable(state, _AIR, zone)
    api.runtime.set_console_output_status(state, False)
    api.runtime.callback_end_zone_timestep_after_zone_reporting(state, after_step)
    return int(api.runtime.run_energyplus(state, settings["arguments"]))


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "w", encoding="ascii") as own:
        os.dup2(2, 1)  # so that nothing that the engine prints gets among the answers
        sys.exit(run(json.loads(input()), own))
