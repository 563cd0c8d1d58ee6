"""A learned policy: an ONNX file, with a manifest beside it where it needs one. It runs without torch."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from building_env.arrays import Bools, Singles
from building_env.baselines.learned.manifest import Manifest, Wiring, read_manifest
from building_env.baselines.policy import Policy
from building_env.files import read_bytes
from building_env.tasks.catalogue import make_task

MAX_MODEL_BYTES = 50_000_000
_EXTERNAL_DATA = b"\x0a\x08location"  # the key under which a tensor names the file that holds its values


class OnnxPolicy(Policy):
    """Runs a network with one input, (batch, entries) in float32, whose first output is (batch, actions)."""

    def __init__(self, env: Any, path: str | os.PathLike[str]) -> None:
        super().__init__(env)
        path = Path(path)
        self._name, self._model = path.name, read_bytes(path, MAX_MODEL_BYTES)
        if _EXTERNAL_DATA in self._model:
            raise ValueError(f"{path} keeps its weights in another file. Export it with external_data=False.")
        sidecar = path.with_suffix(".json")
        self.files = (path, sidecar) if sidecar.exists() else (path,)
        self.manifest = manifest = read_manifest(sidecar) if sidecar.exists() else Manifest(format_version=1)
        self.settings = manifest.model_dump(include={"view", "history", "response", "base"})

        self._at_nominal_airflow = (manifest.control, self.task.control) == ("temperature", "full")
        if manifest.control not in (None, self.task.control) and not self._at_nominal_airflow:
            raise ValueError(f'{self._name} is for control="{manifest.control}", not "{self.task.control}".')
        self._wiring = wiring = Wiring(make_task(self.task, control=manifest.control), manifest)
        self.local = manifest.view == "local" and (wiring.base is None or wiring.base.local)

        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type != "tensor(float)" or len(inputs[0].shape) != 2:
            found = "; ".join(f"{each.type} of shape {each.shape}" for each in inputs) or "none"
            raise ValueError(f"{self._name} must have one input, float32 of shape (batch, entries), but has: {found}.")
        self._input, (batch, entries) = inputs[0].name, inputs[0].shape
        self._row_by_row = batch == 1
        if isinstance(entries, int) and entries != wiring.input_size:
            raise ValueError(
                f"{self._name} takes {entries} entries, but its {manifest.view} view of {self.task.id} with "
                f"{self.task.network.rooms} rooms has {wiring.input_size}."
            )
        self._run(np.zeros((2, wiring.input_size), np.float32))

    @cached_property
    def _session(self) -> Any:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # errors come as exceptions
        # No file lies under the null device, so a model cannot read one however it spells the request.
        options.add_session_config_entry("session.model_external_initializers_file_folder_path", os.devnull)
        try:
            return onnxruntime.InferenceSession(self._model, options, ["CPUExecutionProvider"], enable_fallback=False)
        except Exception as error:  # ONNX Runtime's errors share no other base
            raise ValueError(f"{self._name} is not an ONNX model that can be run: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def _run(self, inputs: Singles) -> Singles:
        if self._row_by_row and len(inputs) > 1:
            return np.concatenate([self._run(row[None]) for row in inputs])
        try:
            output = np.asarray(self._session.run(None, {self._input: inputs})[0])
        except Exception as error:
            raise ValueError(f"{self._name} fails on an input of shape {inputs.shape}: {error}") from None
        expected = (len(inputs), self._wiring.output_size)
        if output.shape != expected or output.dtype.kind != "f":
            raise ValueError(
                f"{self._name} must give floats of shape {expected} for {self.task.id}, "
                f"but gives {output.dtype} of shape {output.shape}."
            )
        return output

    def allocate(self, rows: int) -> None:
        self._wiring.allocate(rows)

    def act(self, observation: Singles, starting: Bools) -> Singles:
        output = self._run(self._wiring.inputs(observation, starting))
        if not np.isfinite(output).all():
            raise ValueError(f"{self._name} gave NaN or infinity.")
        action = self._wiring.action(output)
        return np.hstack([action, *[np.ones_like(action)] * 2]) if self._at_nominal_airflow else action

    def applied(self, action: Singles) -> None:
        taken = np.asarray(action, np.float32).reshape(self._rows, -1)
        self._wiring.applied(taken[:, : self.task.network.rooms] if self._at_nominal_airflow else taken)
