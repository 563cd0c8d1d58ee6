"""Training with Stable-Baselines3, which needs the `train` extra, and export to ONNX, which needs only `export`."""

from building_env.errors import require

require("torch", "export")
require("onnx", "export")
