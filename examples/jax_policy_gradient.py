"""Train a small network by the gradient of the cost through whole episodes, in JAX. It needs the `jax` extra.

python examples/jax_policy_gradient.py --task SixRoomHouse-v0
"""

import argparse
import itertools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.example_libraries.optimizers import adam, clip_grads

from building_env.functional import FunctionalEnv, make
from building_env.leaderboard import evaluate

WIDTH = 64
EPISODES_PER_UPDATE = 16
LEARNING_RATE = 0.003  # at the start; it falls to zero along a line
GRADIENT_LIMIT = 1.0  # on its norm

Layers = list[tuple[jax.Array, jax.Array]]  # the weights and the biases of each


def first_layers(env: FunctionalEnv, seed: int) -> Layers:
    sizes = [env.observation_space.shape[0], WIDTH, WIDTH, env.action_space.shape[0]]
    chance = np.random.default_rng(seed)
    layers = []
    for inputs, outputs in itertools.pairwise(sizes):
        weights = chance.normal(scale=0.5 / np.sqrt(inputs), size=(inputs, outputs))
        layers.append((jnp.asarray(weights), jnp.zeros(outputs)))
    return layers


def policy(layers: Layers, observation: jax.Array) -> jax.Array:
    hidden = observation
    for weights, biases in layers[:-1]:
        hidden = jnp.tanh(hidden @ weights + biases)
    weights, biases = layers[-1]
    output = hidden @ weights + biases
    # The cube makes it easy to stay near zero, where equipment that is not needed should be.
    return jnp.tanh(0.1 * output + output**3)


def mean_cost(layers: Layers, env: FunctionalEnv, episodes: dict[str, jax.Array]) -> jax.Array:
    def step(carried: Any, _: None) -> tuple[Any, jax.Array]:
        state, observation = carried
        state, observation, _, info = env.step(episodes, state, policy(layers, observation))
        cost = (info["tracking_cost"] + info["energy_cost"]).sum(axis=1)
        return (state, observation), cost

    _, costs = jax.lax.scan(step, env.reset(episodes), length=env.steps)
    return costs.sum(axis=0).mean()


def train(task: str, updates: int, seed: int) -> Layers:
    env = make(task, backend="jax")
    start, descend, layers_of = adam(lambda update: LEARNING_RATE * (1 - update / updates), b2=0.99)

    @jax.jit
    def improve(update: int, optimizer: Any, episodes: dict[str, jax.Array]) -> tuple[Any, jax.Array]:
        cost, gradient = jax.value_and_grad(mean_cost)(layers_of(optimizer), env, episodes)
        return descend(update, clip_grads(gradient, GRADIENT_LIMIT), optimizer), cost

    optimizer = start(first_layers(env, seed))
    chance = np.random.default_rng(seed)
    for update in range(updates):
        episodes = env.draw(chance.integers(2**40, size=EPISODES_PER_UPDATE))  # of the training split
        optimizer, cost = improve(update, optimizer, episodes)
        if update % 100 == 0:
            print(f"Update {update} of {updates}: the mean cost is {cost:.2f}.")
    return layers_of(optimizer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="SixRoomHouse-v0")
    parser.add_argument("--updates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, help="to score; by default all the task's test episodes")
    arguments = parser.parse_args()

    began = time.perf_counter()
    layers = train(arguments.task, arguments.updates, arguments.seed)
    seconds = time.perf_counter() - began

    act = jax.jit(policy)
    result = evaluate(lambda observation: np.asarray(act(layers, observation)), arguments.task, arguments.episodes)
    print(f"Training took {seconds:.0f} s. The regret on the test episodes is {result.regret:.1%}.")


if __name__ == "__main__":
    main()
