"""Scoring in batches gives what scoring one by one does, for each kind of policy."""

import json
import time

import numpy as np
import pytest

from building_env import make_task
from building_env.baselines import PIController
from building_env.baselines.controllers import CONTROLLERS, REFERENCES
from building_env.baselines.learned.exact_batches import ExactBatches
from building_env.baselines.learned.manifest import Manifest, Wiring
from building_env.leaderboard import PolicyError, evaluate
from building_env.leaderboard.scoring import batches, jobs
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.evaluation import run
from building_env.leaderboard.scoring.playing import play
from building_env.leaderboard.scoring.protocol import Best, make_benchmark
from building_env.leaderboard.scoring.results import TIMINGS
from building_env.leaderboard.scoring.timing import Timing

onnx = pytest.importorskip("onnx")
node = onnx.helper.make_node
DAY = {"days": 1}
MIXING = [node("ReduceMean", ["level"], ["mean"], axes=[0]), node("Add", ["level", "mean"], ["action"])]


@pytest.fixture(autouse=True)
def _no_optimum(monkeypatch):
    """These tests are of the policies' runs. Each benchmark that they leave an optimum in is their own."""
    monkeypatch.setattr(jobs, "optimal_cost", lambda task, seed: Best(1.0 + seed))


@pytest.fixture
def alone_seeds(monkeypatch):
    """The seeds of the episodes that have been scored one by one."""
    seeds = []

    def noting(contestant, seed):
        seeds.append(seed)
        return play(contestant, seed)

    monkeypatch.setattr(jobs, "play", noting)
    return seeds


@pytest.fixture
def _one_batch(monkeypatch):
    monkeypatch.setattr(batches, "_MOST_STEP_MS", 1e9)  # or a slow machine would make batches of one


def scores(policy, task_id, seeds, settings=None, **options):
    benchmark = make_benchmark(make_task(task_id, **DAY | options), DAY)
    result = run(Contestant(policy, benchmark.task, settings or {}), benchmark, seeds)
    figures = [each.model_dump(exclude=set(TIMINGS), exclude_none=True) for each in result.episodes]
    return [{**each, "local": result.policy.local} for each in figures]


def one_by_one(policy, task_id, seeds, settings=None, **options):
    return [scores(policy, task_id, [seed], settings, **options)[0] for seed in seeds]


def network(path, nodes=(), batch="batch", **manifest):
    """A random linear network with a state, for SixRoom-v0. `nodes` may lead from its `level` to the `action`."""
    manifest["format_version"] = 1
    wiring = Wiring(make_task("SixRoom-v0"), Manifest.model_validate(manifest))
    weights = np.random.default_rng(0).normal(0, 0.1, (wiring.input_size, wiring.output_size))
    constants = {"weights": weights, "half": 0.5}

    def value(name, width):
        return onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [batch, width])

    graph = onnx.helper.make_graph(
        [
            node("MatMul", ["seen", "weights"], ["push"]),
            node("Add", ["push", "state"], ["level"]),
            node("Mul", ["level", "half"], ["next"]),
            *(nodes or [node("Tanh", ["level"], ["action"])]),
        ],
        "network",
        [value("seen", wiring.input_size), value("state", wiring.output_size)],
        [value("action", wiring.output_size), value("next", wiring.output_size)],
        [onnx.numpy_helper.from_array(np.asarray(each, np.float32), name) for name, each in constants.items()],
    )
    onnx.save(onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8), path)
    path.with_suffix(".json").write_text(json.dumps(manifest))
    return path


