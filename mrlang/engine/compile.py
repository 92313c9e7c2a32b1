"""Record a study's Pyro program, compile it, and check the result against torch."""

from __future__ import annotations

import contextlib

import torch

from mrlang.engine.artifact import Artifact, Loaded, Native, unit_weights
from mrlang.engine.eager import Eager
from mrlang.engine.gradient import differentiate
from mrlang.engine.kernel import compile_density
from mrlang.engine.recorder import Exits, Recorder
from mrlang.engine.tape import DATA, LIVE, Tape
from mrlang.engine.verify import verify
from mrlang.graph.model import Model
from mrlang.program import flat
from mrlang.program.interpreter import Program


def build(model: Model, eager: Eager) -> Loaded:
    """Raises Unsupported if the program cannot be recorded, or if the compiled code disagrees with torch."""
    tape, arrays = Tape(), [*model.data, *unit_weights(model)]
    recorder = Recorder(tape)
    tensors = [torch.from_numpy(array.copy()) for array in arrays]
    for number, tensor in enumerate(tensors):
        recorder.track(tensor, tape.input(number, tuple(tensor.shape), DATA))
    vector, parameters = torch.zeros(eager.dimension, dtype=torch.float64), tape.input("x", (eager.dimension,), LIVE)
    recorder.track(vector, parameters)
    program = Program(model, tensors)
    exits = contextlib.nullcontext() if model.structure else Exits(recorder)
    with flat.isolated(), torch.no_grad(), exits, recorder:
        value = flat.log_density(model, program, eager.layout, vector, tensors[len(model.data) :])
        with flat.Supply(eager.layout, vector):
            results = program._evaluate(model.outputs | model.simulated)
    outputs = {name: recorder.view(tensor) for name, tensor in results.items()}
    binary = None
    if eager.dimension:
        density = recorder.view(value)
        binary = compile_density(tape, density, differentiate(tape, density, parameters))
        outputs |= {f"input/{start}": tape.whole(node) for node, start in binary.layout.inputs.items()}
    code = Loaded(Artifact(tape.pruned(outputs), binary, eager.dimension), model.structure)
    verify(Native(model, code), eager)
    return code
