"""Centralized control of supply temperature and airflow together."""

import copy
import itertools
import pickle
from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from building_env.baselines import CentralizedMPC
from building_env.baselines.mpc import bilinear
from building_env.envs.single import BuildingEnv
from building_env.tasks.catalogue import make_task
from building_env.tasks.episodes import CosineDay, DrawnStart, FixedSetpoints, Generator

AIRFLOW = {"lowest_airflow_share": 0.3, "airflow_weight": 1 / 1600}
SETPOINT, OUTDOORS = np.array([20.0, 17, 18, 12, 21, 15]), -2.0


def steady_day(rooms=6, start=(12, 22), setpoint=SETPOINT):
    task = make_task("SixRoom-v0", control="full")
    day = CosineDay((OUTDOORS,) * 2, (OUTDOORS,) * 2, (3, 3))
    task = replace(task, generator=Generator(day, FixedSetpoints(tuple((t,) * 5 for t in setpoint)), DrawnStart(start)))
    alone = {"rooms": task.building.rooms[:1], "links": (), "doors": (), "windows": ()}
    return task if rooms == 6 else replace(task, building=task.building.model_copy(update=alone))


def exact_cost(task, now, setpoint, supply, share, on, horizon, move_weight=0.0):
    """Of inputs given move by room, from the modes of the whole building."""
    loss, capacity, cost, last = task.network.loss_matrix().toarray(), task.network.capacity[0], 0.0, now
    for step in range(horizon):
        move = min(step, len(supply) - 1)
        airflow = 100 * share[move] * on[move]
        conductance = 1005.4 * airflow / 3600
        whole = loss + np.diag(conductance)
        balance = np.linalg.solve(whole, loss.sum(1) * OUTDOORS + conductance * supply[move])
        rates, modes = np.linalg.eigh(whole / capacity)
        now = balance + modes @ (np.exp(-360 * rates) * (modes.T @ (now - balance)))
        cost += 1.5 * (now - setpoint) ** 2 + (on[move] * supply[move] ** 2 + airflow**2) / 1600
        cost, last = cost + move_weight * (supply[move] - last) ** 2, supply[move]
    return cost.sum()


def first_plan(task, seed, **settings):
    observation, info = BuildingEnv(task).reset(seed=seed)
    policy = CentralizedMPC(task, **AIRFLOW, **settings)
    policy.predict(observation)
    u, share, on = policy._solver.plans[0].T
    return info["temperature"], u / policy.input_per_command, share, on


def scipy_minimum(cost, shape):
    def scaled(z):
        return cost(40 * z.reshape(2, *shape)[0], z.reshape(2, *shape)[1])

    size = int(np.prod(shape))
    return minimize(scaled, np.full(2 * size, 0.6), method="SLSQP", bounds=[(0, 1)] * size + [(0.3, 1)] * size).fun


@pytest.mark.parametrize(
    ("seed", "settings"), [(0, {"horizon": 3}), (1, {"horizon": 5, "control_horizon": 2, "move_weight": 0.01})]
)
def test_the_plan_is_as_good_as_scipys_on_the_exact_plant(seed, settings):
    task = steady_day()
    now, supply, share, on = first_plan(task, seed, **settings)

    def cost(supply, share):
        return exact_cost(task, now, SETPOINT, supply, share, on, settings["horizon"], settings.get("move_weight", 0))

    assert ((share > 0.31) & (share < 0.99)).any()
    assert cost(supply, share) == pytest.approx(scipy_minimum(cost, supply.shape), rel=1e-4)


@pytest.mark.parametrize("setpoint", [3.0, 12.0, 20.0])
def test_the_switches_are_the_best_of_all_combinations_for_one_room(setpoint):
    task = steady_day(1, (setpoint + 0.3,) * 2, [setpoint])
    now, supply, share, on = first_plan(task, 0, horizon=3, switches=True)
    best = min(
        scipy_minimum(lambda *inputs, on=on: exact_cost(task, now, setpoint, *inputs, on, 3), (3, 1))
        for on in itertools.product((0, 1), repeat=3)
    )
    assert not on.all()
    assert exact_cost(task, now, setpoint, supply, share, on, 3) == pytest.approx(best, rel=1e-3)


def test_the_gradient_matches_finite_differences_with_masses_moves_and_switches():
    task = make_task("SixRoomHouse-v0", control="full", reward="paper")
    policy = CentralizedMPC(task, horizon=5, control_horizon=3, move_weight=0.1, **AIRFLOW)
    observation = BuildingEnv(task).reset(seed=0)[0]
    policy.predict(observation)
    solver, rng = policy._solver, np.random.default_rng(0)
    problem = policy.problem(observation[None], np.ones(1, bool))
    given = (solver._model, type(problem)(*map(np.ascontiguousarray, problem)), solver._work, 0)
    plan = rng.uniform(0.3, 1, solver.plans[0].shape)
    plan[..., bilinear.SWITCH] = rng.random(plan.shape[:2]) < 0.8
    cost, differentiate = numba.njit(bilinear._cost.py_func), numba.njit(bilinear._differentiate.py_func)
    slopes = approx_fprime(plan.ravel(), lambda flat: cost(*given, flat.reshape(plan.shape)), 1e-6)
    cost(*given, plan)
    differentiate(*given, plan)
    np.testing.assert_allclose(
        solver._work.gradient[..., :2], slopes.reshape(plan.shape)[..., :2], atol=1e-3, rtol=1e-4
    )


