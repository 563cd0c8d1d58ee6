"""What becomes of each wrapper in an export: a stage of the network, a key of the manifest, nothing, or a refusal."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from building_env.baselines.controllers import CONTROLLERS
from building_env.baselines.learned.manifest import Base, Levels, Setpoints
from building_env.baselines.training.export.layers import inner_layers, name_of, space_of, supersuit_maker
from building_env.baselines.training.export.stages import Affine, Clip, Frames, Reshape, Stage, StepCount

# They change rewards, `info` or an episode's length, or they only watch.
HARMLESS = {
    *("CustomReward", "DiscomfortCost", "VectorReward", "BatchRewards", "RoomRewards", "RecordCSV"),
    *("ClipReward", "NormalizeReward", "TransformReward", "RecordEpisodeStatistics", "RecordVideo", "HumanRendering"),
    *("RenderCollection", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "DictInfoToList"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("LinearReward", "MOClipReward", "MONormalizeReward", "MORecordEpisodeStatistics"),
    *("aec_reward_lambda", "gym_reward_lambda", "OrderEnforcingWrapper"),
}
# They hand the same rows on in another form.
CONTAINERS = {
    *("SyncVectorEnv", "MOSyncVectorEnv", "DummyVecEnv", "SB3VecEnvWrapper", "ConcatVecEnv", "MarkovVectorEnv"),
    *("BuildingAECEnv", "aec_to_parallel_wrapper", "parallel_to_aec_wrapper"),
    *("pad_observations_v0", "pad_action_space_v0"),  # all rooms have the same spaces
}


def is_harmless(layer: Any) -> bool:
    """A listed wrapper, or a subclass of Gymnasium's reward wrappers that leaves `step` and `reset` alone."""
    kind = type(layer)
    return name_of(layer) in HARMLESS or any(
        isinstance(layer, base) and (kind.step, kind.reset) == (base.step, base.reset)
        for base in (gymnasium.RewardWrapper, gymnasium.vector.VectorRewardWrapper)
    )


def _inner_space(layer: Any, kind: str) -> Any:
    return space_of(inner_layers(layer)[0], kind)


def _normalised(layer: Any) -> list[Stage]:
    return [Affine(layer.obs_rms.mean, (np.asarray(layer.obs_rms.var, np.float64) + layer.epsilon) ** -0.5)]


def _stretched(source: Any, target: Any) -> list[Stage]:
    """From one box onto another."""
    low = source.low.astype(np.float64)
    high = source.high.astype(np.float64)
    return [Affine(low, (target.high - target.low) / (high - low), target.low)]


def _rescaled(layer: Any) -> list[Stage]:
    return _stretched(_inner_space(layer, "observation"), space_of(layer, "observation"))


def _reshaped(layer: Any) -> list[Stage]:
    return [Reshape(space_of(layer, "observation").shape)]


def _stacked(layer: Any, count: int, padding: Any) -> list[Stage]:
    return [Frames(count, _inner_space(layer, "observation").shape, padding), *_reshaped(layer)]


def _supersuit_stacked(layer: Any, padding: float | None) -> list[Stage]:
    return _stacked(layer, inspect.getclosurevars(supersuit_maker(layer).modify_obs).nonlocals["stack_size"], padding)


def _clipped(layer: Any) -> list[Stage]:
    space = _inner_space(layer, "action")
    return [Clip(space.low, space.high)]


Carry = Callable[[Any], Sequence[Stage]]
OBSERVATIONS: dict[str, Carry] = {
    "NormalizeObservation": _normalised,
    "VecNormalize": lambda layer: (
        [*_normalised(layer), Clip(-layer.clip_obs, layer.clip_obs)] if layer.norm_obs else []
    ),
    "FrameStackObservation": lambda layer: _stacked(
        layer, layer.stack_size, None if layer.padding_type == "reset" else layer.padding_value
    ),
    "VecFrameStack": lambda layer: _stacked(layer, layer.stacked_obs.n_stack, 0.0),
    "frame_stack_v1": lambda layer: _supersuit_stacked(layer, 0.0),
    "frame_stack_v2": lambda layer: _supersuit_stacked(layer, None),
    "TimeAwareObservation": lambda layer: [StepCount(layer.max_timesteps if layer.normalize_time else 1)],
    **dict.fromkeys(("RescaleObservation", "normalize_obs_v0"), _rescaled),
    **dict.fromkeys(("FlattenObservation", "ReshapeObservation", "DtypeObservation"), _reshaped),
    **dict.fromkeys(("flatten_v0", "reshape_v0", "dtype_v0"), _reshaped),
}
ACTIONS: dict[str, Carry] = {
    "RescaleAction": lambda layer: _stretched(space_of(layer, "action"), _inner_space(layer, "action")),
    **dict.fromkeys(("ClipAction", "clip_actions_v0"), _clipped),
}


def _correction(layer: Any) -> dict[str, Any]:
    base = layer.base_policy
    name = next((name for name, kind in CONTROLLERS.items() if kind is type(base)), None)
    if name is None:
        raise ValueError(f"A Correction is exported only on top of a built-in controller, not {type(base).__name__}.")
    return {"base": Base(policy=name, settings=base.settings, scale=layer.correction_scale)}


MANIFEST_KEYS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "Correction": _correction,
    "DiscreteActions": lambda layer: {"actions": Levels(**layer.translator.settings)},
    "SetpointActions": lambda layer: {"actions": Setpoints(**layer.translator.settings)},
}


def carried(wrappers: Sequence[Any]) -> tuple[list[Stage], list[Stage], dict[str, Any]]:
    """The stages before the model, those after it, and the manifest's keys, for wrappers listed from the outside in."""
    named = [(name_of(layer), layer) for layer in wrappers if not is_harmless(layer)]
    known = {*CONTAINERS, *OBSERVATIONS, *ACTIONS, *MANIFEST_KEYS}
    if refused := [name for name, _ in named if name not in known]:
        raise ValueError(
            f"An ONNX policy cannot carry {', '.join(refused)}. List a wrapper that changes neither observations nor "
            'actions in harmless=. Otherwise move its work into a torch module, or score a "module:factory".'
        )
    before = [stage for name, layer in named[::-1] if name in OBSERVATIONS for stage in OBSERVATIONS[name](layer)]
    after = [stage for name, layer in named if name in ACTIONS for stage in ACTIONS[name](layer)]
    keys = [MANIFEST_KEYS[name](layer) for name, layer in named if name in MANIFEST_KEYS]
    return before, after, {key: value for each in keys for key, value in each.items()}