TASK_OF = {"paper-dmpc": "SixRoom-v0", "cmpc-tuned": "SixRoomHouse-v0", "dmpc-tuned": "SixRoomHouse-v0"}
BUILT_IN = [
    *[(name, TASK_OF.get(name, "Homes-v0"), {}, {}) for name in CONTROLLERS | REFERENCES if name != "paper-cmpc"],
    ("paper-cmpc", "SixRoom-v0", {}, {"control": "full"}),
    ("cmpc", "SixRoomUncertain-v0", {"solver": "gradient"}, {}),
    ("cmpc", "SixRoomUncertain-v0", {"solver": "osqp"}, {}),
    ("cmpc", "SixRoomGrid-v0", {"horizon": 8}, {}),
    ("dmpc", "SixRoomGrid-v0", {"horizon": 8, "message_loss": 0.5}, {}),
    ("dmpc", "SixRoom-v0", {"message_loss": 0.9, "dead_rooms": ["room_2"]}, {}),
    ("ppo", "SixRoom-v0", {}, {"control": "full"}),
    ("ippo", "SixRoomGrid-v0", {}, {}),
    ("hybrid", "SixRoomUncertain-v0", {}, {}),
]


@pytest.mark.usefixtures("_one_batch")
@pytest.mark.parametrize(("name", "task_id", "settings", "options"), BUILT_IN)
def test_a_built_in_policy_scores_in_a_batch_as_it_does_alone(name, task_id, settings, options, alone_seeds):
    together = scores(name, task_id, [4, 2, 1], settings, **options)
    assert alone_seeds == [4]
    assert together[2] == pytest.approx(scores(name, task_id, [1], settings, **options)[0], rel=1e-9)


@pytest.mark.usefixtures("_one_batch")
@pytest.mark.parametrize("count", [3, 40], ids=["in turn", "vectorised"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_not_even_a_last_bit_of_a_network_depends_on_the_batch(seed, count, alone_seeds):
    """ONNX Runtime's rewriting of these graphs changes their sums in a batch, and some homes magnify that."""
    settings = {"training_seed": seed}
    together = scores("recurrent", "Homes-v0", range(count), settings)
    assert alone_seeds == list(batches.timed_seeds(range(count)))
    assert together[-2:] == one_by_one("recurrent", "Homes-v0", range(count)[-2:], settings)


@pytest.mark.usefixtures("_one_batch")
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"batch": 1},
        {"view": "local", "history": [4], "response": True},
        {"view": "local", "batch": 1},
        {"base": {"policy": "pi", "scale": 0.2}},
        {"actions": {"kind": "setpoints", "limits": [15.0, 25.0]}},
        {"actions": {"kind": "discrete", "levels": [-1.0, 0.0, 1.0], "per_room": True}},
    ],
    ids=str,
)
def test_an_onnx_file_scores_in_a_batch_as_it_does_alone(form, tmp_path, alone_seeds):
    is_discrete = "levels" in form.get("actions", {})
    choosing = [node("Sign", ["level"], ["sign"]), node("Relu", ["sign"], ["action"])]
    path = network(tmp_path / "p.onnx", choosing if is_discrete else (), **form)
    together = scores(path, "SixRoom-v0", range(3))
    assert alone_seeds == [0]
    assert together[2] == scores(path, "SixRoom-v0", [2])[0]


