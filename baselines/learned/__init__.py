"""Running learned policies, and the ones that are shipped."""

from building_env.moved import forwarding

__getattr__ = forwarding(__name__)
