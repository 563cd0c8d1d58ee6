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


def write_policy(
    actor: nn.Module, inputs: int, path: Path, manifest: Manifest, states: Sequence[Shape] = (), batched: bool = True
) -> None:
    """Write `path` and the manifest beside it. Unless it is `batched`, the network takes one row at a time."""
    names = [f"state_{index}" for index in range(len(states))]
    given = ["observation", *names]
    returned = ["action", *(f"next_{name}" for name in names)]
    # Loading tries two rows, so a network that has kept the example's three is found out.
    example = tuple(torch.zeros(3 if batched else 1, *shape) for shape in [(inputs,), *states])
    traced = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but needs no further package and takes a fraction of the time.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            *(actor, example, traced),  # type: ignore[arg-type]
            input_names=given,
            output_names=returned,
            dynamic_axes={name: {0: "batch"} for name in given + returned if batched},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(traced.getvalue())
    for node in model.graph.node:  # these may hold the paths of source files
        node.ClearField("doc_string")
        node.ClearField("metadata_props")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(model.SerializeToString())
    path.with_suffix(".json").write_text(manifest.to_json(), encoding="utf-8")
