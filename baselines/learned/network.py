"""An ONNX file in ONNX Runtime, held to the convention for its inputs, outputs and states."""

import copy
import math
import os
import re
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Singles

MAX_STATE_VALUES = 1_000_000  # for one row
# A tensor's field 13, holding the key "location" and a path. Metadata have the same form under other field numbers, and
# a value of that name has a type (0x0a) where the path would be.
_LENGTH = rb"[\x80-\xff]{0,9}[\x00-\x7f]"
_EXTERNAL_DATA = rb"\x6a" + _LENGTH + rb"\x0a\x08location\x12" + _LENGTH + rb"(?!\x0a)"
_RANDOM_OPERATOR = rb"RandomNormal|RandomUniform|Bernoulli|Multinomial|Dropout"
_STATE_TYPES = {
    "tensor(float)": np.float32,
    "tensor(double)": np.float64,
    "tensor(int32)": np.int32,
    "tensor(int64)": np.int64,
    "tensor(bool)": np.bool_,
}

State = list[NDArray[Any]]


class _StateLayout(NamedTuple):
    """The shape of one row of a state, and its type."""

    shape: tuple[int, ...]
    dtype: Any


class Network:
    """The first input is (batch, entries) in float32, and the first output is (batch, actions).

    Further inputs are states with the batch first, and the further outputs are then their next values, in order.

    Args:
        name: What error messages call the model.
        model: The content of the ONNX file.
        actions: How many entries a row of the first output must have.
    """

    _is_optimised = True

    def __init__(self, name: str, model: bytes, actions: int) -> None:
        if re.search(_EXTERNAL_DATA, model):
            raise ValueError(f"{name} keeps its weights in another file. Export it with external_data=False.")
        self._name = name
        self._model = model
        self._actions = actions

        inputs = self._session.get_inputs()
        outputs = len(self._session.get_outputs())
        if not inputs or inputs[0].type != "tensor(float)" or len(inputs[0].shape) != 2:
            found = f"{inputs[0].type} of shape {inputs[0].shape}" if inputs else "none"
            raise ValueError(f"{name} must have a first input in float32 of shape (batch, entries), but has {found}.")

        self._states = [self._state_layout(each) for each in inputs[1:]]
        if self._states and outputs != len(inputs):
            raise ValueError(
                f"{name} has {len(inputs)} inputs, so it needs as many outputs, not {outputs}: "
                "the action, and then each state's next value."
            )
        values = sum(math.prod(state.shape) for state in self._states)
        if values > MAX_STATE_VALUES:
            raise ValueError(f"The states of {name} hold {values:,} values, more than {MAX_STATE_VALUES:,}.")

        self._input_names = [each.name for each in inputs]
        self._row_by_row = any(each.shape[0] == 1 for each in inputs)
        self.entries = inputs[0].shape[1]  # a name or None, if the file leaves it open

    def _state_layout(self, state: Any) -> _StateLayout:
        """Check what ONNX Runtime says of an input that holds a state."""
        where = f"The state {state.name!r} of {self._name}"
        if state.type not in _STATE_TYPES:
            raise ValueError(f"{where} is {state.type}, but must be one of: {', '.join(_STATE_TYPES)}.")
        if not state.shape or not all(isinstance(size, int) and size > 0 for size in state.shape[1:]):
            raise ValueError(f"{where} must have the batch first and then fixed sizes, not shape {state.shape}.")
        return _StateLayout(tuple(state.shape[1:]), _STATE_TYPES[state.type])

    @cached_property
    def _session(self) -> Any:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.inter_op_num_threads = 1
        options.log_severity_level = 4  # errors come as exceptions
        if not self._is_optimised:
            options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        # No file lies under the null device, so a model cannot read one however it spells the request.
        options.add_session_config_entry("session.model_external_initializers_file_folder_path", os.devnull)
        try:
            return onnxruntime.InferenceSession(self._model, options, ["CPUExecutionProvider"], enable_fallback=False)
        except Exception as error:  # ONNX Runtime's errors share no other base
            raise ValueError(f"{self._name} is not an ONNX model that can be run: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def as_written(self) -> "Network":
        """The same network, run without ONNX Runtime's rewriting of its graph."""
        network = copy.copy(self)  # which leaves the session behind
        network._is_optimised = False
        return network

    @property
    def may_draw_numbers(self) -> bool:
        """Whether the file names an operator that can draw random numbers."""
        return bool(re.search(_RANDOM_OPERATOR, self._model))

    def zero_state(self, rows: int) -> State:
        """The states at the start of an episode, for this many rows."""
        return [np.zeros((rows, *state.shape), state.dtype) for state in self._states]

    def run(self, inputs: Singles, state: State) -> tuple[Singles, State]:
        """The output for a batch of inputs, and the next values of the states."""
        if self._row_by_row and len(inputs) > 1:
            return self._run_each_row(inputs, state)
        try:
            feed = dict(zip(self._input_names, [inputs, *state], strict=True))
            answers = self._session.run(None, feed)
            output = np.asarray(answers[0])
            next_state = [np.asarray(answer) for answer in answers[1 : len(feed)]]
        except Exception as error:
            raise ValueError(f"{self._name} fails on an input of shape {inputs.shape}: {error}") from None
        self._check_output(output, len(inputs))
        self._check_next_state(state, next_state)
        return output, next_state

    def _run_each_row(self, inputs: Singles, state: State) -> tuple[Singles, State]:
        """Run a batch through a model that was exported for a batch of one."""
        outputs = []
        next_states = []
        for row in range(len(inputs)):
            output, next_state = self.run(inputs[[row]], [each[[row]] for each in state])
            outputs.append(output)
            next_states.append(next_state)
        return np.concatenate(outputs), [np.concatenate(rows) for rows in zip(*next_states, strict=True)]

    def _check_output(self, output: NDArray[Any], rows: int) -> None:
        expected = (rows, self._actions)
        if output.shape != expected or output.dtype.kind != "f":
            raise ValueError(
                f"{self._name} must give floats of shape {expected} for this task, "
                f"but gives {output.dtype} of shape {output.shape}."
            )

    def _check_next_state(self, state: State, next_state: State) -> None:
        for name, old, new in zip(self._input_names[1:], state, next_state, strict=True):
            if (new.shape, new.dtype) != (old.shape, old.dtype):
                raise ValueError(
                    f"The state {name!r} of {self._name} is {old.dtype} of shape {old.shape}, "
                    f"but its next value is {new.dtype} of shape {new.shape}."
                )
