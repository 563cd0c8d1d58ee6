import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import expm
from support import CP, random_building, reference_step

import building_env
from building_env.model.building import Building
from building_env.model.network import Network
from building_env.tasks.buildings import SIX_ROOM, tower


def paper_matrices():
    """Equation 5 with Table II as printed, in J and hours: conductances to outdoors, and between the rooms."""
    outdoor = np.full(6, 1 / 0.0000321)
    outdoor[[0, 1, 4, 5]] += 1 / 0.000208
    outdoor[[2, 3, 5]] += 1 / 0.0000593542
    between = np.zeros((6, 6))
    for one, other in ((1, 2), (0, 4), (3, 4), (3, 5)):
        between[one, other] = between[other, one] = 1 / 0.0000696 + 20 * CP
    return outdoor, between


def test_the_building_has_the_papers_check_values():
    network = Network(SIX_ROOM)
    assert network.capacity == pytest.approx(102_593.5, abs=0.1)
    assert network.conductance == pytest.approx([9.989, 9.989, 13.334, 13.334, 9.989, 14.669] + [9.577] * 4, abs=1e-3)
    hours = network.capacity[0] / np.linalg.eigvalsh(network.loss_matrix().toarray()) / 3600
    assert (hours.min(), hours.max()) == pytest.approx((0.638, 2.504), abs=1e-3)


@pytest.mark.parametrize("control", ["temperature", "full", "power"])
def test_a_day_of_random_actions_follows_the_papers_equation(control):
    env, rng = gym.make("SixRoom-v0", control=control), np.random.default_rng(0)
    outdoor, between = paper_matrices()
    state, capacity = env.reset(seed=1)[1]["temperature"], 102.0425 * CP
    for _ in range(240):
        action = rng.uniform(-1.2, 1.2, env.action_space.shape).astype(np.float32)
        *_, info = env.step(action)
        level = action.astype(float).clip(-1, 1)
        airflow = 50 * (level[6:12] + 1) * (level[12:] > 0) if control == "full" else 100.0 * (control != "power")
        source = 800 * 3600 * level if control == "power" else CP * airflow * 20 * (level[:6] + 1)
        rates = np.zeros((7, 7))
        rates[:6, :6] = between - np.diag(outdoor + between.sum(axis=1) + CP * airflow)
        rates[:6, 6] = outdoor * info["outdoor_temperature"] + source
        state = (expm(0.1 * rates / capacity) @ np.r_[state, 1])[:6]
        assert info["temperature"] == pytest.approx(state, abs=1e-6, rel=0)
        if control != "power":
            assert info["airflow"] == pytest.approx(airflow)
            assert info["supply_temperature"] == pytest.approx(20 * (level[:6] + 1))


