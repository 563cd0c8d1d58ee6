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
_STDOUT = 1
_STDERR = 2


def run(settings: dict[str, Any], answers: TextIO) -> int:
    """Run the engine to its end, with a turn after each step past the lead-in, and give its exit code."""
    sys.path.append(settings["packages"])
    api = import_module("pyenergyplus.api").EnergyPlusAPI()
    exchange = api.exchange
    state = api.state_manager.new_state()
    lead_in_left = settings["lead_in"]
    sensors: list[int] = []  # the engine's handles, which exist only once it runs
    heaters: list[int] = []

    def schedule_handle(name: str) -> int:
        return int(exchange.get_actuator_handle(state, "Schedule:Constant", "Schedule Value", name))

    def take_over() -> None:
        """Find the handles, and switch the ideal equipment off."""
        ideal = schedule_handle(settings["ideal"])
        heaters.extend(schedule_handle(name) for name in settings["heaters"])
        sensors.extend(exchange.get_variable_handle(state, _AIR, zone) for zone in settings["zones"])
        if min(ideal, *heaters, *sensors) < 0:
            raise LookupError("The EnergyPlus model lacks a zone that its building names.")
        exchange.set_actuator_value(state, ideal, 0.0)

    def take_turn() -> None:
        temperatures = [exchange.get_variable_value(state, sensor) for sensor in sensors]
        print(json.dumps(temperatures), file=answers, flush=True)
        powers = json.loads(input())
        for heater, watts in zip(heaters, powers, strict=True):
            exchange.set_actuator_value(state, heater, watts)

    def after_step(_: Any) -> None:
        nonlocal lead_in_left
        if exchange.warmup_flag(state):
            return
        lead_in_left -= 1
        if lead_in_left > 0:
            return
        try:
            if not sensors:
                take_over()
            take_turn()
        except Exception as error:  # which the engine would swallow, and go on
            print(error, file=sys.stderr, flush=True)
            os._exit(1)

    for zone in settings["zones"]:
        exchange.request_variable(state, _AIR, zone)
    api.runtime.set_console_output_status(state, False)
    api.runtime.callback_end_zone_timestep_after_zone_reporting(state, after_step)
    return int(api.runtime.run_energyplus(state, settings["arguments"]))


if __name__ == "__main__":
    with os.fdopen(os.dup(_STDOUT), "w", encoding="ascii") as to_parent:
        os.dup2(_STDERR, _STDOUT)  # so that nothing that the engine prints gets among the answers
        sys.exit(run(json.loads(input()), to_parent))
