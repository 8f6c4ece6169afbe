"""Rounds with no training on Flower's supported deployment: a SuperLink and a SuperNode for each client, without TLS.

Usage: superlink.py CLIENTS ROUNDS DOWN_BYTES UP_BYTES. Prints the seconds of each round as a JSON list.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


def main() -> None:
    clients, rounds, down_bytes, up_bytes = map(int, sys.argv[1:])
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        link_port, *node_ports = free_ports(1 + clients)
        configure(home, link_port)
        link = ["flower-superlink", "--insecure", "--disable-runtime-dependency-installation"]
        stack.enter_context(running([*link, *listening_on(link_port)], home))
        wait_for(link_port, home)
        for port in node_ports:
            node = ["flower-supernode", "--insecure", "--superlink", f"127.0.0.1:{link_port}"]
            stack.enter_context(running([*node, *listening_on(port)], home))
        for port in node_ports:
            wait_for(port, home)

        out = home / "seconds.json"
        settings = f"clients={clients} rounds={rounds} down-bytes={down_bytes} up-bytes={up_bytes} out='{out}'"
        command = ["flwr", "run", str(Path(__file__).parent / "app"), "bench", "--stream", "--run-config", settings]
        subprocess.run(command, check=True, stdout=sys.stderr, timeout=600 * rounds)
        print(out.read_text())


def configure(home: Path, port: int) -> None:
    (home / "config.toml").write_text(
        f'[superlink]\ndefault = "bench"\n[superlink.bench]\naddress = "127.0.0.1:{port}"\ninsecure = true\n'
    )
    os.environ.update(
        PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        FLWR_HOME=str(home),
        FLWR_TELEMETRY_ENABLED="0",
        FLWR_DISABLE_UPDATE_CHECK="1",
        OMP_NUM_THREADS="1",
        no_proxy="127.0.0.1",
    )


@contextmanager
def running(command: list[str], home: Path) -> Iterator[None]:
    """Ends the processes that the command starts along with it."""
    with (home / "log").open("a") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=home, start_new_session=True)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def listening_on(port: int) -> list[str]:
    return ["--host", "127.0.0.1", "--port", str(port)]


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def wait_for(port: int, home: Path) -> None:
    for _ in range(1200):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.5)
    sys.exit(f"Flower did not start:\n{(home / 'log').read_text()}")


if __name__ == "__main__":
    main()
