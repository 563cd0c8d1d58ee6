"""Estimating a building's temperatures and its hidden parameters together, with extended Kalman filters."""

from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints, Values
from building_env.model.discretisation import StepMatrices, discretise
from building_env.model.model import Model
from building_env.tasks.definition import Task

_START_MASS_SIGMA = 1.0  # K
_HOPELESS = 60.0  # how far a hypothesis's log-likelihood may fall behind before it is dropped
_LARGEST_LOGARITHM = 7  # of a factor or its inverse, so that a stray estimate still gives a usable model
_LEAST_FACTOR = 1e-6  # in place of 0, for a path that a home lacks


class _Feeds(NamedTuple):
    """Each *feed* brings `weight · factor · one disturbance` to a node. The arrays have an entry for each feed."""

    node: Ints
    column: Ints  # of its disturbance
    weight: Floats
    factor: Ints  # the index of its factor in the vector


class Parameters:
    """A model as a function of one vector of its hidden factors. Leading axes run over hypotheses.

    The vector holds the logarithms of the factors on capacities, conductances and equipment, which must stay positive,
    and then the factors on gains.

    Args:
        model: The nominal model.
        rises: Whether the vector also holds the factors on the rise of each room's water. They change no temperature,
            so a filter learns them only through its prior.

    Attributes:
        slices: Where each kind of factor lies in the vector, by name.
        size: The length of the vector.
    """

    def __init__(self, model: Model, rises: bool = False) -> None:
        self.model = model
        network = model.network
        counts = {
            "capacity": network.nodes,
            "conductance": len(network.conductance),
            "strength": network.rooms,
            **({"rise": network.rooms} if rises else {}),
            "internal": network.nodes,
            "aperture": len(model.gains["sun"].node) if "sun" in model.gains else 0,
        }
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, count in counts.items():
            self.slices[name] = slice(self.size, self.size + count)
            self.size += count
        self._logarithms = self.slices["internal"].start

        # The incidence matrix, (path, node): the paths to outdoors, between nodes, and to the other boundaries
        identity = np.eye(network.nodes)
        one_end, other_end = network.link_ends.T
        self._incidence = np.r_[
            identity,
            identity[one_end] - identity[other_end],
            identity[network.boundary_ends[:, 0]],
        ]

        feeds = self._feeds()
        self._column = feeds.column
        self._factor = feeds.factor
        self._fed = identity[feeds.node] * feeds.weight[:, None]  # feed, node
        self._by_factor = np.eye(self.size)[feeds.factor]  # feed, factor
        self._heated = identity[:, model.actuator.node] * model.actuator.source_per_command  # node, room

    @classmethod
    def of(cls, task: Task) -> "Parameters":
        """Those that a task may hide."""
        return cls(task.model, rises=task.generator.any_home)

    @property
    def names(self) -> list[tuple[str, ...]]:
        """For each entry of the vector, its kind and the names of what it is a factor on."""
        network = self.model.network
        nodes = [(name,) for name in network.node_names]
        sun = self.model.gains.get("sun")
        lit = zip(sun.node, sun.channel, strict=True) if sun else ()
        owners: dict[str, list[Any]] = {
            "capacity": nodes,
            "conductance": network.path_names,
            "strength": nodes[: network.rooms],
            "rise": nodes[: network.rooms],
            "internal": nodes,
            "aperture": [(network.node_names[node], network.sun_planes[plane].name) for node, plane in lit],
        }
        return [(kind, *owner) for kind in self.slices for owner in owners[kind]]

    def _feeds(self) -> _Feeds:
        """All ways in which a disturbance reaches a node: from outdoors, from the other boundaries, and as a gain."""
        model = self.model
        network = model.network
        nodes = network.nodes
        first_column = {}
        columns = 0
        for signal, channels in model.channels.items():
            first_column[signal] = columns
            columns += len(channels)
        path_factor = np.arange(nodes, nodes + len(network.conductance))

        groups = [_Feeds(np.arange(nodes), np.zeros(nodes, np.int64), network.conductance[:nodes], path_factor[:nodes])]
        if "boundary" in first_column:
            node, boundary = network.boundary_ends.T
            paths = network.boundary_paths
            column = first_column["boundary"] + boundary
            groups.append(_Feeds(node, column, network.conductance[paths], path_factor[paths]))
        for signal, (node, channel, weight) in model.gains.items():
            kind, factor_channel = model.gain_factor(signal)
            factor = self.slices[kind].start + factor_channel
            groups.append(_Feeds(node, first_column[signal] + channel, weight, factor))
        return _Feeds._make(np.concatenate(field) for field in zip(*groups, strict=True))

    def vector(self, signals: Values) -> Floats:
        """The vector that the hidden signals amount to. Each has its channels last, and a missing one counts as 1."""
        shape = signals["outdoor"].shape[:-1]
        factors = np.ones((*shape, self.size))
        for name in self.slices.keys() & signals.keys():
            factors[..., self.slices[name]] = signals[name]
        factors[..., : self._logarithms] = np.log(factors[..., : self._logarithms].clip(min=_LEAST_FACTOR))
        return factors

    def factors(self, vector: Floats) -> Floats:
        """The factors themselves, in the vector's order."""
        positive = np.exp(vector[..., : self._logarithms].clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
        return np.concatenate([positive, vector[..., self._logarithms :]], axis=-1)

    def loss(self, factors: Floats) -> Floats:
        """From the temperatures to the W that each node loses: (…, node, node)."""
        conductance = self.model.network.conductance * factors[..., self.slices["conductance"]]
        return np.asarray((self._incidence.T * conductance[..., None, :]) @ self._incidence)

    def step(self, factors: Floats) -> StepMatrices:
        """The exact matrices of one step, each with the axes (…, node, node)."""
        capacity = self.model.network.capacity * factors[..., self.slices["capacity"]]
        return discretise(capacity, self.loss(factors), self.model.step_seconds)

    def gains(self, factors: Floats, disturbances: Floats) -> Floats:
        """The W that the disturbances bring to each node at 0 °C: (…, node)."""
        return np.asarray((factors[..., self._factor] * disturbances[..., self._column]) @ self._fed)

    def inputs(self, factors: Floats) -> Floats:
        """From commands to the W that enter each node: (…, node, room)."""
        return np.asarray(self._heated * factors[..., None, self.slices["strength"]])

    def sensitivity(
        self, factors: Floats, disturbances: Floats, command: Floats, mean: Floats, change: Floats
    ) -> Floats:
        """How the nodes' balances of heat over a step change with the vector.

        Args:
            factors: The factors to linearise about: (hypothesis, factor).
            disturbances: The step's disturbances, side by side.
            command: Each room's command.
            mean: The mean temperatures over the step, in °C: (hypothesis, node).
            change: Their change over the step, in K: (hypothesis, node).

        Returns:
            The Jacobian, in W: (hypothesis, node, entry of the vector).
        """
        network = self.model.network
        slices = self.slices
        of_feeds = (self._fed.T * disturbances[self._column]) @ self._by_factor
        stored = network.capacity * change / self.model.step_seconds
        conducted = network.conductance * (mean @ self._incidence.T)

        slopes = np.repeat(of_feeds[None], len(factors), axis=0)
        slopes[..., slices["capacity"]] -= stored[:, None] * np.eye(network.nodes)
        slopes[..., slices["conductance"]] -= self._incidence.T * conducted[:, None]
        slopes[..., slices["strength"]] += self._heated * command
        # The chain rule, for the entries that are logarithms
        slopes[..., : self._logarithms] *= factors[:, None, : self._logarithms]
        return slopes


class Prior(NamedTuple):
    """For each hypothesis, the vector is `mean + spread @ z`, where z is standard normal."""

    mean: Floats  # hypothesis, entry
    spread: Floats  # hypothesis, entry, entry of z
    log_weight: Floats  # of each hypothesis

    @classmethod
    def certain(cls, vector: Floats) -> "Prior":
        """One hypothesis that leaves nothing to estimate."""
        return cls(mean=vector[None], spread=np.zeros((1, len(vector), 0)), log_weight=np.zeros(1))


class Noises(NamedTuple):
    """What the filters assume of their errors. The first three are standard deviations in K, as in `Observer`."""

    sensor: float
    process: float
    drift: float  # of an unknown flow of heat into each room's air
    persistence: float  # of that flow
    jump_sigmas: float  # a larger surprise is put down to a jump in that flow, as when a window opens
    caution: float  # the error of linearising, as a share of what the parameters' uncertainty does to a step


class Estimate(NamedTuple):
    """What one filter believes."""

    factors: Floats
    step: StepMatrices  # of the plant with those factors
    temperatures: Floats  # °C, of each node
    unknown_heat: Floats  # W, into each room's air


class Identifier:
    """One episode's extended Kalman filters, one for each hypothesis, over which the first axis of each array runs.

    A filter's state is the nodes' temperatures, the rooms' unknown heats, and then the prior's z. An unknown heat is
    counted as the K that it adds in a step.

    Args:
        parameters: The model as a function of its hidden factors.
        prior: What is known of those factors.
        noises: What the filters assume of their errors.
        measured: The rooms' first temperatures, in °C.
        outside: The first step's disturbances.
    """

    def __init__(self, parameters: Parameters, prior: Prior, noises: Noises, measured: Floats, outside: Floats) -> None:
        self._parameters = parameters
        self._prior = prior
        self._noises = noises
        network = parameters.model.network
        nodes = network.nodes
        rooms = network.rooms
        masses = nodes - rooms
        hypotheses, _, unknowns = prior.spread.shape
        self._nodes = nodes
        self._rooms = rooms

        self._state = np.zeros((hypotheses, nodes + rooms + unknowns))
        self._linearise()
        self._state[:, :rooms] = measured
        self._state[:, rooms:nodes] = self._steady_masses(measured, outside)

        # A mass is the less certain, the further that guess lies from its room's air.
        sigmas = np.repeat([noises.sensor, _START_MASS_SIGMA, 3 * noises.drift, 1], [rooms, masses, rooms, unknowns])
        sigmas = np.tile(sigmas, (hypotheses, 1))
        sigmas[:, :nodes] += np.abs(self._state[:, :nodes] - measured[network.room_of_node])
        self._covariance = sigmas[..., None] ** 2 * np.eye(self._state.shape[1])

        process_sigmas = np.repeat([noises.process, noises.process / 2, noises.drift], [rooms, masses, rooms])
        self._process_variance = process_sigmas**2
        self._watts_per_kelvin = 1 / _diagonal(self._step.response)[:, :rooms]  # that warm a room by 1 K in a step
        self._log_likelihood = prior.log_weight.copy()

    def _steady_masses(self, measured: Floats, disturbances: Floats) -> Floats:
        """The masses' temperatures if the equipment had long held the measured air: (hypothesis, mass)."""
        parameters = self._parameters
        rooms = self._rooms
        loss = parameters.loss(self._factors)
        heat = parameters.gains(self._factors, disturbances)
        # A room without equipment is held by heat straight into its air.
        holding = parameters.inputs(self._factors) + np.eye(self._nodes, rooms) * ~parameters.model.actuator.equipped

        # The unknowns of the nodes' balances are the commands, and then the masses' temperatures.
        on_unknowns = np.concatenate([-holding, loss[:, :, rooms:]], axis=2)
        known = heat - loss[:, :, :rooms] @ measured
        solution = np.linalg.pinv(on_unknowns) @ known[..., None]
        return np.asarray(solution[:, rooms:, 0])

    def update(self, measured: Floats, disturbances: Floats, command: Floats) -> None:
        """Take in the rooms' temperatures, in °C, after a step under these disturbances and commands."""
        self._predict(disturbances, command)
        self._correct(measured)
        self._drop_hopeless()
        if self._prior.spread.size:
            self._linearise()

    def best(self) -> Estimate:
        """The estimate of the likeliest hypothesis."""
        likeliest = int(self._log_likelihood.argmax())
        nodes = self._nodes
        state = self._state[likeliest]
        return Estimate(
            factors=self._factors[likeliest],
            step=StepMatrices._make(matrix[likeliest] for matrix in self._step),
            temperatures=state[:nodes],
            unknown_heat=state[nodes : nodes + self._rooms] * self._watts_per_kelvin[likeliest],
        )

    def _drop_hopeless(self) -> None:
        """Stop the filters that have fallen too far behind the likeliest."""
        kept = self._log_likelihood > self._log_likelihood.max() - _HOPELESS
        if kept.all():
            return
        self._prior = Prior._make(field[kept] for field in self._prior)
        self._state = self._state[kept]
        self._covariance = self._covariance[kept]
        self._log_likelihood = self._log_likelihood[kept]
        self._watts_per_kelvin = self._watts_per_kelvin[kept]

    def _linearise(self) -> None:
        """Work out the factors and the step's matrices at the present estimate of z."""
        z = self._state[:, self._nodes + self._rooms :, None]
        vector = self._prior.mean + (self._prior.spread @ z)[..., 0]
        self._factors = self._parameters.factors(vector)
        self._step = self._parameters.step(self._factors)

    def _predict(self, disturbances: Floats, command: Floats) -> None:
        """The time update: move the state and its covariance on by a step, in which z does not change."""
        parameters = self._parameters
        step = self._step
        state = self._state
        covariance = self._covariance
        rooms = self._rooms
        # The parts of the state
        temperatures = slice(self._nodes)
        heats = slice(self._nodes, self._nodes + rooms)
        dynamic = slice(heats.stop)  # both of those
        z = slice(heats.stop, None)

        before = state[:, temperatures, None]
        heat = parameters.gains(self._factors, disturbances) + parameters.inputs(self._factors) @ command
        heat[:, :rooms] += state[:, heats] * self._watts_per_kelvin
        after = (step.transition @ before + step.response @ heat[..., None])[..., 0]

        # The Jacobian of the dynamic part in the whole state
        jacobian = np.zeros((len(state), dynamic.stop, state.shape[1]))
        jacobian[:, temperatures, temperatures] = step.transition
        jacobian[:, temperatures, heats] = step.response[:, :, :rooms] * self._watts_per_kelvin[:, None]
        jacobian[:, heats, heats] = self._noises.persistence * np.eye(rooms)
        process_variance = np.tile(self._process_variance, (len(state), 1))
        if self._prior.spread.size:
            mean = (step.mean_transition @ before + step.mean_response @ heat[..., None])[..., 0]
            balances = parameters.sensitivity(self._factors, disturbances, command, mean, after - before[..., 0])
            on_z = step.response @ balances @ self._prior.spread
            jacobian[:, temperatures, z] = on_z
            # Without this, a filter that has linearised about a poor first guess grows sure of a wrong answer.
            variance_from_z = ((on_z @ covariance[:, z, z]) * on_z).sum(axis=2)
            process_variance[:, temperatures] += self._noises.caution**2 * variance_from_z

        state[:, temperatures] = after
        state[:, heats] *= self._noises.persistence

        # F P Fᵀ + Q, block by block, since the rows of F for z are those of the identity
        moved = jacobian @ covariance
        covariance[:, dynamic] = moved
        covariance[:, z, dynamic] = moved[:, :, z].swapaxes(1, 2)
        corner = moved @ jacobian.swapaxes(1, 2)
        covariance[:, dynamic, dynamic] = (corner + corner.swapaxes(1, 2)) / 2
        _diagonal(covariance)[:, dynamic] += process_variance

    def _correct(self, measured: Floats) -> None:
        """The measurement update, which also adds the measurement's log-likelihood to each hypothesis's."""
        covariance = self._covariance
        rooms = self._rooms
        innovation = measured - self._state[:, :rooms]
        self._allow_for_jumps(innovation)

        # The innovation and the gain are whitened by the Cholesky factor of the innovation's covariance.
        root = np.linalg.cholesky(covariance[:, :rooms, :rooms] + self._noises.sensor**2 * np.eye(rooms))
        whitening = np.linalg.inv(root)
        gain = whitening @ covariance[:, :rooms]  # hypothesis, room, state
        whitened = whitening @ innovation[..., None]
        self._state += (gain * whitened).sum(axis=1)
        covariance -= gain.swapaxes(1, 2).copy() @ gain
        self._log_likelihood -= (whitened**2).sum(axis=(1, 2)) / 2 + np.log(_diagonal(root)).sum(axis=1)

    def _allow_for_jumps(self, innovation: Floats) -> None:
        """Where an innovation is too large to believe, widen the covariance as a jump in the unknown heat would."""
        covariance = self._covariance
        noises = self._noises
        air = np.arange(self._rooms)
        heat = self._nodes + air
        expected_variance = covariance[:, air, air] + noises.sensor**2
        jump_variance = (innovation**2 - noises.jump_sigmas**2 * expected_variance).clip(min=0)
        covariance[:, air, air] += jump_variance
        covariance[:, air, heat] += jump_variance * noises.persistence
        covariance[:, heat, air] += jump_variance * noises.persistence
        covariance[:, heat, heat] += jump_variance * noises.persistence * noises.persistence


def _diagonal(matrices: Floats) -> Floats:
    """The diagonal of each matrix, as a view that can be written to."""
    return np.asarray(np.einsum("hii->hi", matrices))
