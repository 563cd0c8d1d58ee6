"""A task's nominal model as named matrices, for controllers of your own."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from building_env.arrays import Floats, Singles
from building_env.model.cost import CostTerms
from building_env.model.discretisation import discretise
from building_env.tasks.catalogue import make_task, task_of
from building_env.tasks.definition import Task
from building_env.tasks.forecast import Forecaster, Reading
from building_env.validation import finite_numbers, whole_number

MAX_STATES = 5000  # the matrices are dense
_NOT_GIVEN = np.zeros(0)  # in a forecast that a program for release 1.1 has made itself


class Forecast(NamedTuple):
    """The coming steps, each in a row. The columns run over the rooms, unless a field says otherwise.

    A step costs `weight · (distance of its last temperature outside the band)² + effort · u²`, plus `heating_price`
    times its heat in W where that is positive, or `cooling_price` times its size where it is negative. On the newer
    tasks it also costs `empty_weight · (distance outside the empty room's band)²`, and `heating_square` times the
    squared heating or `cooling_square` times the squared cooling. Elsewhere those weights are zero.

    Attributes:
        disturbances: The vector d, with a column for each of `model.disturbances`.
        setpoint: The middle of the band, in °C.
        band_low: The lower edge of the band, in °C.
        band_high: The upper edge of the band, in °C.
        weight: The cost of 1 K² outside the band, which includes the chance that the room is occupied.
        effort: The weight on the squared input.
        heating_price: The cost of 1 W of heating for one step.
        cooling_price: The cost of 1 W of cooling for one step.
        price: The money for a kWh, or 1 where the task has no prices. It has one value a step.
        limit: The kW that all rooms may buy together, or infinity. It has one value a step.
        heating_kw: The kW bought for each W of heating. It has one value a step, unless the heat pump follows the
            lift. Then it has one for each room too, and holds at no load.
        cooling_kw: The same for cooling.
        empty_low: The lower edge of an empty room's band, in °C.
        empty_high: Its upper edge, in °C.
        empty_weight: The cost of 1 K² outside that band, which includes the chance that the room is empty.
        heating_square: The cost of 1 W² of heating for one step. It is negative where the price is.
        cooling_square: The same for cooling.
        heating_square_kw: The kW bought for each W² of heating.
        cooling_square_kw: The same for cooling.
        high: The highest input that the equipment follows. It lies below `model.high` in cold weather, if the heat
            pump loses capacity.
    """

    disturbances: Floats
    setpoint: Floats
    band_low: Floats
    band_high: Floats
    weight: Floats
    effort: Floats
    heating_price: Floats
    cooling_price: Floats
    price: Floats
    limit: Floats
    heating_kw: Floats
    cooling_kw: Floats
    empty_low: Floats = _NOT_GIVEN
    empty_high: Floats = _NOT_GIVEN
    empty_weight: Floats = _NOT_GIVEN
    heating_square: Floats = _NOT_GIVEN
    cooling_square: Floats = _NOT_GIVEN
    heating_square_kw: Floats = _NOT_GIVEN
    cooling_square_kw: Floats = _NOT_GIVEN
    high: Floats = _NOT_GIVEN


class LinearModel:
    """`x' = A @ x + B @ u + E @ d` over one step, exactly, with doors and windows in their usual positions.

    Args:
        task: The task to model. `linear_model` takes an environment or an id instead.

    Attributes:
        A: The matrix from the states to those one step later.
        B: The matrix from the inputs to the next states.
        E: The matrix from the disturbances to the next states.
        C: The matrix for which `C @ x` is the rooms' air temperatures.
        states: The names of the entries of x. States are in °C, and the rooms' air comes first.
        inputs: The names of the entries of u. An input is a room's heat in W under `control="power"`, and otherwise
            its supply temperature in °C at nominal airflow.
        disturbances: The names of the entries of d. They are the temperatures outdoors and beyond each boundary in °C,
            the sun on each plane in W/m², each room's occupancy and each schedule's share, as far as the task has them.
        input_unit: The unit of the inputs, which is "W" or "°C".
        low: The lowest value of each input.
        high: The highest value of each input.
        step_seconds: The length of a step in seconds.

    Raises:
        ValueError: If the building has more than 5,000 states.
    """

    def __init__(self, task: Task) -> None:
        model = task.model
        network = task.network
        if network.nodes > MAX_STATES:
            raise ValueError(f"linear_model takes at most {MAX_STATES:,} states, not {network.nodes:,}.")
        self._task = task
        self._forecaster = Forecaster(task, 1)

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
        self.disturbances: list[str] = []
        for names in model.channels.values():
            self.disturbances += names
        self.input_unit = "W" if task.control == "power" else "°C"
        self.low = model.actuator.low.copy()
        self.high = model.actuator.high.copy()
        self.step_seconds = model.step_seconds

        # Supply air brings less heat the warmer the room is on average over the step.
        lost = plant.supply[:, None] * self.C
        self._heat_from_states = -lost @ step.mean_transition
        self._heat_from_inputs = np.diag(plant.source) - lost @ step.mean_response @ inputs
        self._heat_from_disturbances = -lost @ step.mean_response @ gains

    def state(self, observation: ArrayLike) -> Floats:
        """Estimate x from one observation. A filter can do better.

        Args:
            observation: An observation of the whole building, as the environment gives it.

        Returns:
            The measured air temperatures in °C, with each mass taken to be as warm as its room.
        """
        return np.asarray(self._read(observation).temperature[0, self._task.network.room_of_node])

    def heat(self, x: Any, u: Any, d: Any) -> Any:
        """Compute the equipment's heat over one step. It is linear, so it takes cvxpy's variables too.

        Args:
            x: The states at the step's start, in °C.
            u: The inputs during the step, in `input_unit`.
            d: The disturbances during the step.

        Returns:
            Each room's mean heat in W, which is negative for cooling.
        """
        return self._heat_from_states @ x + self._heat_from_inputs @ u + self._heat_from_disturbances @ d

    def action(self, u: ArrayLike) -> Singles:
        """Turn inputs into an action.

        Args:
            u: The inputs in `input_unit`, or a batch of them. They are clipped to their limits.

        Returns:
            What `env.step` takes for these inputs.

        Raises:
            ValueError: If an input is not a finite number, or the last axis lacks an entry for each input.
        """
        inputs = finite_numbers("u", u)
        if inputs.shape[-1:] != self.low.shape:
            raise ValueError(f"u must have an entry for each of the {len(self.low)} inputs, not shape {inputs.shape}.")
        return self._task.actuator.action(inputs)

    def forecast(self, observation: ArrayLike, steps: int, repeat_day: bool = False) -> Forecast:
        """Tell what the built-in MPCs expect of the coming steps. Past its furthest lead, a forecast is held.

        Args:
            observation: An observation of the whole building, as the environment gives it.
            steps: The number of steps to look ahead, from 1 to the length of `task.clock.span`.
            repeat_day: Whether, beyond 24 hours, the weather and a market's prices repeat the coming day's in place
                of being held. The built-in MPCs plan that way.

        Returns:
            A `Forecast` with a row for each step, starting with the coming one.

        Raises:
            ValueError: If `steps` is out of range, or the observation is not one of this task.
        """
        model = self._task.model
        horizon = whole_number("steps", steps, 1, len(self._task.clock.span))
        if horizon != self._forecaster.horizon or repeat_day != self._forecaster.repeat_day:
            self._forecaster = Forecaster(self._task, horizon, repeat_day)
        batch = self._forecaster.signals(self._read(observation))
        signals = {name: values[0] for name, values in batch.items()}

        broadcast = np.broadcast_arrays(*model.cost.terms(signals))
        terms = CostTerms._make(np.array(term) for term in broadcast)  # copies, which the caller may write in
        pump = model.pump
        heating_cop, cooling_cop = pump.coefficients_of_performance(signals["outdoor"])
        rooms = slice(None) if pump.follows_lift else 0
        return Forecast(
            disturbances=model.disturbances(signals),
            setpoint=terms.setpoint,
            band_low=terms.setpoint - terms.half_band,
            band_high=terms.setpoint + terms.half_band,
            weight=terms.weight,
            effort=terms.effort,
            heating_price=terms.heating_price,
            cooling_price=terms.cooling_price,
            price=signals["price"][:, 0] if "price" in signals else np.ones(steps),
            limit=model.power_limit * signals["limit"][:, 0] if model.power_limit else np.full(steps, np.inf),
            heating_kw=1e-3 / heating_cop[:, rooms],
            cooling_kw=1e-3 / cooling_cop[:, rooms],
            empty_low=terms.empty_centre - terms.empty_half_band,
            empty_high=terms.empty_centre + terms.empty_half_band,
            empty_weight=terms.empty_weight,
            heating_square=terms.heating_square,
            cooling_square=terms.cooling_square,
            heating_square_kw=np.tile(1e-3 * pump.heating_square, (horizon, 1)),
            cooling_square_kw=np.tile(1e-3 * pump.cooling_square, (horizon, 1)),
            high=model.highest_command(signals),
        )

    def _read(self, observation: ArrayLike) -> Reading:
        values = finite_numbers("The observation", observation, (self._task.layout.size,))
        return self._forecaster.read(values[None].astype(np.float32))


def linear_model(env: Any, **options: Any) -> LinearModel:
    """Return a task's nominal model as named matrices.

    It holds nothing of any episode, such as the hidden parameters, so a policy that uses it is scored fairly.

    Args:
        env: Any kind of environment, a task id or a `Task`.
        **options: Task options, as `gym.make` takes them.

    Returns:
        The task's `LinearModel`.
    """
    return LinearModel(make_task(task_of(env), **options))
