"""The optimum and the MPCs, with a heat pump that follows the lift and a band for empty rooms."""

import gymnasium as gym
import numpy as np
import pytest
from support import mixed_building, rollout

from building_env import linear_model
from building_env.baselines import CentralizedMPC, DistributedMPC, load_policy, optimum
from building_env.envs.trace import run_episode
from building_env.model.schedule import Schedule

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOUSE = "SixRoomHouse-v1"
WINTER = {"weather": "chicago", "start": "01-15"}
SUMMER = {"weather": "tucson", "start": "07-10"}
SWINGING = (0.1 + 0.25 * np.sin(np.arange(168) / 3.8)).tolist()
MIXED = {"building": mixed_building()}
PRICED = {
    "house": (HOUSE, WINTER),
    "cooling": (HOUSE, SUMMER),
    "grid": ("SixRoomGrid-v1", WINTER),
    "mixed": (HOUSE, WINTER | MIXED),
    "mixed, limited": (HOUSE, SUMMER | MIXED | {"power_limit": 0.4}),
    "energy": (HOUSE, WINTER | {"reward": "energy"}),
    "paper": (HOUSE, WINTER | {"reward": "paper"}),
    "paper, limited": (HOUSE, WINTER | {"reward": "paper", "power_limit": 1.0}),
    "free, limited": (HOUSE, WINTER | {"price": 0.0, "power_limit": 1.0}),
    "simple pump": (HOUSE, WINTER | {"heat_pump": {"heating_cop": 3, "cooling_cop": 3, "cold_capacity": 0.3}}),
}
PAID = {
    "negative": (HOUSE, WINTER | {"price": SWINGING}),
    "negative, limited": (HOUSE, WINTER | {"price": SWINGING, "power_limit": 1.5}),
    "negative, mixed, limited": (HOUSE, SUMMER | MIXED | {"price": SWINGING, "power_limit": 0.6}),
    "always negative": (HOUSE, SUMMER | MIXED | {"price": -0.2}),
}


def cases(table):
    return pytest.mark.parametrize(("task", "options"), table.values(), ids=table)


def short_episode(task, options, **more):
    env = gym.make(task, days=1, step_minutes=60, **options, **more)
    env.reset(seed=0)
    return env


def cost_by_cvxpy(env):
    """The episode's least cost, with the heat pump and the bands written out anew from the building's description."""
    cp = pytest.importorskip("cvxpy")
    task = env.task
    model = linear_model(env)
    signals = env.batch.signals(0)
    outdoor = signals["outdoor"][:, 0]
    disturbances = task.model.disturbances(signals)
    pump = task.building.heat_pump
    capacity = 1 / np.interp(outdoor, [-35, 7], [3 / pump.cold_capacity - 2, 1])

    shape = (task.clock.steps, len(model.inputs))
    heating = cp.Variable(shape, nonneg=True)  # kW
    cooling = cp.Variable(shape, nonneg=True)
    x = cp.Variable((task.clock.steps + 1, len(model.states)))
    constraints = [
        x[0] == signals["start"][0],
        x[1:] == x[:-1] @ model.A.T + 1000 * (heating - cooling) @ model.B.T + disturbances @ model.E.T,
        heating <= np.outer(capacity, model.high / 1000),
        cooling <= np.outer(np.ones_like(capacity), -model.low / 1000),
    ]

    squared_kelvin = 0
    effort = 0
    bought_kw = 0
    for index, room in enumerate(task.building.rooms):
        if room.equipment is None:
            continue
        low, high = room.comfort_band
        empty_low, empty_high = room.empty_band or (min(16, low), max(27, high))
        target = (low, high) if task.cost.reward == "comfort" else ((low + high) / 2,) * 2
        occupied = signals["occupied"][:, index] == 1
        air = x[1:, index]
        squared_kelvin += cp.sum_squares(cp.pos(np.where(occupied, target[0], empty_low) - air))
        squared_kelvin += cp.sum_squares(cp.pos(air - np.where(occupied, target[1], empty_high)))
        full_kw = max(room.equipment.heating, room.equipment.cooling) / 1000
        effort += cp.sum_squares((heating[:, index] - cooling[:, index]) / full_kw)

        hot_water, cold_water = room.equipment.design_water
        sides = [
            (heating[:, index], pump.heating_cop, low - outdoor, hot_water - low, room.equipment.heating),
            (cooling[:, index], pump.cooling_cop, outdoor - high, high - cold_water, room.equipment.cooling),
        ]
        for kw, rated_cop, idle_lift, rise, watts in sides:
            if not pump.follows_lift:
                bought_kw += kw / rated_cop
            elif watts:
                constant = rated_cop * 33.4
                bought_kw += cp.multiply(np.maximum((idle_lift + 5.4) / constant, 1 / 9), kw)
                bought_kw += rise / constant * cp.square(kw) / (watts / 1000)

    if task.generator.limit:
        constraints.append(bought_kw <= task.generator.limit.kw * signals["limit"][:, 0])
    energy = 4 * effort if task.cost.reward == "paper" else signals["price"][:, 0] @ bought_kw
    cost = 4 * 0.03 * squared_kelvin + energy  # the weights on squares are for a quarter of an hour
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)


