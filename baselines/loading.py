"""Policies by name."""

from typing import Any

from building_env.baselines.controllers import CONTROLLERS
from building_env.errors import unknown_name

POLICY_NAMES = tuple(CONTROLLERS)


def load_policy(policy: str, env: Any, **settings: Any) -> Any:
    if policy not in CONTROLLERS:
        raise unknown_name("policy", policy, POLICY_NAMES)
    return CONTROLLERS[policy](env, **settings)
