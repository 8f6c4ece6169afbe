"""Compares onnxruntime with `capmatch predict` on UCI HAR's test windows. Needs numpy, onnx and onnxruntime.

Exits 1 unless they name the same activity for 99.9% of the windows, with the same confidence.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import onnx
import onnxruntime

SIGNALS = {"acc": "total_acc", "gyro": "body_gyro"}
UNITS = {"acc": "g", "gyro": "rad/s"}
RATE_HZ, WINDOW = 50, 128
LEAST_AGREEMENT = 0.999
# `predict` prints three decimals.
MOST_CONFIDENCE_GAP = 0.005


def read_windows(data: Path, channels: list[str]) -> np.ndarray:
    """[window, channel, time]"""
    folder = next(data.glob("**/test/Inertial Signals"), None)
    if folder is None:
        sys.exit(f"{data} is not UCI HAR's unpacked folder")
    names = [f"{SIGNALS[sensor]}_{axis}_test.txt" for sensor, axis in (channel.split("_") for channel in channels)]
    return np.stack([np.loadtxt(folder / name, dtype=np.float32) for name in names], axis=1)


def predict(capmatch: Path, model: Path, windows: np.ndarray, channels: list[str], scratch: Path) -> list[dict]:
    """Lays the windows end to end as one recording, and keeps the rows that start where a window does."""
    samples = windows.transpose(0, 2, 1).reshape(-1, len(channels))
    table = np.column_stack([np.arange(len(samples)) / RATE_HZ, samples])
    header = ",".join(["time (s)", *(f"{channel} ({UNITS[channel.split('_')[0]]})" for channel in channels)])
    recording = scratch / "windows.csv"
    np.savetxt(recording, table, fmt="%.9g", delimiter=",", header=header, comments="")
    printed = subprocess.check_output([capmatch, "predict", "--model", model, recording], text=True)
    rows = {round(float(row["start_s"]) * RATE_HZ): row for row in csv.DictReader(printed.splitlines())}
    return [rows[index * WINDOW] for index in range(len(windows))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="UCI HAR's unpacked folder")
    parser.add_argument("--model", type=Path, required=True, help="a model.safetensors that was trained on it")
    parser.add_argument("--capmatch", type=Path, default=Path(__file__).parent.parent / "target/release/capmatch")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        exported = Path(scratch) / "model.onnx"
        subprocess.run([options.capmatch, "export", options.model, "--out", exported], check=True, stdout=sys.stderr)
        onnx.checker.check_model(exported, full_check=True)
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(exported, settings, providers=["CPUExecutionProvider"])
        about = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
        if (about["rate_hz"], about["window"]) != (RATE_HZ, WINDOW):
            sys.exit(f"{options.model} was not trained on UCI HAR's windows")
        windows = read_windows(options.data, about["channels"])
        rows = predict(options.capmatch, options.model, windows, about["channels"], Path(scratch))

    batches = np.array_split(windows, len(windows) // 256 + 1)
    scores = np.concatenate([session.run(["scores"], {"samples": batch})[0] for batch in batches])
    classes = np.array([about["classes"].index(row["activity"]) for row in rows])
    agreeing = int((scores.argmax(axis=1) == classes).sum())
    gap = np.abs(scores[np.arange(len(rows)), classes] - [float(row["confidence"]) for row in rows]).max()
    print(f"onnxruntime {onnxruntime.__version__} agrees on {agreeing} of {len(rows)} windows")
    print(f"The largest difference in confidence is {gap:.4f}")
    sys.exit(0 if agreeing >= LEAST_AGREEMENT * len(rows) and gap <= MOST_CONFIDENCE_GAP else 1)


if __name__ == "__main__":
    main()
