import copy
import pickle
import subprocess
import sys
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import POWER_ONLY

import building_env
from building_env.baselines import load_policy
from building_env.leaderboard import evaluate
from building_env.model.actuator import CONTROLS
from building_env.model.building import Building
from building_env.wrappers import (
    Correction,
    CustomReward,
    DiscreteActions,
    PhysicalActions,
    PhysicalObservations,
    RecordCSV,
    SetpointActions,
)

COTTAGE = Building(
    format_version=1,
    rooms=[
        {"name": "lounge", "capacity": 2e5, "outdoor_conductance": 30, "equipment": {"heating": 3000, "cooling": 1000}},
        {"name": "hall", "capacity": 1e5, "outdoor_conductance": 10},
        {"name": "study", "capacity": 1e5, "outdoor_conductance": 20, "equipment": {"heating": 2000}},
    ],
    links=[{"between": ("lounge", "hall"), "conductance": 20}, {"between": ("hall", "study"), "conductance": 20}],
)
PLANTS = {task: (task, {}) for task in building_env.TASK_IDS} | {
    "Tower-v0": ("Tower-v0", {"rooms": 8}),
    "cottage": ("SixRoomUncertain-v0", {"building": COTTAGE}),
}
CASES = [(plant, each) for plant in PLANTS for each in CONTROLS if each == "power" or plant not in POWER_ONLY]


def bought(values):
    return -values["electricity_kwh"].sum()


WRAPPERS = {
    "observations": PhysicalObservations,
    "actions": PhysicalActions,
    "discrete": DiscreteActions,
    "on/off": partial(DiscreteActions, levels=(0, 1), per_room=True),
    "setpoints": SetpointActions,
    "correction": lambda env: Correction(env, load_policy("pi", env)),
    "reward": partial(CustomReward, function=bought),
    "csv": partial(RecordCSV, folder="logs"),
}
ACTION_WRAPPERS = ("actions", "discrete", "on/off", "setpoints")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(plant, control=None, **more):
    task, options = PLANTS[plant]
    return gym.make(task, control=control, **options, **more)


def play(env, action, steps):
    infos = [env.step(action)[4] for _ in range(steps)]
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


@pytest.mark.parametrize(("plant", "control"), CASES)
@pytest.mark.long
def test_every_wrapper_passes_the_checker_and_a_copy_carries_on_alike(plant, control):
    core = make(plant, control)
    for wrap in WRAPPERS.values():
        env = wrap(core)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # Remarks on being wrapped and on the ranges that physical units have.
            warnings.filterwarnings("ignore", ".*(different from the unwrapped|symmetric and normalized|are equal)")
            check_env(env, skip_render_check=True)
        env.reset(seed=1)
        env.action_space.seed(1)
        play(env, env.action_space.sample(), 3)
        copies, action = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env)], env.action_space.sample()
        expected = env.step(action)
        assert all(data_equivalence(each.step(action), expected, exact=True) for each in copies)


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("action_wrapper", ACTION_WRAPPERS)
def test_the_order_of_a_stack_does_not_matter(action_wrapper, control):
    order, results = ["observations", "reward", "csv", action_wrapper], []
    for names in (order, order[::-1]):
        env = make("cottage", control)
        for name in names:
            env = WRAPPERS[name](env)
        env = env.spec.make()
        env.reset(seed=0)
        env.action_space.seed(0)
        results.append(tuple(env.step(env.action_space.sample()) for _ in range(5)))
    assert data_equivalence(*results, exact=True)


def test_a_correction_stacks_with_the_wrappers_that_leave_actions_and_observations_alone():
    env = RecordCSV(WRAPPERS["correction"](WRAPPERS["reward"](make("cottage"))), "logs")
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.ones(3))
    assert reward == -abs(info["heat_kwh"]).sum() < 0


@pytest.mark.parametrize("name", [name for name in WRAPPERS if name not in ("correction", "reward")])
def test_other_kinds_of_environment_are_refused(name):
    for env in (gym.make("CartPole-v1"), gym.make_vec("SixRoom-v0", 2), building_env.parallel_env(), "SixRoom-v0"):
        with pytest.raises(ValueError, match="one building"):
            WRAPPERS[name](env)


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_step_before_reset_says_so(name):
    env = WRAPPERS[name](make("cottage"))
    with pytest.raises(ValueError, match="call reset"):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("name", ["observations", *ACTION_WRAPPERS])
