"""Every task as pure `reset` and `step` functions, on the arrays of NumPy, JAX or torch.

This folder is also the specification: tests hold the compiled step in `engine/` equal to it on every task.
"""

from building_env.functional.env import MOST_NODES, FunctionalEnv, State, make

__all__ = ["MOST_NODES", "FunctionalEnv", "State", "make"]