def closed_loop(task, policy, steps, seed=0):
    env, infos = BuildingEnv(task), []
    observation, _ = env.reset(seed=seed)
    for step in range(steps):
        observation, *_, info = env.step(policy.predict(observation, episode_start=step == 0)[0])
        infos.append(info)
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


@pytest.mark.parametrize("name", ["SixRoom-v0", "SixRoomUncertain-v0", "SixRoomHouse-v0"])
def test_with_airflow_all_but_fixed_it_agrees_with_osqp(name):
    task = make_task(name, control="full", reward="paper")
    common = {"horizon": 6, "tolerance": 1e-6, "move_weight": 0.001, "smoothing": 0.2, "terminal_weight": True}
    linear = closed_loop(task, CentralizedMPC(task, **common), 70)
    nonlinear = closed_loop(task, CentralizedMPC(task, lowest_airflow_share=1 - 1e-9, **common), 70)
    np.testing.assert_allclose(nonlinear["temperature"], linear["temperature"], atol=5e-3)


def test_deciding_the_switches_turns_heaters_off_and_lowers_the_controllers_own_cost():
    task, costs = steady_day(setpoint=SETPOINT - 8), []
    for switches in (False, True):
        run = closed_loop(task, CentralizedMPC(task, horizon=6, switches=switches, **AIRFLOW), 40)
        costs.append((run["tracking_cost"] + run["energy_cost"] + run["airflow"] ** 2 / 1600).sum())
        assert (run["airflow"] == 0).any() == switches
        assert run["airflow"][run["airflow"] > 0].min() == pytest.approx(30)
    assert costs[1] < costs[0]


def test_a_room_without_a_heater_and_a_tower_solve():
    task = make_task("Tower-v0", rooms=14, control="full")
    rooms = (task.building.rooms[0].model_copy(update={"equipment": None}), *task.building.rooms[1:])
    task = replace(task, building=task.building.model_copy(update={"rooms": rooms}))
    policy = CentralizedMPC(task, **AIRFLOW)
    run = closed_loop(task, policy, 45)
    assert policy.failed_solves == 0
    assert np.median(np.abs(run["temperature"] - run["setpoint"])[-1]) < 0.1


def test_a_failed_solve_is_counted_and_the_last_plan_goes_on():
    task = steady_day()
    env, policy = BuildingEnv(task), CentralizedMPC(task, **AIRFLOW)
    policy.predict(env.reset(seed=0)[0])
    u, share, _ = policy._solver.plans[0, :, 1].T.copy()
    policy._solver._model = policy._solver._model._replace(max_iterations=1)
    with pytest.warns(RuntimeWarning, match="last plan"):
        *_, info = env.step(policy.predict(env.reset(seed=1)[0])[0])
    assert policy.failed_solves == 1
    np.testing.assert_allclose(info["supply_temperature"], u / policy.input_per_command, atol=1e-4)
    np.testing.assert_allclose(info["airflow"], 100 * share, atol=1e-4)


def test_batches_restarts_and_copies_give_the_same_actions():
    task = steady_day()
    observations = np.array([BuildingEnv(task).reset(seed=seed)[0] for seed in range(3)])
    policy = CentralizedMPC(task, **AIRFLOW)
    together = policy.predict(observations)[0]
    for twin in (copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))):
        np.testing.assert_array_equal(twin.predict(observations)[0], copy.deepcopy(policy).predict(observations)[0])
    for observation, action in zip(observations, together, strict=True):
        np.testing.assert_array_equal(policy.predict(observation, episode_start=True)[0], action)


@pytest.mark.parametrize(
    ("options", "settings", "cause"),
    [
        ({"control": "temperature"}, AIRFLOW, 'control="full"'),
        ({"control": "power"}, {"switches": True}, 'control="full"'),
        ({"reward": "energy"}, AIRFLOW, 'reward="paper"'),
        ({}, {"lowest_airflow_share": 0.0}, "lowest_airflow_share"),
        ({}, {"lowest_airflow_share": 30}, "lowest_airflow_share"),
        ({}, {"airflow_weight": -1}, "airflow_weight"),
        ({}, {"switches": "no"}, "switches"),
    ],
)
def test_bad_settings_name_their_cause(options, settings, cause):
    with pytest.raises(ValueError, match=cause):
        CentralizedMPC(make_task("SixRoomPaper-v0", **options), **settings)
