"""Runs a three-site study of HAPT wearers across bad networks, with each site in a network namespace of its own.

Usage: networks.py BINARIES HAPT, where BINARIES holds capmatch and capmatch-client. Needs Linux, `ip`, `unshare`,
`nsenter` and /dev/net/tun. Packets pass through this script, which drops and delays them, so it needs no netem.
"""

import fcntl
import json
import os
import random
import re
import select
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

COORDINATOR = "10.0.0.1"
SITES = {"north": "10.0.0.2", "south": "10.0.0.3", "west": "10.0.0.4"}
PARTITION_SECONDS = 50  # Longer than either transport waits for a silent peer.
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


@dataclass
class Conditions:
    name: str
    rounds: int = 4
    loss: float = 0.0
    one_way_seconds: float = 0.0
    blocks_udp: bool = False
    partitions: bool = False


SCENARIOS = [
    Conditions("clean"),
    Conditions("UDP blocked", blocks_udp=True),
    Conditions("5% loss, 100 ms", rounds=21, loss=0.05, one_way_seconds=0.05),
    Conditions("5% loss, 100 ms, UDP blocked", rounds=21, loss=0.05, one_way_seconds=0.05, blocks_udp=True),
    Conditions("partition that heals", partitions=True),
]


class Wire(threading.Thread):
    """Carries IPv4 packets between TUN devices, under the present conditions."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.devices: dict[bytes, int] = {}
        self.conditions = SCENARIOS[0]
        self.is_cut = False

    def attach(self, address: str, holder: int) -> None:
        """Gives the namespace of process `holder` a device with this address."""
        device, name = os.open("/dev/net/tun", os.O_RDWR), f"wire{len(self.devices)}"
        fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", name.encode(), TUN_WITHOUT_HEADER))
        subprocess.run(["ip", "link", "set", name, "netns", str(holder)], check=True)
        for command in (f"address add {address}/24 dev {name}", f"link set {name} txqueuelen 10000 up"):
            subprocess.run([*inside(holder), "ip", *command.split()], check=True)
        self.devices[socket.inet_aton(address)] = device

    def run(self) -> None:
        # A device goes when its namespace does, at the very end.
        with suppress(OSError):
            self.carry()

    def carry(self) -> None:
        chance = random.Random(0)
        flying: deque[tuple[float, int, bytes]] = deque()
        while True:
            pause = max(0.0, flying[0][0] - time.monotonic()) if flying else None
            for device in select.select(list(self.devices.values()), [], [], pause)[0]:
                packet = os.read(device, 2048)
                target = self.devices.get(packet[16:20])
                is_blocked = self.is_cut or (self.conditions.blocks_udp and packet[9] == socket.IPPROTO_UDP)
                if target is not None and not is_blocked and chance.random() >= self.conditions.loss:
                    flying.append((time.monotonic() + self.conditions.one_way_seconds, target, packet))
            while flying and flying[0][0] <= time.monotonic():
                os.write(*flying.popleft()[1:])


def main() -> None:
    if sys.argv[1] != "--isolated":
        isolate = ["unshare", "--map-root-user", "--net"]
        os.execvp("unshare", [*isolate, sys.executable, __file__, "--isolated", *sys.argv[1:]])
    binaries, hapt = (Path(path).resolve() for path in sys.argv[2:])
    os.environ.update(PATH=f"{binaries}:{os.environ['PATH']}", NO_PROXY=COORDINATOR, CAPMATCH_LOG_FORMAT="json")
    with ExitStack() as stack:
        data = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        wire, holders = Wire(), {}
        output("ip", "link", "set", "lo", "up")  # For the dashboard.
        wire.attach(COORDINATOR, os.getpid())
        for wearer, (site, address) in enumerate(SITES.items(), start=1):
            holders[site] = new_namespace(stack)
            wire.attach(address, holders[site])
            write_recording(hapt, wearer, data / site / "recording.csv")
        wire.start()
        for conditions in SCENARIOS:
            wire.conditions = conditions
            print(f"{conditions.name:30} {run_study(wire, holders, hapt, data)}", flush=True)


def run_study(wire: Wire, holders: dict[str, int], hapt: Path, data: Path) -> str:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        study, log = folder / "study", folder / "log"
        output("capmatch", "init", study, "--data", hapt, "--labelled-wearers", "22", "--host", COORDINATOR)
        # Few steps, so that a round's time is mostly the network's.
        settings = study / "study.toml"
        recipe = {"rounds": wire.conditions.rounds, "warm_steps": 40, "teacher_steps": 1, "local_steps": 1}
        for name, value in recipe.items():
            settings.write_text(re.sub(rf"(?m)^{name} = .*", f"{name} = {value}", settings.read_text()))

        processes = [start(stack, log, "capmatch", "serve", study)]
        wait_for(lambda: "listening" in log.read_text() or processes[0].poll() is not None)
        if processes[0].poll() is not None:
            sys.exit(log.read_text())
        for site, holder in holders.items():
            invitation, client = folder / f"{site}.invitation", [*inside(holder), "capmatch-client"]
            invitation.write_text(output("capmatch", "invite", study, site))
            output(*client, "join", invitation, "--state", folder / site)
            run = ["run", "--state", str(folder / site), "--data", str(data / site)]
            processes.append(start(stack, folder / f"{site}.log", *client, *run))
        if wire.conditions.partitions:
            wait_for(lambda: (folder / "north.log").read_text().count('"learning"') == 2)
            wire.is_cut = True
            time.sleep(PARTITION_SECONDS)
            wire.is_cut = False
        if any(process.wait(timeout=1800) for process in processes):
            sys.exit(f"the study failed:\n{log.read_text()}")
        return summarise(json.loads(output("capmatch", "status", study, "--json")), log, wire.conditions)


def summarise(status: dict, log: Path, conditions: Conditions) -> str:
    commits = times(log, "timestamp", "contributors", 3)
    transports = {client["transport"] for client in status["clients"]}
    expected = {"grpc" if conditions.blocks_udp else "quic"}
    if not status["finished"] or len(commits) != conditions.rounds or transports != expected:
        sys.exit(f"{conditions.name}: {status}\n{log.read_text()}")
    uploads = []
    for audit in (log.with_name(site) / "audit.jsonl" for site in SITES):
        starts, ends = (times(audit, "time", "event", event) for event in ("contributed", "uploaded"))
        uploads += [end - start for start, end in zip(starts[1:], ends[1:])]
    low, median, high = statistics.quantiles(uploads)
    return (
        f"finished over {transports.pop()}, {(commits[-1] - commits[0]) / (len(commits) - 1):.1f} s a round, "
        f"{median:.2f} s an upload (quartiles {low:.2f} and {high:.2f})"
    )


def times(log: Path, clock: str, field: str, value: object) -> list[float]:
    """When the lines of a JSON log were written whose `field` has this value."""
    entries = (json.loads(line) for line in log.read_text().splitlines())
    return [datetime.fromisoformat(entry[clock]).timestamp() for entry in entries if entry.get(field) == value]


def write_recording(hapt: Path, wearer: int, path: Path) -> None:
    """The wearer's first experiment, which HAPT stores as g and rad/s at 50 Hz."""
    accelerometer = min(hapt.glob(f"RawData/acc_*_user{wearer:02}.txt"))
    gyroscope = accelerometer.with_name(accelerometer.name.replace("acc", "gyro"))
    rows = ["time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z"]
    for sample, (g, turn) in enumerate(zip(accelerometer.read_text().splitlines(), gyroscope.read_text().splitlines())):
        rows.append(",".join([f"{sample / 50}", *(f"{float(value) * 9.80665}" for value in g.split()), *turn.split()]))
    path.parent.mkdir()
    path.write_text("\n".join(rows) + "\n")


def new_namespace(stack: ExitStack) -> int:
    holder = start(stack, Path(os.devnull), "unshare", "--net", "sleep", "7200").pid
    wait_for(lambda: os.readlink(f"/proc/{holder}/ns/net") != os.readlink("/proc/self/ns/net"))
    return holder


def inside(holder: int) -> list[str]:
    return ["nsenter", "--net", "--target", str(holder)]


def start(stack: ExitStack, log: Path, *command: str | Path) -> subprocess.Popen:
    process = stack.enter_context(subprocess.Popen(command, stderr=stack.enter_context(log.open("w"))))
    stack.callback(process.kill)
    return process


def output(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def wait_for(is_ready: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 600
    while not is_ready():
        if time.monotonic() > deadline:
            sys.exit("gave up waiting")
        time.sleep(0.05)


if __name__ == "__main__":
    main()
