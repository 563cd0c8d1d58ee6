"""The centralized and the distributed model predictive controllers."""

from building_env.moved import forwarding

__getattr__ = forwarding(__name__)
