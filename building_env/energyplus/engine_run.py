"""The script that runs the engine once. It imports nothing of this package, so that it starts quickly.

Its arguments are the folder that holds pyenergyplus, and then the engine's own. It prints the percentage that is done.
"""

import os
import sys
from importlib import import_module


def report(percent: int) -> None:
    try:
        print(percent, flush=True)
    except OSError:  # nobody waits for the result any more
        os._exit(1)


if __name__ == "__main__":
    sys.path.append(sys.argv[1])
    api = import_module("pyenergyplus.api").EnergyPlusAPI()
    state = api.state_manager.new_state()
    api.runtime.set_console_output_status(state, False)
    api.runtime.callback_progress(state, report)
    sys.exit(api.runtime.run_energyplus(state, sys.argv[2:]))
