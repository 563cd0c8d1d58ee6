"""The paper's day: its table and its figures."""

from building_env.moved import forwarding

__getattr__ = forwarding(__name__)
