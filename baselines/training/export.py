"""From a Stable-Baselines3 model to an ONNX file that holds everything between observation and action."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import onnx
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, unwrap_vec_normalize
from torch import Tensor, nn

from building_env.baselines.controllers import CONTROLLERS
from building_env.baselines.learned.manifest import Base, Manifest, Wiring
from building_env.tasks.catalogue import task_of
from building_env.wrappers.sb3 import RoomVecEnv


class Deterministic(nn.Module):
    """What `model.predict(..., deterministic=True)` does, after a `VecNormalize` if there is one."""

    def __init__(self, policy: Any, normaliser: Any = None) -> None:
        super().__init__()
        self.policy, self.clip = policy, None
        if normaliser is not None and normaliser.norm_obs:
            self.clip = float(normaliser.clip_obs)
            self.mean = torch.tensor(normaliser.obs_rms.mean, dtype=torch.float32)
            self.spread = torch.tensor((normaliser.obs_rms.var + normaliser.epsilon) ** 0.5, dtype=torch.float32)

    def forward(self, observation: Tensor) -> Any:
        if self.clip is not None:
            observation = ((observation - self.mean) / self.spread).clamp(-self.clip, self.clip)
        return self.policy._predict(observation, deterministic=True).clamp(-1, 1)


def write_policy(actor: nn.Module, inputs: int, path: Path, manifest: Manifest) -> None:
    """Write `path` and the manifest beside it."""
    traced = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but needs no further package and takes a fraction of the time.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            *(actor, (torch.zeros(2, inputs),), traced),  # type: ignore[arg-type]
            input_names=["observation"],
            output_names=["action"],
            dynamic_axes={"observation": {0: "batch"}, "action": {0: "batch"}},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(traced.getvalue())
    for node in model.graph.node:  # these may hold the paths of source files
        node.ClearField("doc_string")
        node.ClearField("metadata_props")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(model.SerializeToString())
    path.with_suffix(".json").write_text(manifest.model_dump_json(indent=2) + "\n", encoding="utf-8")


def export_policy(model: BaseAlgorithm, path: str | os.PathLike[str], env: Any = None) -> Path:
    """Write a Stable-Baselines3 model as an ONNX policy, with its manifest.

    It reads from the model's environment the task, a `VecNormalize`, the multi-agent adapter and a `Correction`.
    A model that was loaded without its environment needs `env`, wrapped as it was in training.
    """
    file, env = Path(path).expanduser(), model.get_env() if env is None else env
    if file.suffix != ".onnx":
        raise ValueError(f"The policy's file must end in .onnx, unlike {file}.")
    if env is None:
        raise ValueError("The model has no environment. Give env=, wrapped as it was in training.")
    task = task_of(env)
    vector = env if isinstance(env, VecEnv) else DummyVecEnv([lambda: env])
    manifest = _manifest_of(vector, task.control)
    wiring = Wiring(task, manifest)
    actions = Box(-1, 1, (wiring.output_size,))
    if model.observation_space.shape != (wiring.input_size,) or model.action_space != actions:
        raise ValueError(
            f"Only a model on the task's own observations, of shape ({wiring.input_size},), and actions, {actions}, "
            f"can be exported. This one has {model.observation_space.shape} and {model.action_space}. "
            'Score it as "module:factory" instead.'
        )
    provenance = {"algorithm": type(model).__name__, "seed": model.seed, "steps": int(model.num_timesteps)}
    # A policy that has just learned holds tensors that cannot be copied, so it is borrowed instead.
    training = model.policy.training
    try:
        actor = Deterministic(model.policy.cpu(), unwrap_vec_normalize(vector)).eval()
        write_policy(actor, wiring.input_size, file, manifest.model_copy(update={"provenance": provenance}))
    finally:
        model.policy.to(model.device).set_training_mode(training)
    return file


def _manifest_of(env: VecEnv, control: str) -> Manifest:
    fields: dict[str, Any] = {"format_version": 1, "control": control}
    if isinstance(env.unwrapped, RoomVecEnv):
        fields["view"] = "local"
    elif env.has_attr("correction_scale"):
        base, scale = (env.get_attr(name, [0])[0] for name in ("base_policy", "correction_scale"))
        name = next((name for name, kind in CONTROLLERS.items() if kind is type(base)), None)
        if name is None:
            raise ValueError(f"A manifest can name only a built-in controller as its base, not {type(base).__name__}.")
        fields["base"] = Base(policy=name, settings=base.settings, scale=scale)
    return Manifest(**fields)
