"""Each of the paper's settings, against dense algebra or OSQP on a model that is built here."""

from dataclasses import replace

import numpy as np
import osqp
import pytest
from scipy import sparse
from scipy.linalg import expm, solve_discrete_lyapunov
from scipy.optimize import lsq_linear

from building_env.baselines import CentralizedMPC, DistributedMPC
from building_env.envs.single import BuildingEnv
from building_env.tasks import paper_day
from building_env.tasks.catalogue import make_task
from building_env.tasks.episodes import CosineDay, DrawnStart, FixedSetpoints, Generator

Q, R, HORIZON, OUTDOORS, STEP = 1.5, 1 / 1600, 7, -2.0, 360.0
SETPOINT = np.array([20.0, 17, 18, 12, 21, 15])
NETWORK = make_task("SixRoom-v0").network
LOSS, CAPACITY, SUPPLY = NETWORK.loss_matrix().toarray(), NETWORK.capacity[0], 100 / 3600 * 1005.4
LINKS = np.diag(LOSS.diagonal()) - LOSS
RATES = -(LOSS + SUPPLY * np.eye(6)) / CAPACITY
A = expm(STEP * RATES)
PER_WATT = np.linalg.solve(RATES, A - np.eye(6)) / CAPACITY
PLAIN = {"horizon": HORIZON, "smoothing": 0.0, "terminal_weight": False, "observer": False}
CONVERGED = {"tolerance": 1e-6, "max_rounds": 2000}


def steady_day(setpoint=SETPOINT, outdoors=OUTDOORS, start=(12, 22)):
    day = CosineDay((outdoors,) * 2, (outdoors,) * 2, (3, 3))
    generator = Generator(day, FixedSetpoints(tuple((each,) * 5 for each in setpoint)), DrawnStart(start))
    return replace(make_task("SixRoom-v0"), generator=generator)


def supply_of(action):
    return 20 + 20 * action.astype(float)


def own_lyapunov():
    own = np.diag(np.exp(STEP * RATES.diagonal()))
    return solve_discrete_lyapunov(own.T, Q * np.eye(6)).diagonal()


def least_squares_plan(
    now, last, control_horizon=None, move_weight=0, smoothing=0, terminal_weight=False, interaction_weight=0
):
    """The first supply temperatures of the whole building's problem, condensed as in the paper's equation 6."""
    moves = control_horizon or HORIZON
    held = [np.kron(np.eye(moves)[[min(step, moves - 1)]], np.eye(6)) for step in range(HORIZON)]
    free, forced, reference, rows, wanted = now, np.zeros((6, 6 * moves)), now, [], []
    for step, inputs in enumerate(held):
        free, forced = A @ free + PER_WATT @ LOSS.sum(1) * OUTDOORS, A @ forced + SUPPLY * PER_WATT @ inputs
        reference = smoothing * reference + (1 - smoothing) * SETPOINT
        weight = own_lyapunov() if terminal_weight and step == HORIZON - 1 else Q
        root = np.sqrt(weight + interaction_weight * (LINKS > 0).sum(1))
        change = inputs - held[step - 1] if step else inputs
        rows += [root[:, None] * forced, np.sqrt(R) * inputs, np.sqrt(move_weight) * change]
        wanted += [root * (reference - free), np.zeros(6), np.sqrt(move_weight) * last * (step == 0)]
    return lsq_linear(np.vstack(rows), np.concatenate(wanted), (0, 40), method="bvls").x[:6]


def worst_gap(task, policy, **reference):
    """In supply temperature, over a stretch of closed loop."""
    env = BuildingEnv(task)
    observation, info = env.reset(seed=1)
    last, gaps = info["temperature"], []
    for _ in range(15):
        action = policy.predict(observation)[0]
        gaps.append(np.abs(supply_of(action) - least_squares_plan(info["temperature"], last, **reference)).max())
        observation, *_, info = env.step(action)
        last = supply_of(action)
    return max(gaps)


@pytest.mark.parametrize(
    ("kind", "solver", "settings"),
    [
        (CentralizedMPC, {}, {"control_horizon": 2}),
        (CentralizedMPC, {}, {"move_weight": 0.05}),
        (CentralizedMPC, {}, {"smoothing": 0.6}),
        (CentralizedMPC, {}, {"terminal_weight": True, "control_horizon": 1}),
        (CentralizedMPC, {}, {"control_horizon": 3, "move_weight": 0.01, "smoothing": 0.3, "terminal_weight": True}),
        (DistributedMPC, CONVERGED, {"smoothing": 0.6}),
        (DistributedMPC, CONVERGED, {"interaction_weight": 3.0}),
        (DistributedMPC, {**CONVERGED, "solver": "closed_form"}, {"move_weight": 0.5, "control_horizon": 3}),
        (DistributedMPC, {**CONVERGED, "solver": "closed_form"}, {"control_horizon": 1, "terminal_weight": True}),
    ],
)
def test_a_setting_gives_the_least_squares_plan(kind, solver, settings):
    # The closed-form law is exact only while no limit binds.
    task = steady_day(start=(17, 18) if "solver" in solver else (12, 22))
    exact = {**PLAIN, "tolerance": 1e-7, **solver}
    assert worst_gap(task, kind(task, **{**exact, **settings}), **settings) < 0.03
    for name in settings:  # and each setting matters
        others = {key: value for key, value in settings.items() if key != name}
        assert worst_gap(task, kind(task, **{**exact, **others}), **settings) > 0.05


