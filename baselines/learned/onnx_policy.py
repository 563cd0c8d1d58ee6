"""A learned policy: an ONNX file, with a manifest beside it where it needs one. It runs without torch."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from building_env.arrays import Bools, Singles
from building_env.baselines.learned.manifest import Manifest, Wiring, read_manifest
from building_env.baselines.learned.network import Network
from building_env.baselines.policy import Policy
from building_env.files import read_bytes
from building_env.tasks.catalogue import make_task

MAX_MODEL_BYTES = 50_000_000


class OnnxPolicy(Policy):
    """Runs a `Network` as its manifest says, and keeps its states for each episode, or for each room of one."""

    def __init__(self, env: Any, path: str | os.PathLike[str]) -> None:
        super().__init__(env)
        path = Path(path)
        self._name = path.name
        model = read_bytes(path, MAX_MODEL_BYTES)
        sidecar = path.with_suffix(".json")
        self.files = (path, sidecar) if sidecar.exists() else (path,)
        self.manifest = manifest = read_manifest(sidecar) if sidecar.exists() else Manifest(format_version=1)
        self.settings = manifest.settings

        self._at_nominal_airflow = (manifest.control, self.task.control) == ("temperature", "full")
        if manifest.control not in (None, self.task.control) and not self._at_nominal_airflow:
            raise ValueError(f'{self._name} is for control="{manifest.control}", not "{self.task.control}".')
        self._wiring = wiring = Wiring(make_task(self.task, control=manifest.control), manifest)
        self.local = manifest.view == "local" and (wiring.base is None or wiring.base.local)

        self._network = network = Network(self._name, model, wiring.output_size)
        if isinstance(network.entries, int) and network.entries != wiring.input_size:
            raise ValueError(
                f"{self._name} takes {network.entries} entries, but its {manifest.view} view of {self.task.id} with "
                f"{self.task.network.rooms} rooms has {wiring.input_size}."
            )
        network.run(np.zeros((2, wiring.input_size), np.float32), network.zero_state(2))

    def allocate(self, rows: int) -> None:
        self._wiring.allocate(rows)
        self._state = self._network.zero_state(rows * self._wiring.rows_per_episode)

    def act(self, observation: Singles, starting: Bools) -> Singles:
        for state in self._state:
            state[starting.repeat(self._wiring.rows_per_episode)] = 0
        output, self._state = self._network.run(self._wiring.inputs(observation, starting), self._state)
        if not np.isfinite(output).all():
            raise ValueError(f"{self._name} gave NaN or infinity.")
        action = self._wiring.action(output)
        return np.hstack([action, *[np.ones_like(action)] * 2]) if self._at_nominal_airflow else action

    def applied(self, action: Singles) -> None:
        taken = np.asarray(action, np.float32).reshape(self._rows, -1)
        self._wiring.applied(taken[:, : self.task.network.rooms] if self._at_nominal_airflow else taken)
