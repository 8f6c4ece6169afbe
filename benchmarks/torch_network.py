"""capmatch's network and descriptors in PyTorch, as a peer to time. It reads capmatch's own model files."""

import json
import math
from itertools import pairwise
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

TOKENS = 4
HEADS = 8
LENGTH = 128


def small_product(left: Tensor, right: Tensor) -> Tensor:
    """A batch of tiny matrix products. The compiler fuses a broadcast sum; eager mode is faster with one call."""
    if torch.compiler.is_compiling():
        return (left.unsqueeze(-1) * right.unsqueeze(-3)).sum(-2)
    return left @ right


def squash(vectors: Tensor) -> Tensor:
    square = vectors.square().sum(-1, keepdim=True)
    return vectors * (square * (square + 1e-9).rsqrt() / (square + 1))


def margin_loss(lengths: Tensor, targets: Tensor) -> Tensor:
    too_short, too_long = (0.9 - lengths).relu().square(), (lengths - 0.1).relu().square()
    return torch.lerp(too_long / 2, too_short, targets).sum() / len(lengths)


class Block(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.widen = nn.Linear(inputs, width)
        self.attention_norm = nn.LayerNorm(width)
        self.qkv = nn.Linear(width, 3 * width)
        self.dense_norm = nn.LayerNorm(width)
        self.dense = nn.Linear(width, width)
        self.dropout = nn.Dropout(0.1)
        self.scale = 1 / (TOKENS * math.sqrt(width // HEADS))

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = self.widen(tokens)
        queries, keys, values = (
            self.qkv(self.attention_norm(tokens)).unflatten(2, (3, HEADS, -1)).movedim(1, 3).unbind(1)
        )
        taken = small_product(small_product(queries, keys.mT).abs() * self.scale, values)
        tokens = tokens + taken.movedim(2, 1).flatten(2)
        return tokens + self.dropout(functional.gelu(self.dense(self.dense_norm(tokens))))


class Network(nn.Module):
    """`[row, input]` in, `[row, class]` capsule lengths out."""

    def __init__(self, inputs: int, classes: int) -> None:
        super().__init__()
        self.dropout = nn.Dropout(0.2)
        self.embed = nn.Linear(inputs, TOKENS * 48)
        self.blocks = nn.Sequential(*(Block(*widths) for widths in pairwise([48, 48, 96, 144, 192])))
        self.votes = nn.Parameter(torch.randn(96, 8, classes * 16) / 10)

    def forward(self, rows: Tensor) -> Tensor:
        tokens = self.blocks(self.embed(self.dropout(rows)).unflatten(1, (TOKENS, -1)))
        primary = squash(tokens.flatten(1).unflatten(1, (-1, 8)))
        votes = torch.bmm(primary.transpose(0, 1), self.votes).unflatten(2, (-1, 16)).permute(1, 2, 0, 3)
        if not torch.compiler.is_compiling():
            votes = votes.contiguous()
        with torch.no_grad():
            guess = squash(votes.sum(2, keepdim=True) / votes.shape[1])
            guess = guess + squash(small_product(small_product(guess, votes.mT).softmax(1), votes))
            coupling = small_product(guess, votes.mT).softmax(1)
        return torch.linalg.vector_norm(squash(small_product(coupling, votes)), dim=(2, 3))


class Describer(nn.Module):
    """One `[6, 128]` window of accelerometer and gyroscope in, its 281 descriptors out."""

    def __init__(self) -> None:
        super().__init__()
        time = torch.arange(LENGTH)
        angles = torch.outer(time, torch.arange(1, 65)) * (math.tau / LENGTH)
        self.fourier = torch.cat([angles.cos(), angles.sin()], 1) * torch.hann_window(LENGTH)[:, None]
        bins = torch.arange(1, 65).repeat(2)
        bands = pairwise([1, 2, 4, 6, 8, 10, 17, 32, 45, 65])
        self.bands = torch.stack([((bins >= low) & (bins < high)) / (LENGTH * (high - low)) for low, high in bands], 1)
        self.ranks = torch.tensor([int(share * (LENGTH - 1)) for share in (0, 0.1, 0.9, 1, 0.25, 0.75)])
        self.channel_pairs = self.upper_triangle(6, 1)
        self.frame_pairs = self.upper_triangle(4, 1)
        self.gravity_pairs = self.upper_triangle(3, 0)

    @staticmethod
    def upper_triangle(size: int, offset: int) -> Tensor:
        rows, columns = torch.triu_indices(size, size, offset)
        return rows * size + columns

    def forward(self, window: Tensor) -> Tensor:
        sensors = window.view(2, 3, LENGTH)
        down = sensors[0].mean(1)
        down = down / (torch.linalg.vector_norm(down) + 1e-6)
        along = (sensors * down[:, None]).sum(1)
        across = torch.linalg.vector_norm(sensors - along[:, None] * down[:, None], dim=1)
        frame = torch.stack([along, across], 1).flatten(0, 1)

        series = torch.cat([window, torch.linalg.vector_norm(sensors, dim=1), frame])
        mean = series.mean(1, keepdim=True)
        centred = series - mean
        deviation = centred.square().mean(1, keepdim=True).sqrt() + 1e-4
        unit = centred / deviation
        spread, skew = deviation.log(), unit.pow(3).mean(1, keepdim=True)
        each = torch.cat([mean[:8], spread[:8], skew[:8], *self.shapes(series[:8], centred[:8], unit[:8])], 1)

        now, soon, later = (unit[:, lag:] @ unit[:, : LENGTH - lag].T / LENGTH for lag in (0, 2, 6))
        pairs = torch.stack([now, soon - soon.T, later - later.T])[:, :6, :6].flatten(1)[:, self.channel_pairs]
        gravity = torch.outer(down, down).flatten()[self.gravity_pairs]
        in_frame = [spread[8:], skew[8:], now[8:, 8:].flatten()[self.frame_pairs], soon[8:, 8:]]
        return torch.cat([part.flatten() for part in (each, pairs, gravity, *in_frame)])

    def shapes(self, series: Tensor, centred: Tensor, unit: Tensor) -> list[Tensor]:
        quantiles = series.sort(1).values[:, self.ranks]
        shifted = functional.pad(unit, (0, 63)).unfold(1, LENGTH, 1)
        echoes = (shifted * unit[:, None]).sum(2) / LENGTH
        energies = (centred.square().view(8, 8, -1).mean(2) + 1e-6).log()
        return [
            (unit.pow(4).mean(1, keepdim=True) + 1e-3).log(),
            quantiles[:, :4],
            (quantiles[:, 5:] - quantiles[:, 4:5] + 1e-4).log(),
            ((centred @ self.fourier).square() @ self.bands + 1e-6).log(),
            echoes[:, 4:9:4],
            echoes[:, 16:17],
            echoes[:, 8:].amax(1, keepdim=True),
            echoes[:, 2:].amin(1, keepdim=True),
            energies.std(1, correction=0, keepdim=True),
            energies.amin(1, keepdim=True),
        ]


class Recogniser(nn.Module):
    """One window's samples in, its capsule lengths out."""

    def __init__(self, classes: int) -> None:
        super().__init__()
        self.describer = Describer()
        self.mean, self.deviation = torch.zeros(281), torch.ones(281)
        self.network = Network(281, classes)

    @classmethod
    def load(cls, path: Path) -> tuple["Recogniser", list[str]]:
        """The recogniser in a model file, and its classes."""
        content = bytearray(path.read_bytes())
        start = 8 + int.from_bytes(content[:8], "little")
        header = json.loads(content[8:start])
        classes = json.loads(header.pop("__metadata__")["classes"])
        values = torch.frombuffer(content, dtype=torch.float32, offset=start)
        tensors = {
            name.replace(".gain", ".weight"): values[slice(*(at // 4 for at in entry["data_offsets"]))].view(
                entry["shape"]
            )
            for name, entry in header.items()
        }
        # capmatch embeds feature by feature; token by token spares PyTorch a transposition.
        for name in ("embed.weight", "embed.bias"):
            tensors[name] = tensors[name].unflatten(0, (-1, TOKENS)).transpose(0, 1).flatten(0, 1)
        recogniser = cls(len(classes))
        recogniser.mean, recogniser.deviation = tensors.pop("standardiser.mean"), tensors.pop("standardiser.deviation")
        recogniser.network.load_state_dict(tensors)
        return recogniser.eval(), classes

    def forward(self, window: Tensor) -> Tensor:
        row = ((self.describer(window) - self.mean) / (self.deviation + 1e-3)).clamp(-6, 6)
        return self.network(row[None])[0]
