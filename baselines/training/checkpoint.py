"""The file from which a stopped run resumes. It holds tensors and plain values, so reading it runs no code."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

FORMAT_VERSION = 1
_NAME = "checkpoint.pt"

# Its keys are "run", which says what is being trained, "curve", "model", "best", "resumed_at" and "references".
Checkpoint = dict[str, Any]


def new_checkpoint(run: Mapping[str, Any]) -> Checkpoint:
    return {"format_version": FORMAT_VERSION, "run": dict(run), "curve": [], "resumed_at": [], "references": {}}


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    draft = folder / "checkpoint.draft"
    torch.save(checkpoint, draft)
    draft.replace(folder / _NAME)


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """The folder's checkpoint, or None if a new run may begin there."""
    path = folder / _NAME
    if not path.exists():
        if (folder / "policy.onnx").exists():
            raise ValueError(f"{folder} already holds a policy.onnx, but no checkpoint. Choose another folder.")
        return None
    try:
        checkpoint = dict(torch.load(path, weights_only=True))
    except Exception as error:  # a damaged file can raise nearly anything
        raise ValueError(f"{path} is damaged, or not a checkpoint. Remove it, or choose another folder.") from error
    if checkpoint.get("format_version") != FORMAT_VERSION:
        raise ValueError(f"{path} is not a checkpoint of format {FORMAT_VERSION}. Choose another folder.")
    if checkpoint["run"].get("algorithm") == "recurrent":
        checkpoint["run"].setdefault("optimizer", "adam")  # release 1.1 had no other, and did not name it
    return checkpoint


def check_same_run(folder: Path, checkpoint: Checkpoint, run: Mapping[str, Any]) -> None:
    stored = checkpoint["run"]
    for name in {**run, **stored}:
        if stored.get(name) != run.get(name):
            raise ValueError(
                f"{folder} holds a run with {name} = {stored.get(name)}, not {run.get(name)}. "
                "Repeat its settings to resume it, or choose another folder."
            )