@cases(PRICED)
def test_the_optimum_is_that_of_cvxpy(task, options):
    env = short_episode(task, options, disable=["parameters"])
    assert optimum(env).cost == pytest.approx(cost_by_cvxpy(env), rel=1e-5)


@cases(PRICED | {"office": ("Office-v1", {})})
def test_the_optimums_actions_cost_what_it_says_in_a_building_with_hidden_factors(task, options):
    env = short_episode(task, options)
    best = optimum(env)
    assert 0 <= best.gap <= 1e-6 * best.gross_cost
    assert rollout(env, best.actions) == pytest.approx(best.cost, rel=1e-5)


@pytest.mark.long
@cases(PAID)
def test_at_negative_prices_a_search_on_the_true_plant_stays_above_the_optimum(task, options):
    env = short_episode(task, options)
    best = optimum(env)
    assert 0 <= best.gap <= 1e-6 * best.gross_cost

    # From the optimum's own plan, a batch tries new actions for single rooms and steps, and keeps the best.
    tries = 128
    envs = gym.make_vec(env.task.id, tries, days=1, step_minutes=60, **options)
    rng = np.random.default_rng(0)
    plan = best.actions
    costs = []
    for _ in range(60):
        plans = np.repeat(plan[None], tries, axis=0)
        steps, rooms = rng.integers(plan.shape, size=(tries - 1, 2)).T
        plans[np.arange(1, tries), steps, rooms] = rng.uniform(-2, 2, tries - 1).clip(-1, 1)
        envs.reset(seed=[0] * tries)
        rewards = sum(envs.step(plans[:, step])[1] for step in range(len(plan)))
        plan = plans[rewards.argmax()]
        costs.append(-rewards.max() / env.task.cost.reward_scale)
    assert costs[0] > costs[-1] >= best.cost


@cases(PRICED | PAID)
def test_riccati_gives_the_plan_of_osqp(task, options):
    env = gym.make(task, step_minutes=30, **options)
    settings = {"horizon": 16, "move_weight": 1e-5, "max_iterations": 10**5}
    reference = CentralizedMPC(env, solver="osqp", tolerance=1e-6, **settings)
    riccati = CentralizedMPC(env, solver="riccati", tolerance=1e-7, **settings)
    observation, _ = env.reset(seed=1)
    actions = []
    for _ in range(12):
        action, _ = reference.predict(observation)
        assert riccati.predict(observation)[0] == pytest.approx(action, abs=3e-3)
        riccati.applied(action)
        actions.append(action)
        observation, *_ = env.step(action)
    assert np.abs(actions).max() > 0.05
    assert reference.failed_solves == riccati.failed_solves == 0


@cases(PRICED | PAID)
def test_goal_coordination_settles_on_the_centralized_plan(task, options):
    env = gym.make(task, **options)
    settings = {"horizon": 24, "move_weight": 1e-5, "tolerance": 1e-6}
    central = CentralizedMPC(env, **settings)
    distributed = DistributedMPC(env, max_rounds=5000, **settings)
    observation, _ = env.reset(seed=1)
    for _ in range(6):
        action, _ = central.predict(observation)
        assert distributed.predict(observation)[0] == pytest.approx(action, abs=5e-3)
        distributed.applied(action)
        observation, *_ = env.step(action)


@pytest.mark.parametrize("name", ["adaptive", "informed"])
@cases({name: PRICED[name] for name in ("house", "grid", "mixed")})
def test_the_mpcs_with_a_plant_of_their_own_lie_between_the_optimum_and_pi(name, task, options):
    env = short_episode(task, options)
    policy = load_policy(name, env, horizon=12)
    assert optimum(env).cost < rollout(env, policy) < rollout(env, load_policy("pi", env))
    assert policy.failed_solves == 0


def test_an_mpc_keeps_an_empty_house_at_the_bottom_of_its_band():
    building = mixed_building().model_copy(update={"schedules": {"day": Schedule(weekday=(0,) * 24)}})
    known = {"weather": np.full(96, 0.0), "disable": ["parameters", "sensors", "forecasts"]}
    env = gym.make(HOUSE, building=building, days=3, step_minutes=60, tracking_weight=3, **known)
    policy = load_policy("cmpc", env)
    trace = run_episode(env, env.reset(seed=0)[0], lambda observation: policy.predict(observation)[0])
    lowest = trace["temperature"][10:, :3].min(axis=0)  # once it has learned how warm the masses are
    assert lowest == pytest.approx([18, 16, 16], abs=0.2)


@pytest.mark.parametrize("order", [0, 9, 2.5])
def test_a_bad_order_is_named(order):
    with pytest.raises(ValueError, match="order"):
        DistributedMPC("Office-v1", order=order)
