"""Estimating a building's temperatures and its hidden parameters together, with extended Kalman filters."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Values
from building_env.model.discretisation import StepMatrices, discretise
from building_env.model.model import Model
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.tasks.episodes.draws import stream_key

_SAMPLES = 3000  # training episodes that a prior is taken from
_START_MASS_SIGMA = 1.0  # K
_HOPELESS = 60.0  # how far a hypothesis's log-likelihood may fall behind before it is dropped


class Parameters:
    """A model as a function of one vector of its hidden factors. Leading axes run over hypotheses.

    The vector holds the logarithms of the factors on capacities, conductances and equipment, which must stay positive,
    and then the factors on gains.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        network = model.network
        nodes = model.network.nodes
        paths = len(network.conductance)
        identity = np.eye(nodes)
        sizes = {"capacity": nodes, "conductance": paths, "strength": network.rooms, "internal": nodes}
        sizes["aperture"] = len(model.gains["sun"].node) if "sun" in model.gains else 0
        ends = np.cumsum(list(sizes.values())).tolist()
        self.slices = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.size = ends[-1]
        self._logarithms = self.slices["strength"].stop
        inside, outside = network.link_ends.T
        self._across = np.r_[identity, identity[inside] - identity[outside], identity[network.boundary_ends[:, 0]]]

        # Each *feed* brings `weight · factor · one disturbance` to a node.
        column = dict(zip(model.channels, np.cumsum([0, *map(len, model.channels.values())]), strict=False))
        on_path = np.arange(nodes, nodes + paths)
        feeds = [(np.arange(nodes), np.zeros(nodes, np.int64), network.conductance[:nodes], on_path[:nodes])]
        if "boundary" in column:
            node, boundary = network.boundary_ends.T
            outer = network.boundary_paths
            feeds.append((node, column["boundary"] + boundary, network.conductance[outer], on_path[outer]))
        for signal, (node, channel, weight) in model.gains.items():
            factor, channels = model.gain_factor(signal)
            feeds.append((node, column[signal] + channel, weight, self.slices[factor].start + channels))
        node, self._column, weight, self._factor = map(np.concatenate, zip(*feeds, strict=True))
        self._fed = identity[node] * weight[:, None]
        self._by_factor = np.eye(self.size)[self._factor]
        self._heated = identity[:, model.actuator.node] * model.actuator.source_per_command

    def vector(self, signals: Values) -> Floats:
        """From the hidden signals, each with its channels last."""
        shape = signals["outdoor"].shape[:-1]
        factors = np.ones((*shape, self.size))
        for name in self.slices.keys() & signals.keys():
            factors[..., self.slices[name]] = signals[name]
        factors[..., : self._logarithms] = np.log(factors[..., : self._logarithms])
        return factors

    def factors(self, vector: Floats) -> Floats:
        positive = np.exp(vector[..., : self._logarithms].clip(-7, 7))
        return np.concatenate([positive, vector[..., self._logarithms :]], axis=-1)

    def loss(self, factors: Floats) -> Floats:
        conductance = self.model.network.conductance * factors[..., self.slices["conductance"]]
        return np.asarray((self._across.T * conductance[..., None, :]) @ self._across)

    def step(self, factors: Floats) -> StepMatrices:
        capacity = self.model.network.capacity * factors[..., self.slices["capacity"]]
        return discretise(capacity, self.loss(factors), self.model.step_seconds)

    def gains(self, factors: Floats, disturbances: Floats) -> Floats:
        """The W that the disturbances bring to each node at 0 °C."""
        return np.asarray((factors[..., self._factor] * disturbances[..., self._column]) @ self._fed)

    def inputs(self, factors: Floats) -> Floats:
        """From commands to the W that enter each node."""
        return np.asarray(self._heated * factors[..., None, self.slices["strength"]])

    def sensitivity(
        self, factors: Floats, disturbances: Floats, command: Floats, mean: Floats, change: Floats
    ) -> Floats:
        """How the nodes' balances of heat over a step, in W, change with the vector, at these mean temperatures."""
        network = self.model.network
        slices = self.slices
        slopes = np.repeat(((self._fed.T * disturbances[self._column]) @ self._by_factor)[None], len(factors), axis=0)
        stored = network.capacity * change / self.model.step_seconds
        slopes[..., slices["capacity"]] -= stored[:, None] * np.eye(network.nodes)
        slopes[..., slices["conductance"]] -= self._across.T * (network.conductance * (mean @ self._across.T))[:, None]
        slopes[..., slices["strength"]] += self._heated * command
        slopes[..., : self._logarithms] *= factors[:, None, : self._logarithms]
        return slopes