def test_scaled_and_physical_values_cannot_be_mixed_up(name):
    inner = gym.wrappers.NormalizeObservation if name == "observations" else SetpointActions
    for wrap in (inner, WRAPPERS["correction"]):
        with pytest.raises(ValueError, match="has changed them"):
            WRAPPERS[name](wrap(make("cottage")))


def test_physical_observations_agree_with_info():
    env = PhysicalObservations(make("SixRoom-v0"))
    before, _ = env.reset(seed=0)
    after, _, _, _, info = env.step(np.ones(6))
    assert after["temperature"] == pytest.approx(info["temperature"], abs=1e-4)
    assert before["temperature"] + before["error"] == pytest.approx(info["setpoint"], abs=1e-4)
    assert before["outdoor+0h"] == pytest.approx([info["outdoor_temperature"]], abs=1e-4)
    assert after["elapsed"] == pytest.approx([0.1], abs=1e-4)
    assert (env.units["temperature"], env.units["elapsed"]) == ("°C", "h")


def test_physical_actions_arrive_as_given_or_clipped():
    env = PhysicalActions(make("cottage", "power", disable=["parameters"]))
    env.reset(seed=0)
    assert env.step({"power": [-500, 700, 9000]})[4]["heat_kwh"] == pytest.approx([-0.05, 0, 0.2])
    env = PhysicalActions(make("cottage", "full"))
    env.reset(seed=0)
    info = env.step({"supply_temperature": [31.5, 20, 90], "airflow": [100, 100, 0]})[4]
    assert info["supply_temperature"][[0, 2]] == pytest.approx([31.5, 40])
    assert info["airflow"] == pytest.approx([100, 0, 0])


@pytest.mark.parametrize("control", CONTROLS)
def test_the_digits_of_a_discrete_action_cool_rest_and_heat_the_equipped_rooms(control):
    env = DiscreteActions(make("cottage", control, disable=["sensors"]))
    assert env.action_space == gym.spaces.Discrete(9)
    heat = []
    for action in range(9):
        env.reset(seed=0)
        heat.append(env.step(action)[4]["heat_kwh"])
    lounge, hall, study = np.reshape(heat, (3, 3, 3)).transpose(2, 0, 1)
    assert (lounge[:, 0] < -0.05).all() and (lounge[:, 2] > 0.1).all() and (study[2] > 0.1).all()
    assert not hall.any()
    # Air at the room's own temperature gives a little heat as the room cools during the step.
    assert max(abs(lounge[:, 1]).max(), abs(study[1]).max()) <= (0.015 if control == "temperature" else 0)


def test_a_level_is_a_share_of_the_power():
    env = DiscreteActions(make("cottage", "power", disable=["parameters"]), levels=(-0.5, 0, 0.25), per_room=True)
    env.reset(seed=0)
    assert env.step([0, 2, 2])[4]["heat_kwh"] == pytest.approx([-0.05, 0, 0.05])


@pytest.mark.parametrize(("plant", "control"), CASES)
def test_thermostats_hold_their_setpoints(plant, control):
    enough = {"power_limit": 20} if plant.startswith("SixRoomGrid") else {}
    env = SetpointActions(make(plant, control, disable=["openings"], **enough))
    equipped = env.unwrapped.task.actuator.equipped
    setpoints = np.linspace(20, 21, len(equipped))
    heated = env.reset(seed=0)[1].get("heated", equipped)
    error = (play(env, setpoints, 96)["temperature"] - setpoints)[20:, heated]
    assert abs(error).mean() < (0.5 if "Homes" in plant else 0.3)  # their emitters lag, and cannot cool


@pytest.mark.parametrize("control", ["power", "full"])
def test_a_thermostat_rests_inside_its_deadband_and_holds_the_edge(control):
    env = SetpointActions(make("cottage", control, disable=["sensors", "openings"]), deadband=14)
    env.reset(seed=0)
    trace = play(env, [18, 18, 18], 240)
    assert not trace["heat_kwh"][:2].any()
    assert np.median(trace["temperature"][100:, [0, 2]]) == pytest.approx(11, abs=0.1)


def test_a_thermostat_does_not_wind_up():
    env = SetpointActions(make("cottage", "power"), limits=(5, 500))
    env.reset(seed=0)
    assert play(env, [500, 500, 500], 100)["heat_kwh"][-1, 0] > 0
    assert env.step([20, 20, 20])[4]["heat_kwh"][0] < 0


