"""Training with Stable-Baselines3, and export to ONNX. It needs the `train` extra."""

from building_env.errors import require

require("stable_baselines3", "train")
require("onnx", "train")