class Prior(NamedTuple):
    """For each hypothesis, the vector is `mean + spread @ z`, where z is standard normal."""

    mean: Floats
    spread: Floats
    log_weight: Floats

    @classmethod
    def certain(cls, vector: Floats) -> "Prior":
        return cls(vector[None], np.zeros((1, len(vector), 0)), np.zeros(1))


@lru_cache(maxsize=8)
def training_prior(task: Task, widening: float, doubt: float) -> Prior:
    """A Gaussian for each kind of emitter in training episodes, scaled by `widening`. `doubt` adds to each spread."""
    task, parameters = make_task(task, split="train"), Parameters(task.model)
    keys = np.uint64(stream_key(2**64, "train")) + 2 * np.arange(_SAMPLES, dtype=np.uint64)
    drawn = {name: each.values[0].T for name, each in task.generator.draw(task.scenario, keys).items()}
    drawn["outdoor"] = np.zeros((_SAMPLES, 1))
    vectors = parameters.vector(drawn)
    kind = drawn.get("emitter", drawn["outdoor"])[:, 0]
    groups = [vectors[kind == each] for each in np.unique(kind)]
    covariances = [widening**2 * np.cov(each.T) + (doubt**2 + 1e-12) * np.eye(parameters.size) for each in groups]
    means = np.array([each.mean(axis=0) for each in groups])
    weights = np.log([len(each) for each in groups])
    return Prior(means, np.linalg.cholesky(np.array(covariances)), weights)


class Noises(NamedTuple):
    """The first three are spreads in K over one step, as in `Observer`."""

    sensor: float
    process: float
    drift: float  # of an unknown flow of heat into each room's air
    persistence: float  # of that flow
    jump_sigmas: float  # a larger surprise is put down to a jump in that flow, as when a window opens
    caution: float  # the error of linearising, as a share of what the parameters' uncertainty does to a step