@pytest.mark.parametrize("plant", PLANTS)
def test_a_custom_reward_can_rebuild_the_tracking_cost_and_cannot_spoil_info(plant):
    def squared_discomfort(values):
        values["tracking_cost"] *= 0
        return (values["discomfort"] ** 2).sum()

    env = CustomReward(make(plant, tracking_weight=1), squared_discomfort)
    env.reset(seed=0)
    steps = [env.step(-np.ones(env.action_space.shape)) for _ in range(40)]
    assert [step[1] for step in steps] == pytest.approx([step[4]["tracking_cost"].sum() for step in steps])
    assert max(step[1] for step in steps) > 0


@pytest.mark.parametrize("reward", [None, np.nan, "1", np.ones((3, 2))])
def test_a_custom_reward_must_be_a_number_or_a_vector(reward):
    env = CustomReward(make("cottage"), lambda values: reward)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="function's reward"):
        env.step(np.zeros(3))


@pytest.mark.parametrize(
    ("name", "action", "message"),
    [
        ("actions", np.zeros(3), "must be a dict"),
        ("actions", {"powr": [0, 0, 0]}, "Did you mean 'power'"),
        ("actions", {}, "lacks 'power'"),
        ("actions", {"power": [0, np.inf, 0]}, "finite"),
        ("discrete", 9, "from 0 to 8"),
        ("discrete", -1, "from 0 to 8"),
        ("discrete", 0.5, "whole numbers"),
        ("on/off", [0, 1], "shape"),
        ("setpoints", [20, np.nan, 20], "finite"),
        ("setpoints", [20, [20, 20], 20], "finite"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(name, action, message):
    env = WRAPPERS[name](make("cottage"))
    env.reset(seed=0)
    untouched, good = copy.deepcopy(env), env.action_space.sample()
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert data_equivalence(env.step(good), untouched.step(good), exact=True)


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        *(("discrete", {"levels": levels}) for levels in (3, (), (1,), (0, 0), (0, 2), "01")),
        ("discrete", {"per_room": "no"}),
        *(("setpoints", {"limits": limits}) for limits in (20, (25, 15), (0, np.inf))),
        ("setpoints", {"deadband": -1}),
        ("reward", {"function": 1.0}),
        ("csv", {"folder": None}),
        ("csv", {"trajectory_every": -1}),
    ],
)
def test_a_bad_setting_is_named(name, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        WRAPPERS[name](make("cottage"), **setting)


def test_a_large_building_needs_an_action_for_each_room():
    with pytest.raises(ValueError, match="per_room=True"):
        DiscreteActions(gym.make("Tower-v0"))
    env = DiscreteActions(gym.make("Tower-v0"), per_room=True)
    env.reset(seed=0)
    assert (env.step(np.full(120, 2))[4]["heat_kwh"] > 0).all()


@pytest.mark.parametrize("name", ["on/off", "setpoints"])
def test_a_task_policy_scores_what_its_model_costs_in_the_wrapper(name):
    class Model:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return (observation[6:12] > 0 if name == "on/off" else 21 + observation[:6]), None

    env, costs = WRAPPERS[name](make("SixRoomUncertain-v0", "temperature", split="test")), np.zeros(2)
    for seed in range(2):
        observation, _ = env.reset(seed=seed)
        for _ in range(240):
            observation, reward, *_ = env.step(Model().predict(observation)[0])
            costs[seed] -= reward
    result = evaluate(env.task_policy(Model()), "SixRoomUncertain-v0", 2, control="temperature")
    assert [episode.cost for episode in result.episodes] == pytest.approx(costs, rel=1e-12)


@pytest.mark.long
def test_dqn_learns_on_discrete_actions():
    dqn = pytest.importorskip("stable_baselines3").DQN
    env = DiscreteActions(gym.make("SixRoom-v0", building=COTTAGE, control="power"))
    model = dqn("MlpPolicy", env, gamma=0.5, learning_rate=3e-3, target_update_interval=100, buffer_size=3000, seed=0)
    model.learn(3000)

    def total(choose):
        observation, rewards = env.reset(seed=1000)[0], []
        for _ in range(240):
            observation, reward, *_ = env.step(choose(observation))
            rewards.append(reward)
        return sum(rewards)

    best_constant = max(total(lambda _, action=action: action) for action in range(9))
    assert total(lambda observation: model.predict(observation, deterministic=True)[0]) > best_constant / 3


def test_the_wrappers_import_without_torch_and_an_adapter_names_its_extra():
    code = (
        "import sys; sys.modules.update(torch=None, stable_baselines3=None, minari=None)\n"
        "import building_env.baselines, building_env.wrappers; print('imported')\n"
        "from building_env.wrappers import make_sb3_vec_env"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "imported\n"
    assert 'pip install ".[train]"' in result.stderr.splitlines()[-1]
