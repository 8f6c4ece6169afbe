"""Checks the limits on files and options: `python3 .ci/check-limits.py FOLDER_OF_BINARIES`. Needs Linux.

Past a limit, a command must exit 1 or 2 and name it. Inside, it must succeed, or get as far as a later complaint
that the case expects. Every command runs under caps on memory and processor time, and stays on loopback.
"""

import gzip
import io
import math
import os
import re
import resource
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
CAPS = {resource.RLIMIT_DATA: 512 * MIB, resource.RLIMIT_CPU: 20, resource.RLIMIT_CORE: 0}
HEADER = "time,acc_x,acc_y,acc_z,label"
DIARY = "start,end,activity\n0,5,sit\n"
INIT = "--data=labelled --host=127.0.0.1 --listen=127.0.0.1:0"
TRAIN = "train --data=labelled --labelled-wearers=ada --test-wearers=bo --set=effort=0.01 --threads=1"


class Case(NamedTuple):
    name: str
    command: str
    refusal: str | None = None  # A pattern for the message; None if the command must succeed.


def put(name: str, contents: str | bytes, size: int = 0) -> str:
    """A `size` pads the file with a hole, which takes no disk."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    if size:
        os.truncate(path, size)
    return name


def recording(rows: int = 300, labels: tuple[str, ...] = ("sit", "walk"), extra: int = 0, gait: int = 0) -> str:
    lines = [HEADER + "".join(f",c{column}" for column in range(extra))]
    for row in range(rows):
        x, y, z = (math.sin(row * (axis + gait) / 9) for axis in (1, 2, 3))
        lines.append(f"{row / 50},{x:.2f},{y:.2f},{z + 9.8:.2f},{labels[row * len(labels) // rows]}" + ",1" * extra)
    return "\n".join(lines) + "\n"


def padded(text: str, size: int, start: str = "#") -> str:
    """Fills up to `size` with comments, in lines short enough to meet no other limit."""
    whole, rest = divmod(size - len(text), 50_000)
    return text + (start.ljust(49_999) + "\n") * whole + "\n" * rest


def zipped(contents: bytes, depth: int = 1) -> bytes:
    for level in range(depth):
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("inner.zip" if level else "day.csv", contents)
        contents = buffer.getvalue()
    return contents


def recordings() -> Iterator[Case]:
    def inspect(name: str, contents: str | bytes, refusal: str | None = None, size: int = 0) -> Case:
        put(name, contents, size)
        return Case(name, f"inspect {Path(name).parts[0]}", refusal)

    plain = recording()
    yield inspect("line-inside.csv", plain + "#" * (256 * KIB - 1) + "\n")
    yield inspect("line-past.csv", plain + "#" * (256 * KIB + 1) + "\n", "256 KB")
    yield inspect("line-far-past.csv", plain, "256 KB", 8 * GIB)
    yield Case("line-far-past, live", "client watch --falls line-far-past.csv", "256 KB")
    for past, side in enumerate(["inside", "past"]):

        def named(limit: str, past: int = past) -> str | None:
            return limit if past else None

        yield inspect(f"columns-{side}.csv", recording(extra=995 + past), named("1,?000"))
        # The table's first 20 lines are looked at too, so a few more title lines get through.
        yield inspect(f"lines-above-{side}.csv", "a title\n" * (200 + 20 * past) + plain, named("200"))
        unpacked = padded(plain, 64 * MIB + past).encode()
        yield inspect(f"unpacked-{side}.csv.gz", gzip.compress(unpacked, 6), named("64 MB"))
        yield inspect(f"unpacked-{side}.zip", zipped(unpacked), named("64 MB"))
        yield inspect(f"nesting-{side}.zip", zipped(plain.encode(), 3 + past), named("2 deep"))
        # Labels are read only from a folder.
        labels = tuple(f"l{number}" for number in range(1000 + past))
        yield inspect(f"labels-{side}/ada/day.csv", recording(4004, labels), named("1,?000"))
        yield inspect(f"label-length-{side}/ada/day.csv", recording(labels=("a" * (400 + past),)), named("400"))
        put(f"diary-{side}/ada/day.csv", plain)
        yield inspect(f"diary-{side}/ada/diary.csv", padded(DIARY, 2 * MIB + past, ""), named("2 MB"))
        # An archive counts as a folder, and is far quicker to make.
        with zipfile.ZipFile(f"files-{side}.zip", "w") as archive:
            archive.writestr("day.csv", plain)
            for number in range(199_999 + past):
                archive.writestr(f"{number}.png", "")
        yield Case(f"files-{side}.zip", f"inspect files-{side}.zip", named("200,000"))
        wide = put(f"channels-{side}/ada/day.csv", recording(extra=10))
        columns = ",".join(f"c{column}" for column in range(9 + past))
        yield Case(f"channels-{side}", f"inspect {Path(wide).parts[0]} --channels=acc,{columns}", named(r"nine|\b9\b"))
    yield inspect("lines-above-far-past.csv", "a title\n" * 300 + plain, r"\b200\b")
    bomb = gzip.compress(plain.encode()) + gzip.compress(padded("", 10_000_000).encode()) * 800
    yield inspect("unpacked-far-past.csv.gz", bomb, "200 times")
    yield inspect("nesting-far-past.zip", zipped(plain.encode(), 50), "2 deep")
    put("diary-far-past/ada/day.csv", plain)
    yield inspect("diary-far-past/ada/diary.csv", padded(DIARY, 3 * MIB, ""), "2 MB", 8 * GIB)


def data_sets() -> Iterator[Case]:
    def element(kind: int, body: bytes) -> bytes:
        return struct.pack("<II", kind, len(body)) + body + bytes(0 if kind == 15 else -len(body) % 8)

    parts = [(6, struct.pack("<II", 6, 0)), (5, struct.pack("<II", 600, 6)), (1, b"sensor_readings"), (2, b"\1" * 3600)]
    start = bytes(124) + b"\0\1IM"
    trial = start + element(14, b"".join(element(*part) for part in parts))
    for name, contents, size, refusal in [
        ("inside", trial, 64 * MIB, None),
        ("past", trial, 64 * MIB + 1, "64 MB"),
        ("far-past", trial, 8 * GIB, "64 MB"),
        ("bomb", start + element(15, zlib.compress(bytes(65 * MIB), 1)), 0, "64 MB"),
    ]:
        put(f"matlab-{name}/Subject1/a1t1.mat", contents, size)
        yield Case(f"matlab-{name}", f"inspect matlab-{name}", refusal)

    def array(shape: tuple[int, ...]) -> bytes:
        return b"\x93NUMPY\1\0\x76\0" + f"{{'descr':'<f4','fortran_order':False,'shape':{shape}}}\n".encode().rjust(118)

    # A whole array of 2 GB would not fit under the cap, so the one inside the limit is only a header.
    most = 2 * GIB // (4 * 3 * 128)
    for name, windows, refusal in [("inside", most, "its header"), ("past", most + 1, "2 GB"), ("far", 10**9, "2 GB")]:
        put(f"numpy-{name}/X.npy", array((windows, 3, 128)), 128 + 1536 * (most + 1) if refusal == "2 GB" else 0)
        put(f"numpy-{name}/y.npy", array((windows,)))
        yield Case(f"numpy-{name}", f"inspect numpy-{name}", refusal)
    rows = "".join(f"1,Walking,{row * 50_000_000},1,2,9;\n" for row in range(300))
    for count, refusal in [(20, None), (21, r"\b20\b")]:
        put(f"damaged-{count}/WISDM_ar_v1.1_raw.txt", rows + "1,Walking;\n" * count)
        yield Case(f"{count} damaged records", f"inspect damaged-{count}", refusal)

    def announce(server: socket.socket) -> None:
        with server, server.accept()[0] as peer:
            peer.recv(64 * KIB)
            peer.sendall(f"HTTP/1.1 200 OK\r\nContent-Length: {4 * GIB + 1}\r\n\r\n".encode())

    server = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=announce, args=[server], daemon=True).start()
    url = f"http://127.0.0.1:{server.getsockname()[1]}/hapt.zip"
    yield Case("download-past", f"data fetch hapt --cache=cache --url={url}", f"{4 * GIB} bytes")


def options() -> Iterator[Case]:
    for window, refusal in [(31, "32"), (32, None), (2048, None), (2049, "2048"), (10**12, "2048")]:
        yield Case(f"--window {window}", f"inspect labelled --window={window}", refusal)
    # An unknown wearer stops a run that the limit has let through.
    for count, refusal in [(100_000, "nobody"), (100_001, "100,?000"), (10**12, "100,?000")]:
        yield Case(f"synthetic:{count}", f"simulate --data=synthetic:{count} --labelled-wearers=nobody", refusal)
    for count in [201, 99_997]:
        split = "--labelled-wearers=1,2 --test-wearers=3 --threads=1"
        yield Case(f"demo of {count} clients", f"demo --data=synthetic:{count + 3} {split}", r"\b200\b")
    for count, refusal in [(10_000, None), (10_001, "10,?000")]:
        yield Case(f"cohort of {count}", f"init cohort-{count} {INIT} --min-clients={count}", refusal)
    yield Case("--threads 1025", "bench --threads=1025", "1024")
    password = put("password", "p" * 15)
    serve = f"serve study --dashboard=127.0.0.1:0 --dashboard-password-file={password}"
    yield Case("password of 15 characters", serve, r"\b16\b")


def other_files() -> Iterator[Case]:
    most = "500 KB|500,?000 bytes"
    for name, size, refusal in [("inside", 500_000, None), ("past", 500_001, most), ("far", 8 * GIB, most)]:
        sweep = put(f"sweep-{name}.toml", padded("format = 1\nseed = 0\n", min(size, MIB)), size)
        yield Case(sweep, f"sweep {sweep} --list", refusal)
    for seeds, rounds, refusal in [(100, 100, None), (73, 137, "10,?000"), (20_000, 20_000, "10,?000")]:
        sweep = put("runs.toml", f"format = 1\nseed = {[*range(seeds)]}\nrounds = {[*range(1, rounds + 1)]}\n")
        yield Case(f"sweep of {seeds * rounds} runs", f"sweep {sweep} --list", refusal)
    settings = Path("study/study.toml").read_text()
    for name, size in [("inside", MIB), ("past", MIB + 1), ("far-past", 8 * GIB)]:
        put("study/study.toml", padded(settings, min(size, 2 * MIB)), size)
        yield Case(f"study.toml-{name}", "invite study north", "1 MiB" if size > MIB else None)
        invitation = put("invitation", "", size)
        yield Case(f"invitation-{name}", f"client join {invitation} --state=site", "1 MiB" if size > MIB else "not an")
        put("site/membership.toml", padded("format = 1\n", min(size, 2 * MIB)), size)
        run = "client run --state=site --data=labelled"
        yield Case(f"membership.toml-{name}", run, "1 MiB" if size > MIB else "missing field")
        Path("site/membership.toml").unlink()
    for size, refusal in [(1_000_000, "nobody"), (1_000_001, "1 MB")]:
        names = put("names.json", '{"nobody": "leg"}'.ljust(size))
        yield Case(f"descriptions of {size} bytes", f"{TRAIN} --method=share --set=descriptions={names}", refusal)
    model = Path("trained/model.safetensors").read_bytes()
    predict = "predict labelled/bo/day.csv --model"
    yield Case("model-inside", f"{predict} trained/model.safetensors")
    yield Case("model's header", f"{predict} {put('header', struct.pack('<Q', 4 * GIB), MIB)}", "header")
    huge = put("huge.safetensors", model, 8 * GIB)
    yield Case("model-far-past", f"{predict} {huge}", r"\d [MG]i?B")
    yield Case("model-far-past, live", f"client watch labelled/bo/day.csv --model {huge}", r"\d [MG]i?B")


def cases() -> Iterator[Case]:
    for gait, wearer in enumerate(["ada", "bo"]):
        put(f"labelled/{wearer}/day.csv", recording(3000, gait=gait))
    yield Case("a study to work on", f"init study {INIT}")
    yield Case("a model to work on", f"{TRAIN} --method=logistic --out=trained")
    for group in (recordings, data_sets, options, other_files):
        yield from group()


def passes(program: Path, case: Case) -> bool:
    def cap() -> None:
        for kind, most in CAPS.items():
            resource.setrlimit(kind, (most, most))

    # An empty environment keeps proxies and collectors out of it.
    command = [str(program), *case.command.split()]
    try:
        done = subprocess.run(command, input=b"", capture_output=True, env={}, preexec_fn=cap, timeout=60, check=False)
        status, message = done.returncode, " ".join(done.stderr.decode(errors="replace").split())
    except subprocess.TimeoutExpired:
        status, message = -1, "still running after 60 s"
    good = status == 0 if case.refusal is None else status in (1, 2) and bool(re.search(case.refusal, message))
    detail = "" if good else f": expected {case.refusal or 'success'}, got exit {status}: {message[:300]}"
    print(f"{'ok  ' if good else 'FAIL'} {case.name}{detail}", flush=True)
    return good


def main() -> int:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    program = Path(sys.argv[1]).resolve() / "capmatch"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        # Cases share files, so each runs before the next is made.
        return int(sum(not passes(program, case) for case in cases()) > 0)


if __name__ == "__main__":
    sys.exit(main())
