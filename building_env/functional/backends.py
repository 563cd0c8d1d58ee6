"""The little in which the array libraries differ: making arrays, and keeping constants out of their tracing."""

from contextlib import AbstractContextManager, nullcontext
from copy import copy
from typing import Any, TypeVar

import numpy as np

from building_env.arrays import Array, namespace
from building_env.errors import require

Owner = TypeVar("Owner")


class Backend:
    """NumPy, which has no devices and traces nothing."""

    xp: Any = np

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # it holds nothing but modules, which cannot be copied

    def default_precision(self) -> str:
        return "float64"

    def check_precision(self, precision: str) -> None:
        """Raise ValueError if the library would quietly compute with less."""

    def device_of(self, array: Array) -> Any:
        """Where constants must lie to be used with this array, or None if they may lie anywhere."""
        return None

    def array(self, values: Any, dtype: Any, device: Any = None) -> Array:
        """Any values as an array of this library. One that it already owns keeps its derivatives."""
        return self.xp.asarray(values, dtype=dtype, device=device)

    def making_constants(self) -> AbstractContextManager[Any]:
        """Arrays made in here may be kept, whichever transformation the caller runs under."""
        return nullcontext()

    def exact_products(self) -> AbstractContextManager[Any]:
        """Matrix products in here keep the arrays' whole precision."""
        return nullcontext()

    def converted(self, owner: Owner, dtype: Any, device: Any) -> Owner:
        """A copy of an object in which the NumPy arrays, its parts' too, have become this library's."""
        if isinstance(owner, np.ndarray):
            is_index = owner.dtype.kind in "iu"
            return self.array(owner.copy(), None if is_index else dtype, device)  # type: ignore[no-any-return]
        if isinstance(owner, dict):
            return {key: self.converted(part, dtype, device) for key, part in owner.items()}  # type: ignore[return-value]
        if not hasattr(owner, "__dict__"):
            return owner
        duplicate = copy(owner)
        vars(duplicate).update(self.converted(vars(owner), dtype, device))
        return duplicate


class JaxBackend(Backend):
    """Constants stay uncommitted, so JAX moves them to wherever the episodes are."""

    def __init__(self) -> None:
        self._jax = require("jax", "jax")
        self.xp = self._jax.numpy

    def default_precision(self) -> str:
        return "float64" if self._jax.config.jax_enable_x64 else "float32"

    def check_precision(self, precision: str) -> None:
        if precision == "float64" and not self._jax.config.jax_enable_x64:
            raise ValueError('JAX has no float64 until you call jax.config.update("jax_enable_x64", True).')

    def making_constants(self) -> AbstractContextManager[Any]:
        return self._jax.ensure_compile_time_eval()  # type: ignore[no-any-return]

    def exact_products(self) -> AbstractContextManager[Any]:
        # On an accelerator JAX would round their factors to three digits, which is 0.01 K of a room's temperature.
        return self._jax.default_matmul_precision("highest")  # type: ignore[no-any-return]


class TorchBackend(Backend):
    def __init__(self) -> None:
        self._torch = require("torch", "export")
        self.xp = namespace(self._torch.zeros(0))

    def default_precision(self) -> str:
        return "float64" if self._torch.get_default_dtype() == self._torch.float64 else "float32"

    def device_of(self, array: Array) -> Any:
        return array.device

    def array(self, values: Any, dtype: Any, device: Any = None) -> Array:
        return self._torch.as_tensor(values, dtype=dtype, device=device)

    def making_constants(self) -> AbstractContextManager[Any]:
        return self._torch.inference_mode(False)  # type: ignore[no-any-return]


BACKENDS = {"numpy": Backend, "jax": JaxBackend, "torch": TorchBackend}
