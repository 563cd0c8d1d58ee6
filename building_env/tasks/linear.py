"""A task's nominal model as named matrices, for controllers of your own."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from building_env.arrays import Floats, Singles
from building_env.model.discretisation import discretise
from building_env.tasks.catalogue import make_task, task_of
from building_env.tasks.definition import Task
from building_env.tasks.forecast import Forecaster, Reading
from building_env.validation import finite_numbers, whole_number

MAX_STATES = 5000  # the matrices are dense


class Forecast(NamedTuple):
    """The coming steps, each in a row. The columns run over the rooms, unless a comment says otherwise.

    A step costs `weight · (distance of its last temperature outside the band)² + effort · u²`, plus `heating_price`
    times its heat in W where that is positive, or `cooling_price` times its size where it is negative.
    """

    disturbances: Floats  # a column for each of `model.disturbances`
    setpoint: Floats  # °C, the middle of the band
    band_low: Floats
    band_high: Floats
    weight: Floats  # which includes the chance that the room is occupied
    effort: Floats
    heating_price: Floats
    cooling_price: Floats
    price: Floats  # one value a step: money for a kWh, or 1 where the task has no prices
    limit: Floats  # one value a step: the kW that all rooms may buy together, or infinity
    heating_kw: Floats  # one value a step: the kW bought for each W of heating
    cooling_kw: Floats


class LinearModel:
    """`x' = A @ x + B @ u + E @ d` over one step, exactly, with doors and windows in their usual positions.

    `states`, `inputs` and `disturbances` name the entries of x, u and d. States are in °C; the rooms' air comes first,
    and `C @ x` picks it out. An input, between `low` and `high`, is a room's heat in W under `control="power"`, and
    otherwise its supply temperature in °C at nominal airflow. The disturbances are the outdoor temperature, the sun on
    each plane in W/m², each room's occupancy and each schedule's share, as far as the task has them.
    """

    def __init__(self, task: Task) -> None:
        model = task.model
        network = task.network
        if network.nodes > MAX_STATES:
            raise ValueError(f"linear_model takes at most {MAX_STATES:,} states, not {network.nodes:,}.")
        plant = model.plant({})
        step = discretise(plant.capacity, model.loss_matrix(plant).toarray(), model.step_seconds)
        inputs = model.input_matrix(plant).toarray()
        gains = model.gain_matrix(plant).toarray()
        self.A = step.transition
        self.B = step.response @ inputs
        self.E = step.response @ gains
        self.C = np.eye(network.rooms, network.nodes)
        self.states = list(network.node_names)
        self.inputs = network.node_names[: network.rooms]
        self.disturbances = [name for names in model.channels.values() for name in names]
        self.input_unit = "W" if task.control == "power" else "°C"
        self.low = model.actuator.low.copy()
        self.high = model.actuator.high.copy()
        self.step_seconds = model.step_seconds
        lost = plant.supply[:, None] * self.C
        direct = np.diag(plant.source) - lost @ step.mean_response @ inputs
        self._heat = (-lost @ step.mean_transition, direct, -lost @ step.mean_response @ gains)
        self._task = task
        self._forecaster = Forecaster(task, 1)

    def state(self, observation: ArrayLike) -> Floats:
        """The measured air temperatures, with each mass taken to be as warm as its room. A filter can do better."""
        return np.asarray(self._read(observation).temperature[0, self._task.network.room_of_node])

    def heat(self, x: Any, u: Any, d: Any) -> Any:
        """Each room's mean heat in W over a step that starts at x. It is linear, so it takes cvxpy's variables too."""
        return self._heat[0] @ x + self._heat[1] @ u + self._heat[2] @ d

    def action(self, u: ArrayLike) -> Singles:
        """What `env.step` takes for these inputs, or for a batch of them. They are clipped to their limits."""
        inputs = finite_numbers("u", u)
        if inputs.shape[-1:] != self.low.shape:
            raise ValueError(f"u must have an entry for each of the {len(self.low)} inputs, not shape {inputs.shape}.")
        return self._task.actuator.action(inputs)

    def forecast(self, observation: ArrayLike, steps: int) -> Forecast:
        """What the built-in MPCs expect of the next `steps` steps. Past its furthest lead, a forecast is held."""
        if whole_number("steps", steps, 1, len(self._task.clock.span)) != self._forecaster.horizon:
            self._forecaster = Forecaster(self._task, int(steps))
        signals = {name: each[0] for name, each in self._forecaster.signals(self._read(observation)).items()}
        setpoint, half_band, *coefficients = map(np.array, np.broadcast_arrays(*self._task.model.cost.terms(signals)))
        weight, effort, heating, cooling = coefficients
        heating_cop, cooling_cop = self._task.model.cost.coefficients_of_performance(signals["outdoor"])
        limit = self._task.model.power_limit
        return Forecast(
            self._task.model.disturbances(signals),
            setpoint,
            setpoint - half_band,
            setpoint + half_band,
            weight,
            effort,
            heating,
            cooling,
            price=signals["price"][:, 0] if "price" in signals else np.ones(steps),
            limit=limit * signals["limit"][:, 0] if limit else np.full(steps, np.inf),
            heating_kw=1e-3 / heating_cop[:, 0],
            cooling_kw=1e-3 / cooling_cop[:, 0],
        )

    def _read(self, observation: ArrayLike) -> Reading:
        values = finite_numbers("The observation", observation, (self._task.layout.size,))
        return self._forecaster.read(values[None].astype(np.float32))


def linear_model(env: Any, **options: Any) -> LinearModel:
    """Return the nominal `LinearModel` of any kind of environment, or of a task id with options.

    It holds nothing of any episode, such as the hidden parameters, so a policy that uses it is scored fairly.
    """
    return LinearModel(make_task(task_of(env), **options))