@pytest.mark.usefixtures("_one_batch")
@pytest.mark.parametrize(
    "nodes",
    [
        MIXING,
        [node("RandomNormalLike", ["level"], ["action"], seed=1.0)],
    ],
    ids=["mixes its rows", "draws numbers"],
)
def test_a_network_cannot_tie_episodes_together(nodes, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_ROUNDING", 1e9)  # the network's own checks must be enough
    path = network(tmp_path / "p.onnx", nodes)
    assert scores(path, "SixRoom-v0", range(3)) == one_by_one(path, "SixRoom-v0", range(3))


@pytest.mark.usefixtures("_one_batch")
def test_a_network_that_passes_the_trial_on_random_numbers_is_caught_later(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_ROUNDING", 1e9)
    monkeypatch.setattr(ExactBatches, "_fastest_exact_run", lambda self, entries: self._network.run)
    path = network(tmp_path / "p.onnx", MIXING)
    assert scores(path, "SixRoom-v0", range(3)) == one_by_one(path, "SixRoom-v0", range(3))


@pytest.mark.usefixtures("_one_batch")
def test_a_batch_that_does_not_repeat_the_timed_episode_is_given_up(monkeypatch):
    act = PIController.act
    monkeypatch.setattr(PIController, "act", lambda self, seen, starting: act(self, seen, starting) / len(seen))
    assert scores("pi", "SixRoom-v0", range(3)) == one_by_one("pi", "SixRoom-v0", range(3))


@pytest.mark.usefixtures("_one_batch")
@pytest.mark.filterwarnings("ignore:A solve did not converge")
def test_failed_solves_count_for_their_own_episode():
    settings = {"solver": "riccati", "max_iterations": 6}
    together = scores("cmpc", "SixRoom-v0", range(3), settings)
    assert together == one_by_one("cmpc", "SixRoom-v0", range(3), settings)
    assert len({each["failed_solves"] for each in together}) > 1


@pytest.mark.usefixtures("_one_batch")
@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize(("fault", "cause"), [(lambda: np.nan, "NaN"), (lambda: 1 / 0, "ZeroDivisionError")])
def test_a_failure_in_a_batch_names_its_episode_and_step(seed, fault, cause, monkeypatch):
    fatal = play(Contestant("pi", make_benchmark("SixRoom-v0", {}).task, {}), seed).trace["observation"][7]
    act = PIController.act

    def failing(self, seen, starting):
        actions = act(self, seen, starting)
        for row in np.flatnonzero((seen == fatal).all(axis=1)):
            actions[row] = fault()
        return actions

    monkeypatch.setattr(PIController, "act", failing)
    finished = []
    with pytest.raises(PolicyError, match=f"episode {seed}, at step 7: .*{cause}"):
        evaluate("pi", episodes=4, progress=lambda done, _: finished.append(done))
    assert finished[-1] == seed


def test_every_step_of_every_episode_is_a_sign_of_life():
    benchmark = make_benchmark("SixRoom-v0", {})
    contestant = Contestant("pi", benchmark.task, {})
    beats = []
    contestant.on_step = lambda: beats.append(1)
    run(contestant, benchmark, range(5))
    assert len(beats) == (5 + 1) * 240  # the episode that is timed runs twice


@pytest.mark.parametrize(
    ("task_id", "options", "decision_ms", "processes", "largest"),
    [
        ("SixRoom-v0", {}, 0.01, 1, 100),
        ("SixRoom-v0", {}, 0.01, 3, 34),
        ("SixRoom-v0", {}, 100.0, 1, 1),
        ("Tower-v0", {"rooms": 1200}, 0.01, 1, 12),
        ("SixRoomHouse-v0", {"days": 300}, 0.01, 1, 12),
    ],
)
def test_batches_are_bounded_by_memory_and_time(task_id, options, decision_ms, processes, largest):
    contestant = Contestant("pi", make_task(task_id, **options), {})
    groups = batches.split_into_batches(contestant, range(100), Timing(decision_ms, 1.0), processes)
    assert np.concatenate(groups).tolist() == list(range(100))
    assert largest / 2 < max(map(len, groups)) <= largest


@pytest.mark.long
def test_workers_change_no_result():
    results = [evaluate("dmpc", "SixRoomUncertain-v0", 5, workers=workers).episodes for workers in (1, 2)]
    for here, there in zip(*results, strict=True):
        assert here.model_dump(exclude=set(TIMINGS)) == there.model_dump(exclude=set(TIMINGS))


def test_the_time_of_a_decision_is_that_of_one_building(monkeypatch):
    """On a made-up clock, a decision takes 2 ms and 1 ms more for each building, and the reference takes 0.5 ms."""
    now = [0.0]
    act = PIController.act

    def wait(ms):
        now[0] += ms / 1000

    def slow(self, seen, starting):
        wait(2 + len(seen) + 1000 * starting.any())
        return act(self, seen, starting)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(PIController, "act", slow)
    monkeypatch.setattr("building_env.leaderboard.scoring.timing.reference_workload", lambda: wait(0.5))
    for policy in ("pi", PIController("SixRoom-v0")):
        summary = evaluate(policy, episodes=4).summary
        assert (summary["decision_ms"], summary["decision_ratio"]) == pytest.approx((3, 6))
