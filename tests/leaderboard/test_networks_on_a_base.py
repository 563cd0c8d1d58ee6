"""A network on a base gets only the tolerance that the base's rounding needs."""

import json

import numpy as np
import onnx
import pytest

from building_env import make_task
from building_env.baselines import load_policy
from building_env.baselines.learned.manifest import Manifest, Wiring
from building_env.leaderboard import evaluate, read_entry, save_entry
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.records.verification import run_again
from building_env.leaderboard.report.ranking import read_board
from building_env.leaderboard.scoring.results import summarise

pytestmark = pytest.mark.long
TASK = "SixRoomUncertain-v0"
BASES = {"adaptive": {"policy": "adaptive"}, "osqp": {"policy": "cmpc", "settings": {"solver": "osqp"}}}


def constant_network(folder, base, output):
    """A network of zero weights, whose biases are `output`."""
    manifest = Manifest(format_version=1, base=base)
    size = Wiring(make_task(TASK), manifest).input_size
    weights = {"w": np.zeros((size, 6), np.float32), "b": np.full(6, output, np.float32)}
    graph = onnx.helper.make_graph(
        [onnx.helper.make_node("Gemm", ["x", "w", "b"], ["y"])],
        "policy",
        [onnx.helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, ["n", size])],
        [onnx.helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, ["n", 6])],
        [onnx.numpy_helper.from_array(values, name) for name, values in weights.items()],
    )
    file = folder / "policy.onnx"
    onnx.save(onnx.helper.make_model(graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 17)]), file)
    file.with_suffix(".json").write_text(manifest.to_json())
    return file


def lowered(entry, share):
    episodes = [episode.model_copy(update={"cost": (1 - share) * episode.cost}) for episode in entry.episodes]
    return entry.model_copy(update={"episodes": episodes, "summary": summarise(episodes)})


@pytest.fixture
def zeros_on_adaptive(tmp_path):
    """The shipped entry of `adaptive`, with a network of zeros put on it and its costs lowered by 0.017 %."""
    shipped = read_entry(SHIPPED / TASK / "adaptive.json")
    network = constant_network(tmp_path, BASES["adaptive"], 0)
    policy = evaluate(network, TASK, 1).policy
    entry = lowered(shipped.model_copy(update={"name": "zeros", "policy": policy}), 1.7e-4)
    (tmp_path / "entry.json").write_text(json.dumps(entry.to_json()))
    return entry


def test_a_network_of_zeros_with_lowered_costs_gets_no_verdict_and_no_first_place(zeros_on_adaptive, tmp_path):
    section = read_board(tmp_path, baselines=True).sections[0]
    names = [row.name for row in section.rows]
    assert names.index("zeros") > names.index(section.best_mpc)
    assert section.rows[names.index("zeros")].verdict in ("level", "worse")


def test_a_network_of_zeros_with_lowered_costs_does_not_verify(zeros_on_adaptive, tmp_path):
    differences = run_again(zeros_on_adaptive, tmp_path, 8).differences
    assert differences and all("cost: the entry says" in difference for difference in differences)


@pytest.mark.parametrize("base", BASES)
def test_a_base_that_the_network_drowns_out_widens_nothing(base, tmp_path):
    network = constant_network(tmp_path, {**BASES[base], "scale": 10.0}, 1)
    entry = save_entry(evaluate(network, TASK, 2), tmp_path / "entry.json")
    assert run_again(lowered(entry, 1e-5), tmp_path).agrees
    assert not run_again(lowered(entry, 5e-5), tmp_path).agrees


@pytest.mark.parametrize("base", BASES)
def test_an_honest_correction_verifies_though_it_was_scored_with_other_rounding(base, tmp_path):
    network = constant_network(tmp_path, {**BASES[base], "scale": 0.1}, 0.1)
    entry = save_entry(evaluate(network, TASK, 1), tmp_path / "entry.json")

    policy = load_policy(network, TASK)

    def elsewhere(observation, episode_start):
        last_bit_up = np.nextafter(observation, np.float32(np.inf))
        return policy.predict(last_bit_up, episode_start=episode_start)

    episodes = evaluate(elsewhere, TASK, 12).episodes
    outcome = run_again(entry.model_copy(update={"episodes": episodes, "summary": summarise(episodes)}), tmp_path)
    assert outcome.differences == []
    assert outcome.tolerance > 2e-5  # or the rounding above was too slight to test anything


def test_a_base_that_the_entry_hides_from_the_board_widens_nothing(tmp_path):
    entry = save_entry(evaluate(constant_network(tmp_path, BASES["osqp"], 0), TASK, 1), tmp_path / "entry.json")
    hidden = entry.model_copy(update={"policy": entry.policy.model_copy(update={"settings": {}})})
    assert not run_again(lowered(hidden, 3e-5), tmp_path).agrees
