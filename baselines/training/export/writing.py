"""Tracing a torch module into an ONNX file."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import onnx
import torch
from torch import nn

from building_env.baselines.learned.manifest import Manifest

Shape = tuple[int, ...]

_OPSET = 17
_EXAMPLE_ROWS = 3  # loading tries two rows, so a network that has kept the example's number is found out


def write_policy(
    actor: nn.Module, inputs: int, path: Path, manifest: Manifest, states: Sequence[Shape] = (), batched: bool = True
) -> None:
    """Write a module as an ONNX file, and its manifest beside it.

    Args:
        actor: Called as `actor(observations, *state)`. It returns the actions, and after them any next states.
        inputs: The number of entries in a row of observations.
        path: The ONNX file. The manifest gets the same name with the suffix `.json`.
        manifest: How the network is wired to the task.
        states: The shape of each state, without the batch.
        batched: Whether the network takes any number of rows. Otherwise it takes one at a time.
    """
    model = _traced(actor, inputs, states, batched)
    for node in model.graph.node:  # these may hold the paths of source files
        node.ClearField("doc_string")
        node.ClearField("metadata_props")

    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(model.SerializeToString())
    path.with_suffix(".json").write_text(manifest.to_json(), encoding="utf-8")


def _traced(actor: nn.Module, inputs: int, states: Sequence[Shape], batched: bool) -> onnx.ModelProto:
    """The operations that the module performs on an example of zeros."""
    state_names = [f"state_{index}" for index in range(len(states))]
    next_state_names = [f"next_{name}" for name in state_names]
    input_names = ["observation", *state_names]
    output_names = ["action", *next_state_names]
    batch_axes = {name: {0: "batch"} for name in input_names + output_names}

    rows = _EXAMPLE_ROWS if batched else 1
    input_shapes = [(inputs,), *states]
    example = tuple(torch.zeros(rows, *shape) for shape in input_shapes)

    file = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but needs no further package and takes a fraction of the time.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            actor,
            example,
            file,  # type: ignore[arg-type]
            input_names=input_names,
            output_names=output_names,
            dynamic_axes=batch_axes if batched else {},
            opset_version=_OPSET,
            dynamo=False,
        )
    return onnx.load_from_string(file.getvalue())
