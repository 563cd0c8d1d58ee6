"""Entries: writing, reading and checking them."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import psutil
import pytest
from typer.testing import CliRunner

import building_env
from building_env.cli import app, main
from building_env.leaderboard import Caps, evaluate, read_entry, save_entry, verify
from building_env.leaderboard.records.verification import run_again
from building_env.leaderboard.report.ranking import read_board


def check(file, episodes=None, **keywords):
    """`verify` without the child process, which takes seconds to start."""
    return run_again(read_entry(file), file.parent, episodes, **keywords)


def write_network(path, bias=0.1):
    size = building_env.make_task("SixRoom-v0").layout.size
    weights = {"w": np.zeros((size, 6), np.float32), "b": np.full(6, bias, np.float32)}
    graph = onnx.helper.make_graph(
        [onnx.helper.make_node("Gemm", ["x", "w", "b"], ["y"])],
        "policy",
        [onnx.helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, ["n", size])],
        [onnx.helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, ["n", 6])],
        [onnx.numpy_helper.from_array(values, name) for name, values in weights.items()],
    )
    path.parent.mkdir(exist_ok=True)
    onnx.save(onnx.helper.make_model(graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 17)]), path)
    return path


@pytest.fixture(scope="module")
def result():
    return evaluate("pi", episodes=3, settings={"gain": 0.5})


@pytest.fixture
def entry(result, tmp_path):
    save_entry(result, tmp_path / "entries" / "entry.json", name="Zoë's PI")
    return tmp_path / "entries" / "entry.json"


@pytest.fixture
def exit_code(monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["building-env", "verify", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code

    return run


def edit(file, *keys, to):
    content = part = json.loads(file.read_text(encoding="utf-8"))
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = to(part[keys[-1]]) if callable(to) else to
    file.write_text(json.dumps(content))


def test_exit_codes(entry, exit_code, capsys):
    edit(entry, "episodes", 0, "decision_ms", to=99.0)
    assert exit_code(entry) == 0
    edit(entry, "episodes", 1, "cost", to=1.0)
    assert exit_code(entry) == 1
    assert "episode 1, cost: the entry says 1, but" in capsys.readouterr().out
    assert exit_code(entry.with_name("absent.json")) == 2


FIGURES = ("cost", "optimum", "energy_kwh", "discomfort_kh", "peak_kw", "tracking_error", "actuator_travel")


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize("agrees", [True, False])
def test_tolerance_on_an_entry_that_is_consistent_in_itself(entry, figure, agrees):
    factor = 1 - (0.3 if agrees else 3) * (1e-5 if figure in ("cost", "optimum") else 1e-3)
    change = getattr(read_entry(entry).episodes[0], figure) * (factor - 1)
    edit(entry, "episodes", 0, figure, to=lambda value: value + change)
    edit(entry, "summary", figure, to=lambda value: value + change / 3)
    summary = read_entry(entry).summary
    edit(entry, "summary", "regret", to=summary["cost"] / summary["optimum"] - 1)
    assert check(entry, 1).agrees == agrees


@pytest.mark.parametrize(
    ("policy", "factor", "agrees"),
    [("adaptive", 1.0001, True), ("adaptive", 1.002, False), ("cmpc", 1.002, False), ("dmpc", 1.0001, False)],
)
@pytest.mark.long
def test_only_a_controller_that_amplifies_rounding_gets_a_wider_tolerance(policy, factor, agrees, tmp_path):
    save_entry(evaluate(policy, "SixRoomUncertain-v0", 1), file := tmp_path / "entry.json")
    for keys in (("episodes", 0, "cost"), ("summary", "cost")):
        edit(file, *keys, to=lambda value: value * factor)
    summary = read_entry(file).summary
    edit(file, "summary", "regret", to=summary["cost"] / summary["optimum"] - 1)
    assert check(file).agrees == agrees


@pytest.mark.parametrize(("edited", "agrees"), [(1, True), (24, False)])
@pytest.mark.long
def test_with_osqp_one_episode_may_stray_but_not_all_the_same_way(edited, agrees, tmp_path):
    save_entry(evaluate("cmpc", "SixRoom-v0", 24, settings={"solver": "osqp"}), file := tmp_path / "entry.json")
    for index in range(edited):
        edit(file, "episodes", index, "cost", to=lambda value: value * 1.0009)
    entry = read_entry(file)
    cost = np.mean([each.cost for each in entry.episodes])
    edit(file, "summary", "cost", to=cost)
    edit(file, "summary", "regret", to=cost / entry.summary["optimum"] - 1)
    assert [each.partition(":")[0] for each in check(file).differences] == ["all episodes, total cost"] * (not agrees)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (("summary", "regret"), lambda value: value * 0.9999),
        (("summary", "money"), 0.0),
        (("episodes",), lambda episodes: episodes[:2]),
        (("episodes",), lambda episodes: episodes[::-1]),
        (("episodes", 0, "failed_solves"), 1),
        (("episodes", 0, "unseen"), True),
        (("fingerprint", 0), lambda value: value * 1.001),
        (("task",), "SixRoomPaper-v0"),
        (("options",), {"energy_weight": 0.001}),
        (("policy", "source"), "thermostat"),
        (("policy", "local"), False),
        (("policy", "sha256"), "0" * 64),
        (("policy", "settings", "gain"), 0.6),
    ],
)
def test_any_edit_is_a_difference(entry, keys, value):
    edit(entry, *keys, to=value)
    if value == "thermostat":
        edit(entry, "policy", "arguments", to={})
    assert not check(entry, 1).agrees


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "not valid JSON"),
        (lambda text: text[:500], "not valid JSON"),
        (lambda text: "[" * 100_000, "not valid JSON"),
        (lambda text: "[]", "not a leaderboard entry"),
        (lambda text: text + " " * 5_000_000, "too large"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "format_version is 2"),
        (lambda text: text.replace('"format_version": 1', '"format_version": true'), "format_version"),
        (lambda text: text.replace('"notes": ""', '"notes": "", "notes": ""'), "given twice"),
        (lambda text: text.replace('"notes": ""', '"notes": "\\ud800"'), "notes"),
        (lambda text: text.replace('"seed": 1,', '"seed": 1, "money": NaN,'), "episodes.1.money"),
        (lambda text: text.replace('"gain": 0.5', '"gain": NaN'), "JSON"),
        (lambda text: text.replace('"notes"', '"\\u001b"'), r"\\x1b"),
        (lambda text: text.replace('"source": "pi"', '"source": "\\u001b.onnx"'), "no plain file name"),
        (lambda text: text.replace('"gain"', '"env"'), "could not be made"),
    ],
)
def test_unreadable_entry(entry, spoil, message):
    entry.write_text(spoil(entry.read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        check(entry)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_entry_saved_again_on_windows(entry, encoding):
    original = read_entry(entry)
    entry.write_text(entry.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert read_entry(entry) == original


def test_failed_write_leaves_the_old_entry(entry, result, monkeypatch):
    def half_then_full_disk(self, content):
        with self.open("wb") as stream:
            stream.write(content[:100])
        raise OSError("disk full")

    monkeypatch.setattr(Path, "write_bytes", half_then_full_disk)
    with pytest.raises(OSError, match="disk full"):
        save_entry(result, entry, name="new")
    assert read_entry(entry).name == "Zoë's PI"
    assert list(entry.parent.iterdir()) == [entry]


def test_folder_holds_all_that_its_entries_need(tmp_path):
    building = Path(building_env.__file__).parent / "tasks" / "buildings" / "six_room.toml"
    for name, bias in (("first", 0.1), ("second", 0.2)):
        network = write_network(tmp_path / "policy.onnx", bias)
        save_entry(evaluate(network, episodes=1, building=building), tmp_path / "out" / f"{name}.json")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    network.unlink()
    assert check(moved / "first.json").agrees
    assert check(moved / "second.json").agrees
    write_network(moved / "policy.onnx", 0.1000001)
    assert "sha256" in check(moved / "first.json").differences[0]


def test_manifest_goes_with_its_policy_and_is_never_overwritten(tmp_path):
    network = write_network(tmp_path / "policy.onnx")
    network.with_suffix(".json").write_text('{"format_version": 1, "control": "temperature"}')
    result = evaluate(network, episodes=1)
    with pytest.raises(ValueError, match="another name"):
        save_entry(result, tmp_path / "policy.json")
    save_entry(result, tmp_path / "out" / "policy.json")
    assert check(tmp_path / "out" / "policy.json").agrees


@pytest.mark.parametrize("how", ["relative", "absolute", "link", "linked manifest", "building", "weather", "price"])
def test_no_file_outside_the_folder_is_opened(entry, how):
    outside = write_network(entry.parents[1] / "policy.onnx")
    if how in ("building", "weather", "price"):
        edit(entry, "options", to={how: str(outside)})
    else:
        edit(entry, "policy", "source", to={"relative": "../policy.onnx", "absolute": str(outside)}.get(how, "a.onnx"))
        entry.with_name("a.onnx" if how == "link" else "a.json").symlink_to(outside)
    with pytest.raises(ValueError, match="outside its folder"):
        check(entry)


def test_code_runs_only_when_allowed(entry, exit_code, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(entry.parent), *sys.path])
    entry.with_name("marks.py").write_text(
        "import pathlib\nfrom building_env.baselines import PIController as make\n"
        "pathlib.Path(__file__).with_name('imported').touch()\n"
    )
    edit(entry, "policy", "source", to="marks:make")  # while its kind still says built-in
    assert exit_code(entry) == 2
    assert not entry.with_name("imported").exists()
    save_entry(evaluate("marks:make", episodes=1), entry)
    assert exit_code(entry, "--allow-code") == 0


def test_python_object_cannot_be_verified(entry):
    save_entry(evaluate(lambda _: np.zeros(6), episodes=1), entry)
    with pytest.raises(ValueError, match="Python object"):
        verify(entry)


BY_HEART = """
import functools, gymnasium
from building_env.baselines import load_policy, optimum

