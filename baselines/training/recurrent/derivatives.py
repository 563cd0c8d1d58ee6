"""The library that differentiates a window of steps: JAX where it is installed, and otherwise torch."""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.utils import _pytree

from building_env.arrays import Array


class JaxDerivatives:
    """It compiles the whole window, which makes it several times as fast as torch on networks this small."""

    backend = "jax"

    def __init__(self) -> None:
        import jax

        self._jax = jax
        self.grad = jax.grad
        self.scan = jax.lax.scan
        self.rematerialised = partial(jax.checkpoint, prevent_cse=False)
        self.stop_gradient = jax.lax.stop_gradient

    def on_numpy(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function, taking and giving trees of NumPy arrays."""
        compiled = self._jax.jit(function)
        return lambda *arguments: self._jax.tree.map(np.array, compiled(*arguments))


class TorchDerivatives:
    """The same functions from torch, which runs one operation at a time."""

    backend = "torch"
    grad = staticmethod(torch.func.grad)
    stop_gradient = staticmethod(torch.detach)

    @staticmethod
    def rematerialised(function: Callable[..., Any]) -> Callable[..., Any]:
        return function  # torch's time goes into bookkeeping, which doing the work twice would only add to

    @staticmethod
    def scan(step: Callable[[Any, Array], tuple[Any, Any]], carried: Any, inputs: Array) -> tuple[Any, Any]:
        outputs = []
        for given in inputs:
            carried, output = step(carried, given)
            outputs.append(output)
        return carried, _pytree.tree_map(lambda *by_step: torch.stack(by_step), *outputs)

    def on_numpy(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            results = function(*_pytree.tree_map(torch.from_numpy, arguments))
            return _pytree.tree_map(lambda result: result.numpy().copy(), results)

        return call


Derivatives = JaxDerivatives | TorchDerivatives


def fastest_derivatives() -> Derivatives:
    return JaxDerivatives() if importlib.util.find_spec("jax") else TorchDerivatives()