class Identifier:
    """One episode's filters, one for each hypothesis. A state is the temperatures, the unknown heats, and then z."""

    def __init__(self, parameters: Parameters, prior: Prior, noises: Noises, measured: Floats, outside: Floats) -> None:
        """The masses begin as if the equipment had long held the measured air, give or take their distance from it."""
        self._parameters = parameters
        self._prior = prior
        self._noises = noises
        network = parameters.model.network
        hypotheses, _, unknowns = prior.spread.shape
        self._nodes, self._rooms = nodes, rooms = network.nodes, network.rooms
        self._state = np.zeros((hypotheses, nodes + rooms + unknowns))
        self._linearise()
        loss = parameters.loss(self._factors)
        heat = parameters.gains(self._factors, outside)
        holding = parameters.inputs(self._factors) + np.eye(nodes, rooms) * ~parameters.model.actuator.equipped
        balance = np.linalg.pinv(np.concatenate([-holding, loss[:, :, rooms:]], axis=2))
        self._state[:, :nodes] = (balance @ (heat - loss[:, :, :rooms] @ measured)[..., None])[..., 0]
        self._state[:, :rooms] = measured

        counts = rooms, nodes - rooms, rooms, unknowns
        spreads = np.tile(np.repeat([noises.sensor, _START_MASS_SIGMA, 3 * noises.drift, 1], counts), (hypotheses, 1))
        spreads[:, :nodes] += np.abs(self._state[:, :nodes] - measured[network.room_of_node])
        self._covariance = spreads[..., None] ** 2 * np.eye(sum(counts))
        self._process = np.repeat([noises.process, noises.process / 2, noises.drift], counts[:3]) ** 2
        self._watts = 1 / _diagonal(self._step.response)[:, :rooms]  # that warm a room by 1 K in a step
        self._score = prior.log_weight.copy()

    def update(self, measured: Floats, disturbances: Floats, command: Floats) -> None:
        """After a step under these disturbances and commands."""
        self._predict(disturbances, command)
        self._correct(measured)
        if not (kept := self._score > self._score.max() - _HOPELESS).all():
            self._prior = Prior._make(each[kept] for each in self._prior)
            self._state, self._covariance = self._state[kept], self._covariance[kept]
            self._score, self._watts = self._score[kept], self._watts[kept]
        if self._prior.spread.size:
            self._linearise()

    def best(self) -> tuple[Floats, StepMatrices, Floats, Floats]:
        """Of the likeliest hypothesis: the factors, their step, the temperatures and the unknown heat in W."""
        at = int(self._score.argmax())
        nodes = self._nodes
        state = self._state[at]
        step = StepMatrices._make(each[at] for each in self._step)
        return self._factors[at], step, state[:nodes], state[nodes : nodes + self._rooms] * self._watts[at]

    def _linearise(self) -> None:
        z = self._state[:, self._nodes + self._rooms :, None]
        self._factors = self._parameters.factors(self._prior.mean + (self._prior.spread @ z)[..., 0])
        self._step = self._parameters.step(self._factors)

    def _predict(self, disturbances: Floats, command: Floats) -> None:
        parameters = self._parameters
        step = self._step
        nodes = self._nodes
        rooms = self._rooms
        state = self._state
        covariance = self._covariance
        before = self._state[:, :nodes, None]
        z = nodes + rooms
        heat = parameters.gains(self._factors, disturbances) + parameters.inputs(self._factors) @ command
        heat[:, :rooms] += state[:, nodes:z] * self._watts
        after = (step.transition @ before + step.response @ heat[..., None])[..., 0]
        slopes = np.zeros((len(state), z, state.shape[1]))
        process = np.tile(self._process, (len(state), 1))
        slopes[:, :nodes, :nodes] = step.transition
        slopes[:, :nodes, nodes:z] = step.response[:, :, :rooms] * self._watts[:, None]
        slopes[:, nodes:, nodes:z] = self._noises.persistence * np.eye(rooms)
        if self._prior.spread.size:
            mean = (step.mean_transition @ before + step.mean_response @ heat[..., None])[..., 0]
            balances = parameters.sensitivity(self._factors, disturbances, command, mean, after - before[..., 0])
            slopes[:, :nodes, z:] = on_z = step.response @ balances @ self._prior.spread
            # Without this, a filter that has linearised about a poor first guess grows sure of a wrong answer.
            process[:, :nodes] += self._noises.caution**2 * (on_z @ covariance[:, z:, z:] * on_z).sum(axis=2)
        state[:, :nodes] = after
        state[:, nodes:z] *= self._noises.persistence
        covariance[:, :z] = moved = slopes @ covariance
        covariance[:, z:, :z] = moved[:, :, z:].swapaxes(1, 2)
        corner = moved @ slopes.swapaxes(1, 2)
        covariance[:, :z, :z] = (corner + corner.swapaxes(1, 2)) / 2
        _diagonal(covariance)[:, :z] += process

    def _correct(self, measured: Floats) -> None:
        covariance = self._covariance
        noises = self._noises
        rooms = self._rooms
        error = measured - self._state[:, :rooms]
        air = np.arange(rooms)
        flow = self._nodes + np.arange(rooms)
        jump = (error**2 - noises.jump_sigmas**2 * (covariance[:, air, air] + noises.sensor**2)).clip(min=0)
        for row, of_row in ((air, 1.0), (flow, noises.persistence)):
            for column, of_column in ((air, 1.0), (flow, noises.persistence)):
                covariance[:, row, column] += jump * of_row * of_column
        root = np.linalg.cholesky(covariance[:, :rooms, :rooms] + noises.sensor**2 * np.eye(rooms))
        whitening = np.linalg.inv(root)
        gain = whitening @ covariance[:, :rooms]
        surprise = whitening @ error[..., None]
        self._state += (gain * surprise).sum(axis=1)
        covariance -= gain.swapaxes(1, 2).copy() @ gain
        self._score -= (surprise**2).sum(axis=(1, 2)) / 2 + np.log(_diagonal(root)).sum(axis=1)


def _diagonal(matrices: Floats) -> Floats:
    """As a view that can be written to."""
    return np.asarray(np.einsum("hii->hi", matrices))
