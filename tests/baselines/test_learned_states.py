"""ONNX policies with states, made by hand."""

import json
import pickle

import numpy as np
import pytest

from building_env import make_task
from building_env.baselines import load_policy

onnx = pytest.importorskip("onnx")
TASK, ENTRIES = "SixRoom-v0", make_task("SixRoom-v0").layout.size
FLOAT = onnx.TensorProto.FLOAT


def counter(path, width=6, state=None, outputs=("action", "next"), kind=FLOAT, grows=False, name="observation"):
    """Its action is its state, which rises by 0.1 in each step."""
    node, value = onnx.helper.make_node, onnx.helper.make_tensor_value_info
    nodes = [
        node("Cast", ["state"], ["action"], to=FLOAT),
        node("Concat", ["action"] * 2, ["next"], axis=1) if grows else node("Add", ["action", "rise"], ["next"]),
    ]
    inputs = [value(name, FLOAT, ["batch", "entries"]), value("state", kind, state or ["batch", width])]
    rise = onnx.numpy_helper.from_array(np.array(0.1, np.float32), "rise")
    graph = onnx.helper.make_graph(nodes, "counter", inputs, [value(each, FLOAT, None) for each in outputs], [rise])
    onnx.save(onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8), path)
    path.with_suffix(".json").write_text(json.dumps({"format_version": 1, "view": "local" if width == 1 else "global"}))
    return path


@pytest.mark.parametrize("batch", ["batch", 1])
@pytest.mark.parametrize("width", [6, 1], ids=["global", "local"])
def test_states_start_at_zero_survive_copying_and_restart_row_by_row(tmp_path, width, batch):
    policy, seen = load_policy(counter(tmp_path / "p.onnx", width, [batch, width]), TASK), np.zeros((3, ENTRIES))
    steps = [policy.predict(seen, episode_start=start)[0] for start in (None, None, [False, True, False])]
    steps += [pickle.loads(pickle.dumps(policy)).predict(seen)[0], policy.predict(seen, episode_start=True)[0]]
    expected = 0.1 * np.array([[0, 0, 0], [1, 1, 1], [2, 0, 2], [3, 1, 3], [0, 0, 0]])
    np.testing.assert_allclose(steps, expected[..., None].repeat(6, 2), atol=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"outputs": ["action"]}, "as many outputs, not 1"),
        ({"state": [1, "batch", 6]}, "batch first"),
        ({"state": ["batch", 10**9]}, "more than 1,000,000"),
        ({"state": [5, 6]}, "fails on an input"),
        ({"kind": onnx.TensorProto.STRING}, r"tensor\(string\)"),
        ({"kind": onnx.TensorProto.DOUBLE}, "next value is float32"),
        ({"grows": True}, r"next value is float32 of shape \(2, 12\)"),
    ],
)
def test_a_malformed_state_is_refused_on_loading(tmp_path, change, cause):
    with pytest.raises(ValueError, match=cause):
        load_policy(counter(tmp_path / "p.onnx", **change), TASK)


def test_the_word_location_is_not_taken_for_external_weights(tmp_path):
    model = onnx.load(path := counter(tmp_path / "p.onnx", name="location"))
    for holder in (model, model.graph, model.graph.node[0], model.graph.initializer[0]):
        holder.metadata_props.add(key="location", value="Berlin")
    model.graph.value_info.append(model.graph.input[0])
    onnx.save(model, path)
    assert not load_policy(path, TASK).predict(np.zeros(ENTRIES))[0].any()
