"""Scoring policies, and entries that anyone can check."""

from building_env.leaderboard.records.confirming import confirm
from building_env.leaderboard.records.entry import read_entry, save_entry
from building_env.leaderboard.records.supervision import Caps
from building_env.leaderboard.records.verification import verify
from building_env.leaderboard.report.markdown import scores_table
from building_env.leaderboard.report.verdicts import Confirmed
from building_env.leaderboard.scoring.evaluation import Evaluation, evaluate
from building_env.leaderboard.scoring.playing import PolicyError
from building_env.leaderboard.scoring.rollouts import Rollout, rollout

__all__ = [
    "Caps",
    "Confirmed",
    "Evaluation",
    "PolicyError",
    "Rollout",
    "confirm",
    "evaluate",
    "read_entry",
    "rollout",
    "save_entry",
    "scores_table",
    "verify",
]
