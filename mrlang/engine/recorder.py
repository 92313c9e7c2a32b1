"""Record the torch operators of one evaluation onto a tape."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from mrlang.engine import lowering
from mrlang.engine.gradient import Unsupported
from mrlang.engine.tape import LIVE, Tape, View

# These only move elements about. Running them on the elements' numbers shows where each one goes.
_MOVES = {
    "cat",
    "stack",
    "index",
    "index_select",
    "gather",
    "flip",
    "roll",
    "repeat",
    "clone",
    "_unsafe_view",
    "take",
    "tril",
    "triu",
    "diag_embed",
    "constant_pad_nd",
    "select_scatter",
    "slice_scatter",
}
_SHAPE_ONLY = {"zeros_like", "ones_like", "full_like", "empty_like", "new_zeros", "new_ones", "new_full", "new_empty"}
_BITWISE = {"and", "or", "bitwise_and", "bitwise_or", "bitwise_not"}
# On truth values, torch gives these a result of 0 or 1 where plain arithmetic would not.
_TO_TRUTH = {"add", "sum", "cumsum", "index_add", "_to_copy", "copy", "fill"}
# These read a tensor's numbers without any operator, and so unseen by the recorder.
_EXITS = {"numpy", "__array__", "__dlpack__", "tolist", "data_ptr"}
_CONSTRUCTORS = {"tensor", "as_tensor", "asarray", "new_tensor"}


class Recorder(TorchDispatchMode):
    """Shadows each tensor's storage with the tape elements it holds, so views need no rules of their own."""

    def __init__(self, tape: Tape) -> None:
        super().__init__()
        self.tape = tape
        # The tensor is kept so that its address is not used again.
        self._shadows: dict[int, tuple[torch.Tensor, View]] = {}

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Otherwise torch imports its compiler, which takes seconds."""
        return False

    def track(self, tensor: torch.Tensor, view: View) -> None:
        if tensor.numel():
            index = np.zeros(tensor.untyped_storage().nbytes() // tensor.element_size(), dtype=np.int64)
            _strided(index, tensor)[...] = view.index
            self._shadows[tensor.untyped_storage().data_ptr()] = (tensor, view.at(index))

    def view(self, value: Any) -> View:
        if self._tracked(value):
            shadow = self._shadows[value.untyped_storage().data_ptr()][1]
            return shadow.at(_strided(shadow.index, value))
        return self.tape.constant(value.detach().numpy() if isinstance(value, torch.Tensor) else value)

    def _tracked(self, value: Any) -> bool:
        if isinstance(value, (list, tuple)):
            return any(map(self._tracked, value))
        return isinstance(value, torch.Tensor) and value.untyped_storage().data_ptr() in self._shadows

    def __torch_dispatch__(self, func: Any, types: Any, args: tuple = (), kwargs: dict | None = None) -> Any:
        kwargs = kwargs or {}
        name = func.overloadpacket.__name__
        in_place = name.endswith("_") and not name.endswith("__")
        name = name.removesuffix("_") if in_place else name.strip("_") if name.endswith("__") else name
        random = torch.Tag.nondeterministic_seeded in func.tags
        if func.is_view or name in _SHAPE_ONLY or not (random or self._tracked([*args, *kwargs.values()])):
            return func(*args, **kwargs)
        if name in ("_local_scalar_dense", "is_nonzero", "item", "equal"):
            raise Unsupported("a Python `if` or `.item()` on a value that depends on the parameters or the data")
        if name in _MOVES:
            view = self._move(func, args, kwargs)
        elif name in lowering.RULES:
            view = self._lower(name, args, kwargs)
        else:
            raise Unsupported(f"the torch operator `{name}`")
        result = func(*args, **kwargs)
        first = result[0] if isinstance(result, tuple) else result
        view = self._as_type(name, view, first.dtype)
        if in_place and first.untyped_storage().nbytes() != first.numel() * first.element_size():
            self._overwrite_part(first, view)
        else:
            self.track(first, view)
        return result

    def _as_type(self, name: str, view: View, dtype: torch.dtype) -> View:
        if dtype == torch.bool:
            return lowering.truth(self.tape, view) if name in _TO_TRUTH else view
        if name in _BITWISE or (name in ("copy", "fill") and dtype != torch.float64):
            raise Unsupported("a value that is not in double precision")
        return view

    def is_live(self, value: Any) -> bool:
        """Whether a value depends on the parameters."""
        if isinstance(value, (list, tuple)):
            return any(map(self.is_live, value))
        return self._tracked(value) and self.tape.nodes[self.view(value).node].stage == LIVE

    def _lower(self, name: str, args: tuple, kwargs: dict) -> View:
        def convert(value: Any) -> Any:
            return self.view(value) if isinstance(value, torch.Tensor) else value

        options = {
            k: convert(v) for k, v in kwargs.items() if k not in ("layout", "device", "pin_memory", "memory_format")
        }
        if options.pop("dtype", None) not in (None, torch.float64, torch.bool):
            raise Unsupported("a value that is not in double precision")
        try:
            return lowering.RULES[name](self.tape, *map(convert, args), **options)
        except TypeError:
            raise Unsupported(f"this form of the torch operator `{name}`") from None

    def _move(self, func: Any, args: tuple, kwargs: dict) -> View:
        if self._tracked(args[1:]) or (func.overloadpacket.__name__ == "constant_pad_nd" and any(args[2:])):
            raise Unsupported(f"`{func.overloadpacket.__name__}` at positions that depend on the parameters")
        many = isinstance(args[0], (list, tuple))
        sources = [self.view(tensor) for tensor in (args[0] if many else args[:1])]
        ends = np.cumsum([source.index.size for source in sources])
        numbered = [
            torch.arange(end - source.index.size + 1, end + 1, dtype=torch.float64).reshape(source.index.shape)
            for source, end in zip(sources, ends.tolist())
        ]
        moved = func(numbered if many else numbered[0], *args[1:], **kwargs).numpy().astype(np.int64) - 1
        parts = []
        for source, end in zip(sources, ends):
            start = end - source.index.size
            targets = np.flatnonzero((moved >= start) & (moved < end))
            parts.append((source.at(source.index.ravel()[moved.ravel()[targets] - start]), targets))
        return self.tape.scatter("sum", moved.shape, parts)

    def _overwrite_part(self, tensor: torch.Tensor, view: View) -> None:
        size = tensor.untyped_storage().nbytes() // tensor.element_size()
        storage = tensor.as_strided((size,), (1,), 0)
        before, written = self.view(storage), _strided(np.arange(size), tensor)
        kept = np.setdiff1d(np.arange(size), written)
        parts = [(before.at(before.index[kept]), kept), (view.at(np.broadcast_to(view.index, written.shape)), written)]
        self.track(storage, self.tape.scatter("sum", (size,), parts))


class Exits(TorchFunctionMode):
    """Refuses a Python term that takes a parameter out of torch. What it brought back would look like a constant."""

    def __init__(self, recorder: Recorder) -> None:
        super().__init__()
        self._recorder = recorder

    def __torch_function__(self, func: Any, types: Any, args: tuple = (), kwargs: dict | None = None) -> Any:
        name = getattr(func, "__name__", "")
        lists = [value for value in args if isinstance(value, list | tuple)]
        if self._recorder.is_live(args[:1] if name in _EXITS else lists if name in _CONSTRUCTORS else []):
            raise Unsupported("a Python term that takes a parameter out of torch, into NumPy or a list")
        return func(*args, **(kwargs or {}))


def _strided(flat: np.ndarray, tensor: torch.Tensor) -> np.ndarray:
    strides = [step * flat.itemsize for step in tensor.stride()]
    return np.lib.stride_tricks.as_strided(flat[int(tensor.storage_offset()) :], tuple(tensor.shape), strides)
