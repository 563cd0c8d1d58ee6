"""From a trained model to an ONNX policy that holds everything between the task's observation and its action."""

from building_env.baselines.training.export.actors import Deterministic
from building_env.baselines.training.export.policy import export_policy
from building_env.baselines.training.export.writing import write_policy

__all__ = ["Deterministic", "export_policy", "write_policy"]