def room_problem(room, now, rho, interaction_weight=0, terminal_weight=False, control_horizon=None, move_weight=0):
    """A room's first problem, whose targets are the measured temperatures, in its moves and copies: ½zᵀHz + gᵀz."""
    neighbours, moves = np.flatnonzero(LINKS[room]), control_horizon or HORIZON
    z = STEP * RATES[room, room]
    per_watt = STEP / CAPACITY * np.expm1(z) / z
    at_end = (np.expm1(z) / z - 1) / np.expm1(z)  # a neighbour's temperature ramps over the step
    pick = np.eye(moves + len(neighbours) * HORIZON + 1)
    one, copies = pick[-1], pick[moves:-1].reshape(HORIZON, len(neighbours), -1)
    air, before, last, terms = now[room] * one, np.outer(now[neighbours], one), now[room] * one, []
    for step, copy in enumerate(copies):
        supply = pick[min(step, moves - 1)]
        heat = SUPPLY * supply + LOSS[room].sum() * OUTDOORS * one
        air = np.exp(z) * air + per_watt * (heat + LINKS[room, neighbours] @ (at_end * copy + (1 - at_end) * before))
        weight = own_lyapunov()[room] if terminal_weight and step == HORIZON - 1 else Q
        terms += [(weight, air - SETPOINT[room] * one), (R, supply), (move_weight, supply - last)]
        for other, each in zip(neighbours, copy, strict=True):
            theirs = np.expm1(STEP * RATES[other, other]) / RATES[other, other] / CAPACITY
            half_rho = Q * rho * LINKS[room, other] * (per_watt + theirs) / 4
            terms += [(half_rho, air - now[room] * one), (half_rho, each - now[other] * one)]
            terms += [(interaction_weight, each - SETPOINT[other] * one)]
        before, last = copy, supply
    form = sum(2 * weight * np.outer(row, row) for weight, row in terms)
    return form[:-1, :-1], form[:-1, -1]


def first_plans(seed, **settings):
    task = steady_day()
    observation, info = BuildingEnv(task).reset(seed=seed)
    policy = DistributedMPC(task, **{**PLAIN, "max_rounds": 1, **settings})
    policy.predict(observation)
    return info["temperature"], policy._plans.inputs[0] / policy.input_per_command[:, None]


@pytest.mark.parametrize("settings", [{"rho": 1.0}, {"rho": 6.0, "interaction_weight": 0.4, "terminal_weight": True}])
def test_the_hamiltonian_scheme_solves_a_rooms_problem_as_osqp_does(settings):
    limited = []
    for seed in range(4):
        now, plans = first_plans(seed, solver="hamiltonian", **settings)
        for room in range(6):
            hessian, gradient = room_problem(room, now, **settings)
            solver, limits = osqp.OSQP(), sparse.eye(HORIZON, len(gradient), format="csc")
            bounds = np.zeros(HORIZON), np.full(HORIZON, 40.0)
            solver.setup(sparse.csc_matrix(hessian), gradient, limits, *bounds, verbose=False)
            solver.update_settings(eps_abs=1e-10, eps_rel=1e-10, max_iter=100_000)
            np.testing.assert_allclose(plans[room], solver.solve(raise_error=True).x[:HORIZON], atol=2e-3)
        limited.append(np.abs(plans - 20) > 19.999)
    assert 0.1 < np.mean(limited) < 0.9


@pytest.mark.parametrize(
    "settings",
    [
        {"rho": 1.0, "control_horizon": 3},
        {"rho": 1.0, "move_weight": 0.1},
        {"rho": 4.0, "control_horizon": 2, "move_weight": 0.02, "interaction_weight": 0.4, "terminal_weight": True},
    ],
)
def test_the_closed_form_law_is_the_unconstrained_minimum_clipped(settings):
    held = np.minimum(np.arange(HORIZON), settings.get("control_horizon", HORIZON) - 1)
    for seed in range(3):
        now, plans = first_plans(seed, solver="closed_form", **settings)
        for room in range(6):
            best = -np.linalg.solve(*room_problem(room, now, **settings))
            np.testing.assert_allclose(plans[room], best[held].clip(0, 40), atol=1e-3)