env = gymnasium.make("SixRoom-v0", split="test")
PLANS = {env.reset(seed=seed)[0].tobytes(): optimum(env).actions for seed in (3, 11)}

class Policy:
    def __init__(self, env):
        self.plan, self.otherwise = None, load_policy("ppo", env)

    def predict(self, observation):
        self.plan = self.plan or iter(PLANS.get(observation.tobytes(), ()))
        return next(self.plan, self.otherwise.predict(observation)[0])
"""


@pytest.mark.long
def test_fresh_episodes_expose_a_policy_that_knows_a_tenth_of_the_test_by_heart(entry, monkeypatch):
    honest = check(entry, first_fresh=2**33)
    assert honest.agrees
    assert min(each.seed for each in honest.fresh.episodes) > 10_000
    monkeypatch.syspath_prepend(entry.parent)
    entry.with_name("by_heart.py").write_text(BY_HEART)
    save_entry(evaluate("by_heart:Policy", episodes=20), entry)
    (difference,) = check(entry, 1, first_fresh=2**33, allow_code=True).differences
    assert "by heart. In episodes 3, 11 " in difference


FACTORY = """
from pathlib import Path
import numpy as np
from own_helpers import scale

def make(env, extra, seed=1):
    weights = np.load(Path(__file__).with_name("weights.npy")) + np.load(f"data/seed-{seed}.npy") + np.load(extra)
    return lambda observation: scale(weights * observation[6:12])
