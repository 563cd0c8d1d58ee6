"""What becomes of each wrapper in an export: a stage of the network, a key of the manifest, nothing, or a refusal."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from building_env.baselines.controllers import CONTROLLERS
from building_env.baselines.learned.manifest import Base, Levels, Setpoints
from building_env.baselines.training.export.layers import inner_layers, name_of, space_of, supersuit_maker
from building_env.baselines.training.export.stages import Affine, Clip, Frames, Reshape, Stage, StepCount

# They change rewards, `info` or an episode's length, or they only watch.
HARMLESS = {
    # This package
    "CustomReward",
    "DiscomfortCost",
    "VectorReward",
    "BatchRewards",
    "RoomRewards",
    "RecordCSV",
    # Gymnasium
    "ClipReward",
    "NormalizeReward",
    "TransformReward",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "HumanRendering",
    "RenderCollection",
    "TimeLimit",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "Autoreset",
    "DictInfoToList",
    # Stable-Baselines3
    "Monitor",
    "VecMonitor",
    "VecCheckNan",
    "VecVideoRecorder",
    # MO-Gymnasium
    "LinearReward",
    "MOClipReward",
    "MONormalizeReward",
    "MORecordEpisodeStatistics",
    # SuperSuit and PettingZoo
    "aec_reward_lambda",
    "gym_reward_lambda",
    "OrderEnforcingWrapper",
}
# They hand the same rows on in another form.
CONTAINERS = {
    # Vector environments
    "SyncVectorEnv",
    "MOSyncVectorEnv",
    "DummyVecEnv",
    "SB3VecEnvWrapper",
    "ConcatVecEnv",
    "MarkovVectorEnv",
    # Between PettingZoo's two interfaces
    "BuildingAECEnv",
    "aec_to_parallel_wrapper",
    "parallel_to_aec_wrapper",
    # Padding, which does nothing because all rooms have the same spaces
    "pad_observations_v0",
    "pad_action_space_v0",
}


def is_harmless(layer: Any) -> bool:
    """A listed wrapper, or a subclass of Gymnasium's reward wrappers that leaves `step` and `reset` alone."""
    if name_of(layer) in HARMLESS:
        return True
    kind = type(layer)
    for base in (gymnasium.RewardWrapper, gymnasium.vector.VectorRewardWrapper):
        if isinstance(layer, base) and kind.step == base.step and kind.reset == base.reset:
            return True
    return False


def _inner_space(layer: Any, kind: str) -> Any:
    """The "observation" or "action" space of what the layer wraps."""
    return space_of(inner_layers(layer)[0], kind)


def _normalised(layer: Any) -> list[Stage]:
    variance = np.asarray(layer.obs_rms.var, np.float64)
    return [Affine(origin=layer.obs_rms.mean, gain=(variance + layer.epsilon) ** -0.5)]


def _sb3_normalised(layer: Any) -> list[Stage]:
    if not layer.norm_obs:
        return []
    return [*_normalised(layer), Clip(-layer.clip_obs, layer.clip_obs)]


def _stretched(source: Any, target: Any) -> list[Stage]:
    """From one box onto another."""
    low = source.low.astype(np.float64)
    high = source.high.astype(np.float64)
    gain = (target.high - target.low) / (high - low)
    return [Affine(origin=low, gain=gain, offset=target.low)]


def _rescaled(layer: Any) -> list[Stage]:
    return _stretched(_inner_space(layer, "observation"), space_of(layer, "observation"))


def _reshaped(layer: Any) -> list[Stage]:
    return [Reshape(space_of(layer, "observation").shape)]


def _stacked(layer: Any, count: int, padding: Any) -> list[Stage]:
    """The latest `count` observations, in the layer's shape. Without `padding`, the first one is repeated."""
    frame_shape = _inner_space(layer, "observation").shape
    return [Frames(count, frame_shape, padding), *_reshaped(layer)]


def _gymnasium_stacked(layer: Any) -> list[Stage]:
    padding = None if layer.padding_type == "reset" else layer.padding_value
    return _stacked(layer, layer.stack_size, padding)