def test_the_multipliers_converge_to_the_price_of_heat_from_a_neighbour():
    # By the envelope theorem: how much a copy warms its holder, times what a kelvin costs there, prices included.
    task = steady_day()
    env = BuildingEnv(task)
    policy = DistributedMPC(task, **{**PLAIN, **CONVERGED, "horizon": 1})
    *_, info = env.step(policy.predict(env.reset(seed=0)[0])[0])
    owner, holder, conductance = NETWORK.neighbours
    z = STEP * RATES.diagonal()[holder]
    warming, prices = conductance * STEP / CAPACITY * (np.expm1(z) / z - 1) / z, policy.multipliers[0, :, 0]
    per_kelvin = 2 * Q * (info["temperature"] - SETPOINT) + np.bincount(owner, prices)
    assert np.abs(prices).max() > 0.1
    np.testing.assert_allclose(prices, warming * per_kelvin[holder], atol=3e-4)


@pytest.mark.parametrize("kind", [CentralizedMPC, DistributedMPC])
def test_the_observer_removes_the_offset_from_heat_that_the_model_lacks(kind):
    nominal = steady_day()
    rooms = tuple(room.model_copy(update={"gain": 100.0}) for room in nominal.building.rooms)
    warmer = replace(nominal, building=nominal.building.model_copy(update={"rooms": rooms}))

    def settled(known, **settings):
        env, policy = BuildingEnv(warmer), kind(known, **{**PLAIN, **settings})
        observation, _ = env.reset(seed=0)
        for _ in range(80):
            observation, *_, info = env.step(policy.predict(observation)[0])
        return info["temperature"]

    informed = settled(warmer)
    assert np.abs(settled(nominal) - informed).min() > 0.2
    np.testing.assert_allclose(settled(nominal, observer=True, disturbance_hours=1e6), informed, atol=0.01)


def test_the_terminal_weight_solves_each_rooms_lyapunov_equation():
    policy = DistributedMPC("SixRoom-v0", terminal_weight=True)
    np.testing.assert_allclose(policy.cost_unit * 1.5 * policy.weight_scale[:, -1], own_lyapunov(), rtol=1e-9)
    models = DistributedMPC("SixRoomHouse-v0").models  # rooms with masses
    air = np.diag(np.eye(models.states)[0])
    expected = [solve_discrete_lyapunov(each.T, air)[0, 0] for each in models.transition]
    np.testing.assert_allclose(models.lyapunov_weight(), expected, rtol=1e-6)


@pytest.mark.parametrize("converged", [True, False], ids=["converged", "paper-dmpc"])
def test_in_regulation_the_cost_falls_the_state_is_bounded_and_every_problem_is_feasible(converged):
    """The paper's equations 22 to 24, with set-points and outdoors at 0 °C so that the origin is the equilibrium."""
    weight = Q * np.eye(6)
    lyapunov = solve_discrete_lyapunov(A.T, weight)
    np.testing.assert_allclose(A.T @ lyapunov @ A - lyapunov, -weight, atol=1e-9)
    assert np.linalg.eigvalsh(lyapunov).min() > 0
    bound = np.sqrt(np.linalg.eigvalsh(lyapunov).max() / Q)

    env = BuildingEnv(steady_day(np.zeros(6), 0.0, start=(-10, 10)))
    settings = {**PLAIN, **CONVERGED, "terminal_weight": True} if converged else paper_day.DISTRIBUTED
    policy = DistributedMPC(env, **settings)
    for seed in range(20):
        observation, info = env.reset(seed=seed)
        states, planned, paid = [info["temperature"]], [], []
        for step in range(50):
            observation, *_, info = env.step(policy.predict(observation, episode_start=step == 0)[0])
            supply = policy._plans.inputs[0] / policy.input_per_command[:, None]
            assert supply.min() >= -1e-9 and supply.max() <= 40 + 1e-9
            planned.append(
                policy.cost_unit * (1.5 * policy.weight_scale * policy._plans.air[0] ** 2).sum() + R * (supply**2).sum()
            )
            paid.append(info["tracking_cost"].sum() + info["energy_cost"].sum())
            states.append(info["temperature"])
        norms = np.linalg.norm(states, axis=1)
        to_go = np.einsum("ki,ij,kj->k", states, lyapunov, states)
        # With a single exchange, a room acts on stale plans, and can give back a little near the origin.
        assert np.diff(to_go).max() < (0 if converged else 1e-3 * to_go[0])
        assert sum(paid) <= to_go[0]
        if converged:  # one exchange of clipped plans is no minimum, and its predicted cost may rise
            assert np.diff(planned).max() < 1e-6
            assert sum(paid) <= 1.0001 * (to_go[0] - Q * norms[0] ** 2)  # what no control would cost
        assert norms.max() <= bound * norms[0]
        assert norms[-1] < 0.01 * norms[0]
    assert policy.failed_solves == 0
