"""Time `capmatch inspect` against `pandas.read_csv` on one long recording of two sensors at 100 Hz."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from footprint import write_recording

RATE_HZ = 100
# It prints its own time, which leaves out starting Python. Chunks keep a week from filling the memory.
PANDAS = """
import pandas, sys, time
start = time.process_time()
for chunk in pandas.read_csv(sys.argv[1], chunksize=1 << 20):
    pass
print(time.process_time() - start)
"""


def cost(*command: str | Path) -> tuple[float, float]:
    """Processor seconds and peak megabytes."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{command} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=7 * 24)
    parser.add_argument("--model", type=Path, help="also time `predict --life-log` with this model")
    parser.add_argument("--capmatch", default="target/release/capmatch")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording.csv")
        write_recording(path, 3600 * arguments.hours, labelled=False, rate_hz=RATE_HZ)
        print(f"{arguments.hours} hours, {path.stat().st_size / 1e6:.0f} MB")
        pandas = float(subprocess.check_output([sys.executable, "-c", PANDAS, path]))
        print(f"pandas   {pandas:6.1f} s")
        commands: dict[str, list[str | Path]] = {"inspect": []}
        if arguments.model:
            commands["predict"] = ["--model", arguments.model, "--life-log", Path(folder, "log")]
        for name, options in commands.items():
            seconds, megabytes = cost(arguments.capmatch, name, path, *options)
            print(f"{name:8} {seconds:6.1f} s, {pandas / seconds:.2f} times pandas' speed, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
