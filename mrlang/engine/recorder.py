"""Record the torch operators of one evaluation onto a tape."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from mrlang.engine import lowering
from mrlang.engine.gradient import Unsupported
from mrlang.engine.tape import Tape, View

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
        if in_place and args[0].untyped_storage().nbytes() != args[0].numel() * args[0].element_size():
            self._overwrite_part(args[0], view)
            return func(*args, **kwargs)
        result = func(*args, **kwargs)
        self.track(result[0] if isinstance(result, tuple) else result, view)
        return result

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


def _strided(flat: np.ndarray, tensor: torch.Tensor) -> np.ndarray:
    strides = [step * flat.itemsize for step in tensor.stride()]
    return np.lib.stride_tricks.as_strided(flat[int(tensor.storage_offset()) :], tuple(tensor.shape), strides)
