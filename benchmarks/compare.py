"""Runs capmatch beside its peers on this machine, and prints the ratios. See docs/performance.md."""

import argparse
import csv
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import footprint
import torch
from footprint import finish
from torch_network import Recogniser
from torch_peer import ROWS, Peer

HERE = Path(__file__).parent
CLIENTS = 20
TEMPERATURE = 1.15  # Of the confidence that `predict` prints.
BRIEF_RUN = ["--data=synthetic:6", "--rounds=1", "--set=warm_steps=40", "--set=teacher_steps=1", "--set=local_steps=1"]
WORK = {"train_step_ms": "Training step", "infer_batch_ms": "Batch inference", "one_window_ms": "One window"}


def against_pytorch(options: argparse.Namespace, folder: Path) -> Iterator[str]:
    """The contenders take turns, and each keeps its best time, so that a busy moment favours none."""
    capmatch = options.binaries / "capmatch"
    yield f"Same answers as the peer on {check_agreement(capmatch, folder)} windows"
    peers = {"eager": Peer(compiled=False), "compiled": Peer(compiled=True)}
    times: dict[str, list[dict[str, float]]] = {"capmatch": [], "eager": [], "compiled": []}
    for _ in range(options.turns):
        for name, peer in peers.items():
            times[name].append(peer.measure())
        report = json.loads(finish(capmatch, "bench", "--json", "--threads", 1))
        times["capmatch"].append(report | {"infer_batch_ms": 1000 * ROWS / report["infer_windows_per_s"]})
    for key, work in WORK.items():
        ours, eager, compiled = (min(turn[key] for turn in turns) for turns in times.values())
        ratio = min(eager, compiled) / ours
        yield f"{work}: {ratio:.1f}x; {ours:.3f} ms, PyTorch {torch.__version__} {eager:.3f} eager, {compiled:.3f} compiled"
    achieved = max(1000 * turn["flops_per_step"] / turn["train_step_ms"] for turn in times["capmatch"])
    peak = max(turn["peak_flops_per_core"] for turn in times["capmatch"])
    yield f"Share of the core's peak in a step: {achieved / peak:.0%} of {peak / 1e9:.0f} GFLOP/s ({report['simd']})"


def check_agreement(capmatch: Path, folder: Path) -> int:
    """Timing a different computation would prove nothing, so the peer must repeat a trained model's predictions."""
    recording, model = folder / "wearer/day.csv", folder / "run/model.safetensors"
    footprint.write_recording(recording, 300, labelled=False)
    finish(capmatch, "simulate", *BRIEF_RUN, "--out", model.parent)
    predictions = list(csv.DictReader(finish(capmatch, "predict", "--model", model, recording).splitlines()))
    recogniser, classes = Recogniser.load(model)
    rows = [[float(value) for value in line.split(",")[1:7]] for line in recording.read_text().splitlines()[1:]]
    samples = torch.tensor(rows).T / torch.tensor([9.80665] * 3 + [1.0] * 3)[:, None]
    for prediction in predictions:
        start = round(float(prediction["start_s"]) * footprint.RATE_HZ)
        with torch.no_grad():
            lengths = recogniser(samples[:, start : start + 128].contiguous())
        chances = (lengths.logit(1e-4) / TEMPERATURE).softmax(0)
        if abs(chances[classes.index(prediction["activity"])] - float(prediction["confidence"])) > 0.001:
            raise RuntimeError(
                f"the peer gives {dict(zip(classes, chances.tolist()))} where capmatch gives {prediction}"
            )
    return len(predictions)


def two_threads(options: argparse.Namespace, folder: Path) -> Iterator[str]:
    data = ["--data", options.uci_har, "--labelled-wearers", "22,27"] if options.uci_har else []
    seconds = {}
    for threads in (1, 2):
        start = time.perf_counter()
        finish(options.binaries / "capmatch", "simulate", *data, "--threads", threads, "--out", folder / str(threads))
        seconds[threads] = time.perf_counter() - start
    if (folder / "1/model.safetensors").read_bytes() != (folder / "2/model.safetensors").read_bytes():
        raise RuntimeError("one thread and two gave different models")
    yield f"Two threads against one: {seconds[1] / seconds[2]:.2f}x; {seconds[2]:.1f} s and {seconds[1]:.1f} s, same model"
    if options.uci_har:
        test_set = json.loads(finish(options.binaries / "capmatch", "bench", "--json", "--data", options.uci_har))[
            "test_set"
        ]
        yield f"UCI HAR's test set, {test_set['windows']} windows, one thread: {test_set['classify_ms']:.0f} ms"


def against_flower(options: argparse.Namespace, folder: Path) -> Iterator[str]:
    """Every contender moves what a default study moves, and the first round, which connects, is left out."""
    run = finish(options.binaries / "capmatch", "simulate", *BRIEF_RUN, "--json", "--out", folder / "run")
    down, up = (int(json.loads(run)["traffic"][f"{way}_bytes_per_client_round"]) for way in ("down", "up"))

    def seconds(rounds: int, *command: object) -> float:
        return float(statistics.median(json.loads(finish(*command, CLIENTS, rounds, down, up))[1:]))

    ours = seconds(11, options.round or options.binaries / "examples/round")
    yield f"A round of {CLIENTS} clients, {down / 1e6:.2f} MB down and {up / 1e6:.2f} MB up each, with TLS: {ours:.3f} s"
    for name, script, rounds in (("SuperLink", "superlink.py", 2), ("deprecated start_server", "stream.py", 11)):
        theirs = seconds(rounds, options.flower_python, HERE / "flower" / script)
        yield f"Against Flower's {name}: {theirs / ours:.1f}x; {theirs:.3f} s"


def client(options: argparse.Namespace, folder: Path) -> Iterator[str]:
    finish("strip", "-o", folder / "stripped", options.binaries / "capmatch-client")
    yield f"capmatch-client, stripped: {(folder / 'stripped').stat().st_size / 1e6:.1f} MB"
    one, ten = (footprint.measure(options.binaries, folder / str(days), days) for days in (1, 10))
    yield f"One day of 50 Hz data: {one.peak_megabytes:.0f} MB resident, {one.processor_seconds:.1f} processor seconds"
    memory, work = ten.peak_megabytes / one.peak_megabytes, ten.processor_seconds / one.processor_seconds
    yield f"Ten days against one: {memory:.2f}x the memory, {work:.1f}x the time"


def main() -> None:
    parts = {"pytorch": against_pytorch, "threads": two_threads, "flower": against_flower, "client": client}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--binaries", type=Path, default=HERE.parent / "target/release", help="folder of release builds"
    )
    parser.add_argument("--uci-har", type=Path, help="UCI HAR's folder or zip; without it, synthetic wearers")
    parser.add_argument("--round", type=Path, help="capmatch-link's `round` example, if not among the binaries")
    parser.add_argument("--flower-python", default=sys.executable, help="a Python with Flower, if not this one")
    parser.add_argument("--only", choices=parts, action="append", help="run only this part; may be repeated")
    parser.add_argument(
        "--turns", type=int, choices=range(1, 100), metavar="N", default=3, help="turns of each contender"
    )
    options = parser.parse_args()
    if not all((options.binaries / name).is_file() for name in ("capmatch", "capmatch-client")):
        sys.exit(f"{options.binaries} lacks capmatch or capmatch-client; run `cargo build --release`")
    for name in options.only or parts:
        with tempfile.TemporaryDirectory() as folder:
            for line in parts[name](options, Path(folder)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