@pytest.mark.parametrize("seed", range(12))
def test_random_buildings_follow_a_matrix_exponential(seed):
    building, control = random_building(seed), ("temperature", "full", "power")[seed % 3]
    options = {"building": building, "control": control, "weather": "chicago", "disable": "parameters"}
    env = gym.make("SixRoomUncertain-v0", **options)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    batch, actuator, rooms = env.unwrapped.batch, env.unwrapped.task.actuator, building.rooms
    state, sun, moved = batch.memory.temperature[:, 0].copy(), batch.signal("sun", 0), batch.signal("moved", 0)
    planes = [plane.azimuth for plane in env.unwrapped.task.network.sun_planes]
    for step in range(120):
        action = env.action_space.sample()
        *_, info = env.step(action)
        conductance = CP * info.get("airflow", np.zeros(len(rooms))) / 3600
        source = actuator.command(action) * (1.0 if control == "power" else conductance)
        inner = np.array([room.gain for room in rooms]) * building.schedules["day"].weekday[step // 10]
        inner += 80 * info["occupied"]
        solar = np.array([2 * 0.6 * sun[step, planes.index(window.azimuth)] for window in building.windows])
        owner = [int(mass.room[1:]) for mass in building.masses]
        to_masses = (0.2 * inner + 0.3 * solar)[owner]
        gains = np.r_[inner + solar - np.bincount(np.array(owner, int), to_masses, len(rooms)), to_masses]
        outdoor = info["outdoor_temperature"]
        state, joules = reference_step(building, state, 360, outdoor, conductance, source, moved[step], gains)
        assert info["temperature"] == pytest.approx(state[: len(rooms)], abs=1e-6, rel=0)
        assert info["heat_kwh"] == pytest.approx(joules / 3.6e6, abs=1e-7)


@pytest.mark.parametrize("cupboard", [1e3, 10.0, 2.0])
def test_a_cupboard_beside_a_hall_stays_accurate(cupboard):
    heater = {"heating": 1000, "cooling": 1000}
    rooms = [{"name": name, "capacity": c, "equipment": heater} for name, c in (("hall", 5e7), ("cupboard", cupboard))]
    links = [{"between": ("hall", end), "conductance": 50} for end in ("cupboard", "outdoors")]
    building = Building.model_validate({"format_version": 1, "rooms": rooms, "links": links})
    env = gym.make("SixRoom-v0", building=building)
    state = env.reset(seed=0)[1]["temperature"]
    env.action_space.seed(0)
    for _ in range(60):
        *_, info = env.step(env.action_space.sample())
        supply = np.full(2, 50.0)
        source = supply * info["supply_temperature"]
        state, _ = reference_step(building, state, 360, info["outdoor_temperature"], supply, source)
        assert info["temperature"] == pytest.approx(state, abs=1e-6, rel=0)


def test_a_node_too_quick_to_step_is_named():
    rooms = [{"name": "foil", "capacity": 1e-3, "outdoor_conductance": 10}]
    with pytest.raises(ValueError, match="'foil' follows its surroundings"):
        gym.make("SixRoom-v0", building=Building.model_validate({"format_version": 1, "rooms": rooms}))


@pytest.mark.parametrize("control", ["temperature", "full", "power"])
def test_heat_given_equals_heat_lost_plus_heat_stored(control):
    env = gym.make("SixRoom-v0", control=control)
    env.action_space.seed(0)
    outdoor, between = paper_matrices()
    before = start = env.reset(seed=2)[1]["temperature"]
    given = lost = 0.0
    for _ in range(240):
        *_, info = env.step(env.action_space.sample())
        given += info["heat_kwh"].sum() * 3.6e6
        # Each room's balance over the step fixes the mean temperatures, and with them the loss to outdoors.
        net = info["heat_kwh"] * 3.6e6 - 102.0425 * CP * (info["temperature"] - before)
        mean_excess = np.linalg.solve(np.diag(outdoor + between.sum(axis=1)) - between, net / 0.1)
        trapezium = (before + info["temperature"]) / 2 - info["outdoor_temperature"]
        assert mean_excess == pytest.approx(trapezium, abs=0.15)
        lost += 0.1 * outdoor @ trapezium
        before = info["temperature"]
    assert given == pytest.approx(lost + 102.0425 * CP * (before - start).sum(), abs=2e-4 * lost)


def test_hidden_parameters_act_as_a_changed_building():
    env = gym.make("SixRoomUncertain-v0", disable=["openings"])
    state = env.reset(seed=3)[1]["temperature"]
    capacity, path, strength = (env.unwrapped.batch.signal(n, 0)[0] for n in ("capacity", "conductance", "strength"))
    network = env.unwrapped.task.network
    assert all(0.7 <= each.min() < each.max() <= 1.3 for each in (capacity, path, strength))
    *_, info = env.step(np.full(6, 0.5, np.float32))
    rates = np.zeros((7, 7))
    rates[:6, :6] = -network.loss_matrix(network.conductance * path).toarray()
    rates[:6, 6] = (network.conductance * path)[:6] * info["outdoor_temperature"] + 400 * strength
    rates[:6, 6] += 80 * info["occupied"]
    rates[:6] /= (network.capacity * capacity)[:, None]
    assert info["temperature"] == pytest.approx((expm(360 * rates) @ np.r_[state, 1])[:6], abs=1e-6)


@pytest.mark.parametrize("rooms", [2, 3, 7, 120])
def test_a_tower_is_one_connected_valid_building(rooms):
    from scipy.sparse.csgraph import connected_components

    building = Building.model_validate(tower(rooms).model_dump())
    network = Network(building)
    assert connected_components(network.loss_matrix())[0] == 1
    assert len(set(network.capacity)) == rooms


def test_a_towers_memory_grows_linearly():
    def size(rooms):
        batch = gym.make("Tower-v0", rooms=rooms).unwrapped.batch
        return sum(array.nbytes for array in (*batch.memory, *batch.tables))

    assert size(2400) < 10.5 * size(240)


@pytest.mark.parametrize("rooms", [1, 10_001, 10**9, 2.5, "6", True])
def test_a_tower_of_no_valid_size_is_refused(rooms):
    with pytest.raises(ValueError, match="rooms must be a whole number from 2 to 10,000"):
        building_env.make_task("Tower-v0", rooms=rooms)
