"""A learned policy: an ONNX file, with a manifest beside it where it needs one. It runs without torch."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from building_env.arrays import Bools, Singles
from building_env.baselines.learned.exact_batches import ExactBatches
from building_env.baselines.learned.manifest import Manifest, Wiring, read_manifest
from building_env.baselines.learned.network import Network
from building_env.baselines.policy import Policy
from building_env.files import read_bytes
from building_env.tasks.catalogue import make_task

MAX_MODEL_BYTES = 50_000_000


class OnnxPolicy(Policy):
    """Runs a `Network` as its manifest says, and keeps its states for each episode, or for each room of one.

    Args:
        env: An environment or a task id.
        path: The ONNX file. Its manifest, if it has one, lies beside it with the suffix ".json".

    Attributes:
        files: The files that the policy was read from.
        digest: The SHA-256 of the ONNX file, which tells one network from another.
        states: The network's states after the last `predict`.
        manifest: The manifest, or the default one if there is no such file.
        base: The built-in controller whose action the network corrects, or None.
        exact_batches: Whether each episode of a batch must get the very actions that it would get alone, as in
            scoring. It is set before the first `predict`, which may then be slower, or refuse a batch.
    """

    exact_batches = False
    _exact: ExactBatches | None = None

    def __init__(self, env: Any, path: str | os.PathLike[str]) -> None:
        super().__init__(env)
        path = Path(path)
        self._name = path.name
        model = read_bytes(path, MAX_MODEL_BYTES)
        self.digest = hashlib.sha256(model).hexdigest()
        sidecar = path.with_suffix(".json")
        if sidecar.exists():
            self.files: tuple[Path, ...] = (path, sidecar)
            manifest = read_manifest(sidecar)
        else:
            self.files = (path,)
            manifest = Manifest(format_version=1)
        self.manifest = manifest
        self.settings = manifest.settings

        self._at_nominal_airflow = manifest.control == "temperature" and self.task.control == "full"
        if manifest.control not in (None, self.task.control) and not self._at_nominal_airflow:
            raise ValueError(f'{self._name} is for control="{manifest.control}", not "{self.task.control}".')
        if manifest.step_minutes not in (None, self.task.clock.step_minutes):
            raise ValueError(
                f"{self._name} acts every {manifest.step_minutes} minutes, so it takes no other step_minutes."
            )
        wiring = Wiring(make_task(self.task, control=manifest.control), manifest)
        self._wiring = wiring
        self.base = wiring.base
        self.local = manifest.view == "local" and (wiring.base is None or wiring.base.local)

        network = Network(self._name, model, wiring.output_size)
        self._network = network
        if isinstance(network.entries, int) and network.entries != wiring.input_size:
            raise ValueError(
                f"{self._name} takes {network.entries} entries, but its {manifest.view} view of {self.task.id} with "
                f"{self.task.network.rooms} rooms has {wiring.input_size}."
            )
        # A trial run refuses a model that does not fit, before any episode begins.
        network.run(np.zeros((2, wiring.input_size), np.float32), network.zero_state(2))

    def allocate(self, rows: int) -> None:
        self._wiring.allocate(rows)
        self.states = self._network.zero_state(rows * self._wiring.rows_per_episode)
        if self.exact_batches:
            self._exact = ExactBatches(self._network, rows, self._wiring.rows_per_episode, self._wiring.input_size)

    def act(self, observation: Singles, starting: Bools) -> Singles:
        for state in self.states:
            state[starting.repeat(self._wiring.rows_per_episode)] = 0
        inputs = self._wiring.inputs(observation, starting, self.states)
        network = self._network if self._exact is None else self._exact
        output, self.states = network.run(inputs, self.states)
        if not np.isfinite(output).all():
            raise ValueError(f"{self._name} gave NaN or infinity.")
        action = self._wiring.action(output)
        if self._at_nominal_airflow:
            airflow = np.ones_like(action)
            switches = np.ones_like(action)
            return np.hstack([action, airflow, switches])
        return action

    def applied(self, action: Singles) -> None:
        taken = np.asarray(action, np.float32).reshape(self._rows, -1)
        if self._at_nominal_airflow:
            taken = taken[:, : self.task.network.rooms]
        self._wiring.applied(taken)
