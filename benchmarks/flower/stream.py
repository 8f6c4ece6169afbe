"""Rounds with no training on Flower's deprecated but fastest path: one gRPC stream a client, without TLS.

Usage: stream.py CLIENTS ROUNDS DOWN_BYTES UP_BYTES. Prints the seconds of each round as a JSON list.
"""

import json
import multiprocessing
import os
import socket
import sys
import time
from typing import Any

os.environ.update(FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")
os.environ.update(FLWR_LOG_LEVEL="ERROR", OMP_NUM_THREADS="1", no_proxy="127.0.0.1")

import numpy as np
from flwr.client import NumPyClient, start_client
from flwr.common import ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server import ServerConfig, start_server
from flwr.server.strategy import FedAvg


class Echo(NumPyClient):
    """Answers with the start of the lesson, as one flat array: the cheapest shape for Flower to move."""

    def __init__(self, up_bytes: int) -> None:
        self.values = up_bytes // 4

    def fit(self, parameters: list[np.ndarray], config: dict[str, Any]) -> tuple[list[np.ndarray], int, dict[str, Any]]:
        return [parameters[0][: self.values]], 1, {}


class TimedAveraging(FedAvg):
    """Sends one lesson, serialised once, every round, and averages the answers in place."""

    def __init__(self, clients: int, down_bytes: int) -> None:
        self.values = np.random.default_rng(0).standard_normal(down_bytes // 4, dtype=np.float32)
        self.lesson = ndarrays_to_parameters([self.values])
        self.seconds: list[float] = []
        super().__init__(
            fraction_evaluate=0.0,
            min_fit_clients=clients,
            min_evaluate_clients=0,
            min_available_clients=clients,
            initial_parameters=self.lesson,
        )

    def configure_fit(self, server_round: int, parameters: Any, client_manager: Any) -> Any:
        instructions = super().configure_fit(server_round, self.lesson, client_manager)
        self.started = time.perf_counter()
        return instructions

    def aggregate_fit(self, server_round: int, results: Any, failures: Any) -> Any:
        average, metrics = super().aggregate_fit(server_round, results, failures)
        self.seconds.append(time.perf_counter() - self.started)
        if failures or average is None:
            raise RuntimeError(f"clients failed: {failures}")
        (values,) = parameters_to_ndarrays(average)
        np.testing.assert_allclose(values, self.values[: len(values)], rtol=1e-4)
        return average, metrics


def take_part(port: int, up_bytes: int) -> None:
    for _ in range(600):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                break
        time.sleep(0.1)
    start_client(server_address=f"127.0.0.1:{port}", client=Echo(up_bytes).to_client(), insecure=True, max_retries=1)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def main() -> None:
    clients, rounds, down_bytes, up_bytes = map(int, sys.argv[1:])
    port = free_port()
    # Forked before gRPC starts any thread, which spares each client Flower's slow import.
    fork = multiprocessing.get_context("fork")
    for _ in range(clients):
        fork.Process(target=take_part, args=(port, up_bytes), daemon=True).start()
    strategy = TimedAveraging(clients, down_bytes)
    config = ServerConfig(num_rounds=rounds, round_timeout=120)
    start_server(server_address=f"127.0.0.1:{port}", config=config, strategy=strategy)
    print(json.dumps(strategy.seconds))


if __name__ == "__main__":
    main()
