"""The recurrent policy and its two aids to training.

Torch holds the weights. What they compute is written for any array library, so the network that JAX differentiates
is the very one that torch exports.
"""

from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from building_env.arrays import Array, namespace
from building_env.baselines.learned.manifest import Manifest
from building_env.baselines.training.recurrent.any_home import AnyHomeNetwork
from building_env.baselines.training.recurrent.layers import (
    FIRST_LEVELS,
    Memory,
    Weights,
    first_gate_bias,
    first_weights,
    gated_update,
    layer,
    relu,
    sigmoid,
    silu,
    weight,
)
from building_env.errors import require
from building_env.tasks.agent_view import LocalView
from building_env.tasks.definition import Task

_GAINS = {"error": 4.0, "last_action": 3.0}  # on entries that would otherwise be small
_BETAS = (0.9, 0.99)
_LIFT = 100  # K, added to remembered temperatures so that zero can mark an episode's start


class MemoryNetwork(nn.Module):
    """A gated unit for each room, with weights that all rooms share.

    A unit sees its room's entries of the observation, those of no room, and the mean of all rooms' cells.

    Attributes:
        manifest: How it is wired to a task.
        inputs: The number of entries in a row of what `forward` takes.
        states: The shapes of a row's states.
    """

    view: Literal["global", "local"] = "global"
    gain: Tensor
    reach: Tensor

    def __init__(self, task: Task, width: int) -> None:
        super().__init__()
        room_features = [feature for feature in task.layout.features if feature.per_room]
        self.manifest = Manifest(format_version=1, view=self.view, control=task.control)  # type: ignore[arg-type]
        self.rooms = task.network.rooms
        self.room_entries = len(room_features)
        self.common_entries = task.layout.size - self.rooms * self.room_entries
        self.inputs = task.layout.size
        self.states = [(self.rooms, width), (self.rooms, 1)]
        self._kelvin_per_unit = room_features[0].scale  # of the temperature, which comes first

        shapes = {
            "own": (self.room_entries + 1, width),
            "common": (self.common_entries + width, width),
            "gate": (2 * width, width),
            "candidate": (2 * width, width),
            "hidden": (2 * width, width),
            "output": (width, 2),
        }
        matrices = {name: first_weights(*shape) for name, shape in shapes.items()}
        biases = {
            "room_bias": torch.zeros(self.rooms, 1, width),
            "output_bias": torch.tensor(FIRST_LEVELS),
            "candidate_bias": torch.zeros(width),
            "hidden_bias": torch.zeros(width),
            "gate_bias": first_gate_bias(width),
        }
        self.weights = nn.ParameterDict(matrices | biases)

        actuator = task.actuator
        can_heat = torch.tensor(actuator.high > actuator.centre).float()
        can_cool = torch.tensor(actuator.low < actuator.centre).float()
        self.register_buffer("gain", torch.tensor([_GAINS.get(feature.name, 1.0) for feature in room_features]))
        self.register_buffer("reach", torch.stack([can_heat, -can_cool], dim=1)[:, None])

    def forward(self, observation: Tensor, cells: Tensor, temperature: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weights = self.state_dict(prefix="actor.", keep_vars=True)
        action, memory = self.act(weights, observation, Memory(cells, temperature))
        return action, *memory

    def split(self, observation: Array) -> tuple[Array, Array]:
        """Each room's own entries, building by room by entry, and the entries of no room."""
        xp = namespace(observation)
        first_common = self.rooms * self.room_entries
        by_feature = xp.reshape(observation[:, :first_common], (-1, self.room_entries, self.rooms))
        return xp.permute_dims(by_feature, (0, 2, 1)), observation[:, first_common:]

    def act(self, weights: Weights, observation: Array, memory: Memory) -> tuple[Array, Memory]:
        """The actions, building by room, and the next memory."""
        own, common = self.split(observation)
        mean_cells = namespace(observation).mean(memory.cells, axis=1)
        from_building = layer(weights, "common", common, mean_cells)
        context = from_building[:, None] + weight(weights, "room_bias")[:, 0]
        return self._step_units(weights, own, context, memory)

    def _step_units(self, weights: Weights, own: Array, context: Array, memory: Memory) -> tuple[Array, Memory]:
        """Nothing here passes between rooms. `context` is the first layer's sum over all but a room's own entries."""
        xp = namespace(own)
        temperature = self._kelvin_per_unit * own[..., :1] + _LIFT
        warming = xp.where(memory.notes > 0, temperature - memory.notes, 0.0)
        seen = relu(layer(weights, "own", own * weights["actor.gain"], warming) + context)

        cells = gated_update(weights, seen, memory.cells)
        hidden = relu(layer(weights, "hidden", seen, cells) + weight(weights, "hidden_bias"))
        # Heating less cooling. Each nears zero by itself, and the logarithm of a building's size adds to its argument.
        levels = sigmoid(layer(weights, "output", hidden) + weight(weights, "output_bias"))
        action = xp.sum(levels * weights["actor.reach"][:, 0], axis=-1)
        return action, Memory(cells, temperature)


class LocalMemoryNetwork(MemoryNetwork):
    """The same units, each of which sees only what its room's agent sees in the PettingZoo environment.

    `act` runs the rooms of whole buildings for training. `forward`, which is exported, takes one room's view in a row.
    """

    view = "local"
    to_surroundings: Tensor
    constants: Tensor

    def __init__(self, task: Task, width: int) -> None:
        super().__init__(task, width)
        agents = LocalView(task)
        self.inputs = len(agents.features)
        self.states = [(1, width), (1, 1)]

        # An agent's last entries are its surroundings: its neighbours' means, which are linear, and its constants.
        self._first_surrounding = len(task.layout.features)
        size = task.layout.size
        constants = agents.observe(np.zeros((1, size), np.float32))[0, :, self._first_surrounding :]
        slopes = agents.observe(np.eye(size, dtype=np.float32))[..., self._first_surrounding :] - constants
        self.register_buffer("constants", torch.tensor(constants))
        self.register_buffer("to_surroundings", torch.tensor(slopes).flatten(1))

        self.weights["common"] = first_weights(self.common_entries, width)
        self.weights["surroundings"] = first_weights(constants.shape[1], width)
        self.weights["room_bias"] = torch.zeros(width)
        self.reach = self.reach.sum(dim=0, keepdim=True).sign()  # a row does not say which room it is

    def forward(self, observation: Tensor, cells: Tensor, temperature: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weights = self.state_dict(prefix="actor.", keep_vars=True)
        own = observation[:, None, : self.room_entries]
        common = observation[:, self.room_entries : self._first_surrounding]
        surroundings = observation[:, None, self._first_surrounding :]
        context = self._context(weights, common, surroundings)
        action, memory = self._step_units(weights, own, context, Memory(cells, temperature))
        return action, *memory

    def act(self, weights: Weights, observation: Array, memory: Memory) -> tuple[Array, Memory]:
        own, common = self.split(observation)
        constants = weights["actor.constants"]
        means = namespace(observation).reshape(observation @ weights["actor.to_surroundings"], (-1, *constants.shape))
        context = self._context(weights, common, means + constants)
        return self._step_units(weights, own, context, memory)

    def _context(self, weights: Weights, common: Array, surroundings: Array) -> Array:
        from_building = layer(weights, "common", common) + weight(weights, "room_bias")
        return from_building[:, None] + layer(weights, "surroundings", surroundings)


class Networks(nn.Module):
    """The policy, a critic and a probe, with their optimizer.

    The critic sees the true building, and learns the *costate*: what a kWh in each node is worth for the rest of the
    episode. It stands in for the steps past a window's end. The probe makes the memory tell which building this is.

    Args:
        task: The task to learn.
        width: The size of each hidden layer.
        states: The most nodes that one room has.
        optimizer: "soap" or "adam".
        local: Whether each room sees only its own observation. The critic sees the whole building even so.
    """

    def __init__(self, task: Task, width: int, states: int, optimizer: str, local: bool = False) -> None:
        super().__init__()
        self.actor: MemoryNetwork | AnyHomeNetwork
        if local:
            self.actor = LocalMemoryNetwork(task, width)
        else:
            self.actor = AnyHomeNetwork(task, width) if task.generator.any_home else MemoryNetwork(task, width)
        further = 1 if task.generator.draws_plans else 0  # the rise of each room's water
        self.of_own = nn.Linear(self.actor.room_entries + 3 * states + further, width)
        self.of_common = nn.Linear(self.actor.common_entries, width, bias=False)
        self.critic = nn.ModuleDict({"1": nn.Linear(width, width), "3": nn.Linear(width, states)})  # as checkpoints say
        self.probe = nn.Linear(width, 2 * states + 1)
        self.optimizer = _optimizer(optimizer, list(self.parameters()))

    def costates(self, weights: Weights, observation: Array, privileged: Array) -> Array:
        """The critic's answer, building by room by state, from the observation and from what only it may see."""
        xp = namespace(observation)
        own, common = self.actor.split(observation)
        from_room = _linear(weights, "of_own", xp.concat([own * weights["actor.gain"], privileged], axis=-1))
        from_building = _linear(weights, "of_common", common)
        hidden = silu(from_room + from_building[:, None])
        hidden = silu(_linear(weights, "critic.1", hidden))
        return _linear(weights, "critic.3", hidden)

    def guess_building(self, weights: Weights, memory: Memory) -> Array:
        """The probe's answer, building by room by hidden factor."""
        return _linear(weights, "probe", memory.cells)

    def get_parameters(self) -> dict[str, Any]:
        return {"weights": self.state_dict(), "optimizer": self.optimizer.state_dict()}

    def set_parameters(self, stored: dict[str, Any], device: str) -> None:
        self.load_state_dict(stored["weights"])
        self.optimizer.load_state_dict(stored["optimizer"])


def _optimizer(name: str, parameters: list[nn.Parameter]) -> torch.optim.Optimizer:
    if name == "adam":
        return torch.optim.Adam(parameters, betas=_BETAS, fused=True)
    # SOAP (Vyas and others, 2024) is Adam along the main axes of each matrix's gradients, and needs far fewer steps.
    soap = require("pytorch_optimizer", "train").SOAP
    return soap(parameters, betas=_BETAS, weight_decay=0.0, precondition_frequency=20)  # type: ignore[no-any-return]


def _linear(weights: Weights, name: str, inputs: Array) -> Array:
    return inputs @ weights[f"{name}.weight"].T + weights.get(f"{name}.bias", 0.0)
