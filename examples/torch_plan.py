"""Optimise all the actions of one episode by their gradient, in torch, and set the plan beside the proven optimum.

Like the optimum, the plan knows the episode's future, so it is no policy. It needs the `export` extra, for torch.

python examples/torch_plan.py --task SixRoom-v0
"""

import argparse
import time

import gymnasium as gym
import torch

from building_env.baselines import optimum
from building_env.functional import FunctionalEnv, make

LEARNING_RATE = 0.1  # at the start; it falls to zero along a line


def cost_of(plan: torch.Tensor, env: FunctionalEnv, episodes: dict[str, torch.Tensor]) -> torch.Tensor:
    """The plan runs step by episode by entry."""
    state, _ = env.reset(episodes)
    cost = torch.zeros(())
    for action in plan:
        state, _, _, info = env.step(episodes, state, action)
        cost = cost + info["tracking_cost"].sum() + info["energy_cost"].sum()
    return cost


def optimise(task: str, seed: int, iterations: int) -> torch.Tensor:
    env = make(task, backend="torch", days=1)
    episodes = env.draw([seed])
    plan = torch.zeros(env.steps, 1, *env.action_space.shape, requires_grad=True)
    optimizer = torch.optim.Adam([plan], LEARNING_RATE, betas=(0.9, 0.9))
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, iterations)

    for iteration in range(iterations):
        optimizer.zero_grad()
        cost = cost_of(plan, env, episodes)
        cost.backward()
        optimizer.step()
        schedule.step()
        with torch.no_grad():
            plan.clamp_(-1, 1)  # beyond the bounds an action has no gradient, and could not come back
        if iteration % 20 == 0:
            print(f"Iteration {iteration} of {iterations}: the cost is {cost:.2f}.")
    return plan.detach()[:, 0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="SixRoom-v0", help="of which one day is planned")
    parser.add_argument("--iterations", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    began = time.perf_counter()
    plan = optimise(arguments.task, arguments.seed, arguments.iterations)
    seconds = time.perf_counter() - began

    # The same seed gives the same episode in Gymnasium, so the plan can be replayed there.
    env = gym.make(arguments.task, days=1)
    env.reset(seed=arguments.seed)
    best = optimum(env).cost
    cost = 0.0
    for action in plan.numpy():
        *_, info = env.step(action)
        cost += info["tracking_cost"].sum() + info["energy_cost"].sum()
    print(f"Planning took {seconds:.0f} s.")
    print(f"The plan costs {cost:.2f}, which is {cost / best - 1:.4%} above the optimum.")


if __name__ == "__main__":
    main()
