"""What `capmatch-client` costs a site: its peak memory and processor time in a real study on loopback."""

import math
import os
import random
import socket
import subprocess
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

RATE_HZ = 50
BLOCK_SECONDS = 100
HEADER = "time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z,label\n"
ACTIVITIES = {"still": (0.0, 0.0), "walking": (1.8, 2.0), "running": (2.8, 7.0)}


@dataclass
class Footprint:
    peak_megabytes: float
    processor_seconds: float


def write_recording(path: Path, seconds: int, labelled: bool, rate_hz: int = RATE_HZ) -> None:
    """Three activities in turn. Blocks of text are repeated under new times, so that ten days take seconds to write."""
    noise = random.Random(path.parent.name)
    blocks = []
    for activity, (steps_per_second, strength) in ACTIVITIES.items():
        lines = []
        for sample in range(BLOCK_SECONDS * rate_hz):
            time = sample / rate_hz
            waves = (strength * math.sin(math.tau * steps_per_second * time + axis) / (1 + axis) for axis in range(6))
            values = (f"{9.81 * (axis == 2) + wave + noise.gauss(0, 0.1):.3f}" for axis, wave in enumerate(waves))
            lines.append(f"@{time:05.2f},{','.join(values)},{activity if labelled else ''}\n")
        blocks.append("".join(lines))
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as file:
        file.write(HEADER)
        for block in range(seconds // BLOCK_SECONDS):
            file.write(blocks[block % len(blocks)].replace("@", str(block or "")))


def measure(binaries: Path, folder: Path, days: int) -> Footprint:
    """Runs three rounds with three sites. The measured site holds `days` of data."""
    capmatch, client, study = binaries / "capmatch", binaries / "capmatch-client", folder / "study"
    write_recording(folder / "labelled/wearer/day.csv", 600, labelled=True)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
    finish(
        capmatch,
        "init",
        study,
        "--data",
        folder / "labelled",
        "--host",
        "127.0.0.1",
        "--listen",
        address,
        "--rounds",
        3,
    )

    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))

        def start(*command: object) -> subprocess.Popen[bytes]:
            process = stack.enter_context(subprocess.Popen(list(map(str, command)), stdout=log, stderr=log))
            stack.callback(process.kill)
            return process

        sites = {"first": 600, "second": 600, "measured": days * 86_400}
        for site, seconds in sites.items():
            write_recording(folder / "recordings" / site / "day.csv", seconds, labelled=False)
        start(capmatch, "serve", study)
        report = folder / "usage"
        for site in sites:
            invitation = folder / f"{site}.invitation"
            invitation.write_text(finish(capmatch, "invite", study, site))
            finish(client, "join", invitation, "--state", folder / site)
            # A child of this large process would inherit its peak, so a small one starts and watches the site.
            watcher = ["/usr/bin/time", "-o", report, "-f", "%M %U %S", "timeout", 600] if site == "measured" else []
            last = start(*watcher, client, "run", "--state", folder / site, "--data", folder / "recordings" / site)
        if last.wait() != os.EX_OK:
            raise RuntimeError(f"the site failed:\n{(folder / 'log').read_text()}")
    kibibytes, user, system = map(float, report.read_text().split())
    return Footprint(kibibytes * 1024 / 1e6, user + system)


def finish(*command: object) -> str:
    """Runs a command to its end, and returns what it printed."""
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{result.stderr}")
    return result.stdout
