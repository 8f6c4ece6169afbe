"""Times in PyTorch what `capmatch bench` times, in the same way, on one thread."""

import time
from collections.abc import Callable
from typing import Any

import torch
from torch_network import Network, Recogniser, margin_loss

INPUTS, CLASSES, ROWS = 235, 6, 64


class Peer:
    """Compiles, if asked to, on the first call of `measure`."""

    def __init__(self, compiled: bool) -> None:
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        torch.manual_seed(0)
        self.rows = torch.randn(ROWS, INPUTS)
        self.targets = torch.eye(CLASSES)[torch.arange(ROWS) % CLASSES]
        self.window = torch.randn(6, 128)
        self.student = Network(INPUTS, CLASSES)
        self.parameters = list(self.student.parameters())
        self.optimiser = torch.optim.AdamW(self.parameters, fused=True)

        def prepared(function: Any, **options: Any) -> Any:
            return torch.compile(function, fullgraph=True, dynamic=False, options=options) if compiled else function

        self.loss = prepared(lambda rows, targets: margin_loss(self.student(rows), targets))
        # Freezing folds constants and packs the weights, as capmatch's recogniser does.
        self.infer = prepared(Network(INPUTS, CLASSES).eval(), freezing=True)
        self.recognise = prepared(Recogniser(CLASSES).eval(), freezing=True)

    def step(self) -> None:
        self.optimiser.zero_grad()
        self.loss(self.rows, self.targets).backward()
        torch.nn.utils.clip_grad_norm_(self.parameters, 1.0, foreach=True)
        self.optimiser.step()

    def measure(self) -> dict[str, float]:
        step = milliseconds(20, self.step)
        with torch.inference_mode():
            batch = milliseconds(20, lambda: self.infer(self.rows))
            window = milliseconds(200, lambda: int(self.recognise(self.window).argmax()))
        return {"train_step_ms": step, "infer_batch_ms": batch, "one_window_ms": window}


def milliseconds(calls: int, work: Callable[[], object]) -> float:
    """The mean time of a call, in the best of five runs after one to warm up."""
    runs = []
    for _ in range(6):
        start = time.perf_counter()
        for _ in range(calls):
            work()
        runs.append(1000 * (time.perf_counter() - start) / calls)
    return min(runs[1:])