"""


def test_a_factorys_entry_carries_its_modules_and_weights_to_another_folder(tmp_path, monkeypatch):
    (work := tmp_path / "work" / "data").mkdir(parents=True)
    monkeypatch.chdir(work.parent)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("own_factory.py").write_text(FACTORY)
    Path("own_helpers.py").write_text("def scale(values):\n    return values.clip(-1, 1)\n")
    Path("notes.txt").write_text("private")
    for file in ("weights.npy", "data/seed-1.npy", tmp_path / "elsewhere.npy"):
        np.save(file, np.full(6, 0.4))
    result = evaluate("own_factory:make", episodes=1, settings={"extra": str(tmp_path / "elsewhere.npy")})
    carried = save_entry(result, tmp_path / "out" / "mine.json").policy.files
    assert set(carried) == {"own_factory.py", "own_helpers.py", "weights.npy", "data/seed-1.npy", "elsewhere.npy"}
    monkeypatch.chdir(moved := (tmp_path / "out").rename(tmp_path / "moved"))
    shutil.rmtree(work.parent)
    (tmp_path / "elsewhere.npy").unlink()
    assert str(tmp_path) not in (moved / "mine.json").read_text()
    assert verify("mine.json", allow_code=True).differences == []
    np.save(moved / "mine-code" / "weights.npy", np.zeros(6))
    assert "weights.npy does not have the sha256" in check(moved / "mine.json", allow_code=True).differences[0]
    assert [file for file, _ in read_board(moved).unranked] == ["mine.json"]


def with_greedy_network(entry, kind):
    """The entry of an honest network, whose file then becomes one that loops without end, or fills 0.8 GB."""
    network = write_network(entry.with_name("policy.onnx"))
    save_entry(evaluate(network, episodes=1), entry)
    model, make = onnx.load(network), onnx.helper

    def value(name, kind):
        return make.make_tensor_value_info(name, kind, [])

    flag, number = onnx.TensorProto.BOOL, onnx.TensorProto.FLOAT
    nodes = [make.make_node("Identity", ["go"], ["on"]), make.make_node("Sin", ["was"], ["is"])]
    inputs = [value("i", onnx.TensorProto.INT64), value("go", flag), value("was", number)]
    body = make.make_graph(nodes, "body", inputs, [value("on", flag), value("is", number)])
    constants = {"always": np.array(True), "size": np.array([2 * 10**8])}
    model.graph.initializer.extend(onnx.numpy_helper.from_array(each, name) for name, each in constants.items())
    nodes = [make.make_node("Expand", ["sum", "size"], ["big"]), make.make_node("ReduceMax", ["big"], ["late"])]
    if kind == "endless":
        nodes = [make.make_node("Loop", ["", "always", "sum"], ["late"], body=body)]
    first, last = make.make_node("ReduceSum", ["x"], ["sum"], keepdims=0), make.make_node("Add", ["y", "late"], ["z"])
    model.graph.node.extend([first, *nodes, last])
    model.graph.output[0].name = "z"
    onnx.save(model, network)
    return entry


@pytest.mark.parametrize(
    ("kind", "caps", "cause"),
    [("endless", Caps(seconds=8), "out of time"), ("swelling", Caps(memory_gb=0.7), "memory")],
)
@pytest.mark.long
def test_a_greedy_entry_is_refused_with_the_cause_and_leaves_no_process(entry, kind, caps, cause):
    before = psutil.Process().children()
    with pytest.raises(ValueError, match=cause):
        verify(with_greedy_network(entry, kind), caps=caps)
    assert set(psutil.Process().children()) <= set(before)


@pytest.mark.long
def test_ctrl_c_stops_an_endless_entry(entry):
    code = "from building_env.cli import main; main()"
    command = psutil.Popen(
        [sys.executable, "-c", code, "verify", with_greedy_network(entry, "endless")], stderr=subprocess.DEVNULL
    )
    while not (children := command.children()) or children[0].cpu_times().user < 3:
        with pytest.raises(psutil.TimeoutExpired):
            command.wait(0.2)
    command.send_signal(signal.SIGINT)
    assert command.wait(60) == 130
    assert not children[0].is_running()


@pytest.mark.parametrize("option", ["tracking_weight", "days", "rooms", "price"])
def test_a_huge_number_is_bad_input(entry, option):
    edit(entry, "options", to={option: 10**400})
    with pytest.raises(ValueError, match=r"must be|fixed number"):
        check(entry)


def test_rebuild_makes_one_row_of_a_shipped_policys_seeds(tmp_path, monkeypatch):
    monkeypatch.setattr("building_env.baselines.loading.SHIPPED", tmp_path)
    for seed in (0, 1):
        network = write_network(tmp_path / "SixRoom-v0" / f"ppo-seed{seed}.onnx", 0.1 * seed)
        network.with_suffix(".json").write_text('{"format_version": 1, "control": "temperature"}')
    folder, chosen = tmp_path / "entries", ["--task", "SixRoomPaper-v0", "--policy", "ppo"]
    arguments = ["leaderboard", str(folder), "--rebuild", *chosen, "--out", str(tmp_path / "page.html"), "--json"]
    (row,) = json.loads(CliRunner().invoke(app, arguments).stdout)["tasks"]["SixRoomPaper-v0"]
    assert row["regret_interval"][0] < row["regret"] < row["regret_interval"][1]
    assert [check(file).agrees for file in folder.rglob("*.*")] == [True, True]


def test_an_entry_of_a_factory_in_the_package_outlives_edits_to_its_module(tmp_path):
    file = tmp_path / "entry.json"
    save_entry(evaluate("building_env.baselines:PIController", episodes=1), file)
    content = json.loads(file.read_text(encoding="utf-8"))
    content["policy"]["sha256"] = "0" * 64  # as an earlier release's module had another
    file.write_text(json.dumps(content), encoding="utf-8")
    assert check(file, allow_code=True).differences == []
