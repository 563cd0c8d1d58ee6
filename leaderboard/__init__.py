"""Scoring policies, and entries that anyone can check."""

from building_env.leaderboard.entry import read_entry, save_entry
from building_env.leaderboard.evaluation import Evaluation, evaluate
from building_env.leaderboard.playing import PolicyError

__all__ = ["Evaluation", "PolicyError", "evaluate", "read_entry", "save_entry"]