def _sb3_stacked(layer: Any) -> list[Stage]:
    return _stacked(layer, layer.stacked_obs.n_stack, padding=0.0)


def _supersuit_stacked(layer: Any, padding: float | None) -> list[Stage]:
    # SuperSuit keeps a wrapper's arguments only in a closure.
    arguments = inspect.getclosurevars(supersuit_maker(layer).modify_obs).nonlocals
    return _stacked(layer, arguments["stack_size"], padding)


def _timed(layer: Any) -> list[Stage]:
    scale = layer.max_timesteps if layer.normalize_time else 1
    return [StepCount(scale)]


def _rescaled_action(layer: Any) -> list[Stage]:
    return _stretched(space_of(layer, "action"), _inner_space(layer, "action"))


def _clipped_action(layer: Any) -> list[Stage]:
    space = _inner_space(layer, "action")
    return [Clip(space.low, space.high)]


Carry = Callable[[Any], Sequence[Stage]]  # from a wrapper to the stages that do its work
OBSERVATIONS: dict[str, Carry] = {
    "NormalizeObservation": _normalised,
    "VecNormalize": _sb3_normalised,
    "FrameStackObservation": _gymnasium_stacked,
    "VecFrameStack": _sb3_stacked,
    "frame_stack_v1": partial(_supersuit_stacked, padding=0.0),
    "frame_stack_v2": partial(_supersuit_stacked, padding=None),
    "TimeAwareObservation": _timed,
    "RescaleObservation": _rescaled,
    "normalize_obs_v0": _rescaled,
    "FlattenObservation": _reshaped,
    "ReshapeObservation": _reshaped,
    "DtypeObservation": _reshaped,
    "flatten_v0": _reshaped,
    "reshape_v0": _reshaped,
    "dtype_v0": _reshaped,
}
ACTIONS: dict[str, Carry] = {
    "RescaleAction": _rescaled_action,
    "ClipAction": _clipped_action,
    "clip_actions_v0": _clipped_action,
}


def _correction(layer: Any) -> dict[str, Any]:
    base = layer.base_policy
    for name, kind in CONTROLLERS.items():
        if kind is type(base):
            return {"base": Base(policy=name, settings=base.settings, scale=layer.correction_scale)}
    raise ValueError(f"A Correction is exported only on top of a built-in controller, not {type(base).__name__}.")


MANIFEST_KEYS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "Correction": _correction,
    "DiscreteActions": lambda layer: {"actions": Levels(**layer.translator.settings)},
    "SetpointActions": lambda layer: {"actions": Setpoints(**layer.translator.settings)},
}


class Carried(NamedTuple):
    """What an environment's wrappers have become.

    Attributes:
        before: The stages from the task's observation to the model's.
        after: The stages from the model's action to the task's.
        manifest_keys: The entries of the manifest for this package's own wrappers.
    """

    before: list[Stage]
    after: list[Stage]
    manifest_keys: dict[str, Any]


def carried(wrappers: Sequence[Any]) -> Carried:
    """Turn wrappers, listed from the outside in, into parts of a policy, or refuse them."""
    named = [(name_of(layer), layer) for layer in wrappers if not is_harmless(layer)]
    known = {*CONTAINERS, *OBSERVATIONS, *ACTIONS, *MANIFEST_KEYS}
    refused = [name for name, _ in named if name not in known]
    if refused:
        raise ValueError(
            f"An ONNX policy cannot carry {', '.join(refused)}. List a wrapper that changes neither observations nor "
            'actions in harmless=. Otherwise move its work into a torch module, or score a "module:factory".'
        )

    before: list[Stage] = []
    for name, layer in reversed(named):  # an observation passes from the inside out
        if name in OBSERVATIONS:
            before += OBSERVATIONS[name](layer)

    after: list[Stage] = []
    manifest_keys: dict[str, Any] = {}
    for name, layer in named:
        if name in ACTIONS:
            after += ACTIONS[name](layer)
        elif name in MANIFEST_KEYS:
            manifest_keys.update(MANIFEST_KEYS[name](layer))
    return Carried(before, after, manifest_keys)
