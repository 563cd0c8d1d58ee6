"""Scoring policies, and entries that anyone can check."""

from building_env.leaderboard.entry import read_entry, save_entry
from building_env.leaderboard.evaluation import Evaluation, evaluate
from building_env.leaderboard.markdown import scores_table
from building_env.leaderboard.playing import PolicyError
from building_env.leaderboard.verification import verify

__all__ = ["Evaluation", "PolicyError", "evaluate", "read_entry", "save_entry", "scores_table", "verify"]
