"""Runs a private study on loopback and checks what Prometheus, an OTLP receiver and a browser see of it."""

import json
import math
import os
import random
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import grpc
from opentelemetry.proto.collector.metrics.v1 import (
    metrics_service_pb2,
    metrics_service_pb2_grpc,
)
from opentelemetry.proto.collector.trace.v1 import (
    trace_service_pb2,
    trace_service_pb2_grpc,
)
from playwright.sync_api import Page, expect, sync_playwright

DEPLOY = Path(__file__).parent.parent / "deploy"
PASSWORD = "only for this check"
SITES = ["Nord-Klinik München", "<img src=x onerror=alert(1)>", "St Mary's & St John's"]
CLASSES = ["sitting", "<b>walking</b>"]
ROUNDS = 6
PATIENCE_S = 600


class Receiver:
    """Takes OTLP with OpenTelemetry's own Python definitions, so it shares no code with the sender."""

    def __init__(self) -> None:
        self.spans: list[tuple[str, Any]] = []
        self.metrics: dict[str, Any] = {}
        self.server = grpc.server(ThreadPoolExecutor(1))
        traces, metrics = trace_service_pb2_grpc.TraceServiceServicer(), metrics_service_pb2_grpc.MetricsServiceServicer()
        traces.Export, metrics.Export = self.take_traces, self.take_metrics
        trace_service_pb2_grpc.add_TraceServiceServicer_to_server(traces, self.server)
        metrics_service_pb2_grpc.add_MetricsServiceServicer_to_server(metrics, self.server)
        self.port = self.server.add_insecure_port("127.0.0.1:0")
        self.server.start()

    def take_traces(self, request: Any, _: Any) -> Any:
        for batch in request.resource_spans:
            service = next(pair.value.string_value for pair in batch.resource.attributes if pair.key == "service.name")
            self.spans += [(service, span) for scope in batch.scope_spans for span in scope.spans]
        return trace_service_pb2.ExportTraceServiceResponse()

    def take_metrics(self, request: Any, _: Any) -> Any:
        for batch in request.resource_metrics:
            self.metrics |= {metric.name: metric for scope in batch.scope_metrics for metric in scope.metrics}
        return metrics_service_pb2.ExportMetricsServiceResponse()

    def rounds_traced_on_both_sides(self) -> int:
        learners: dict[tuple[bytes, bytes], int] = defaultdict(int)
        for service, span in self.spans:
            learners[span.trace_id, span.parent_span_id] += (service, span.name) == ("capmatch-client", "learn")
        rounds = [span for service, span in self.spans if (service, span.name) == ("capmatch-coordinator", "round")]
        return sum(learners[span.trace_id, span.span_id] >= len(SITES) for span in rounds)


class Study:
    def __init__(self, capmatch: Path, stack: ExitStack, otlp_port: int) -> None:
        self.capmatch, self.stack = capmatch, stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.environment = os.environ | {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{otlp_port}"}
        self.dashboard = f"127.0.0.1:{free_port()}"
        (self.folder / "password").write_text(PASSWORD)
        for wearer in "abc":
            record(self.folder / "labelled" / wearer, wearer)
        self.run("init", "state", "--data=labelled", "--test-wearers=c", "--host=127.0.0.1", "--listen=127.0.0.1:0",
                 "--epsilon=8", f"--rounds={ROUNDS}")
        settings = self.folder / "state/study.toml"
        settings.write_text(re.sub(r"(warm|teacher)_steps = \d+", r"\1_steps = 3", settings.read_text()))

    def run(self, *arguments: str) -> bytes:
        return subprocess.check_output([self.capmatch, *arguments], cwd=self.folder)

    def start(self, *command: str | Path) -> subprocess.Popen[bytes]:
        process = self.stack.enter_context(subprocess.Popen(command, cwd=self.folder, env=self.environment))
        self.stack.callback(process.kill)
        return process

    def serve(self) -> subprocess.Popen[bytes]:
        options = [f"--dashboard={self.dashboard}", "--dashboard-password-file=password", "--threads=1"]
        coordinator = self.start(self.capmatch, "serve", "state", *options)
        wait_for("the dashboard", lambda: fetch(f"http://{self.dashboard}/healthz"))
        return coordinator

    def enrol(self, site: str, state: str) -> None:
        (self.folder / "invitation").write_bytes(self.run("invite", "state", site))
        self.run("client", "join", "invitation", "--state", state)
        record(self.folder / f"{state}-data", site)

    def start_prometheus(self) -> Callable[[str], list[Any]]:
        """Uses the shipped settings, aimed at this study, and returns a way to query it."""
        settings = (DEPLOY / "prometheus/prometheus.yml").read_text().replace("# basic_auth", "basic_auth")
        settings = settings.replace("127.0.0.1:9464", self.dashboard).replace("dashboard-password", "password")
        (self.folder / "prometheus.yml").write_text(settings.replace("15s", "2s"))
        shutil.copy(DEPLOY / "prometheus/alerts.yml", self.folder)
        address = f"127.0.0.1:{free_port()}"
        self.start("prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=series", "--log.level=warn",
                   f"--web.listen-address={address}")
        url = f"http://{address}/api/v1/query?query="
        return lambda query: json.loads(fetch(url + urllib.parse.quote(query)))["data"]["result"]


def record(folder: Path, seed: str) -> None:
    noise = random.Random(seed)
    rows = ["time,acc_x,acc_y,acc_z,label"]
    for sample in range(9000):
        walking = sample // 1500 % 2
        x, y, z = (walking * math.sin(sample / 4 + axis) + noise.gauss(0, 0.5) for axis in range(3))
        rows.append(f"{sample / 50},{x:.3f},{y:.3f},{z + 9.8:.3f},{CLASSES[walking]}")
    folder.mkdir(parents=True)
    (folder / "day.csv").write_text("\n".join(rows) + "\n")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def fetch(url: str) -> bytes:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as response:
        return response.read()


def wait_for(what: str, holds: Callable[[], object]) -> None:
    end = time.monotonic() + PATIENCE_S
    while time.monotonic() < end:
        with suppress(OSError):
            if holds():
                return
        time.sleep(1)
    sys.exit(f"gave up waiting for {what}")


def open_browser(stack: ExitStack) -> Page:
    chromium = stack.enter_context(sync_playwright()).chromium
    browser = chromium.launch(executable_path=shutil.which("chromium") or "chromium", args=["--disable-gpu"])
    expect.set_options(timeout=1000 * PATIENCE_S)
    page = browser.new_page(http_credentials={"username": "anyone", "password": PASSWORD})
    page.set_default_timeout(1000 * PATIENCE_S)
    return page


def check_prometheus(query: Callable[[str], list[Any]]) -> None:
    wait_for("a scrape of the last round", lambda: query(f"capmatch_rounds_committed == {ROUNDS}"))
    panels = json.loads((DEPLOY / "grafana/study.json").read_text())["panels"]
    queries = {target["expr"] for panel in panels for target in panel["targets"]}
    queries |= set(re.findall(r"capmatch_\w+(?:\{.*?\})?", (DEPLOY / "prometheus/alerts.yml").read_text()))
    for expression in sorted(queries):
        assert query(expression), f"{expression} finds nothing"
    assert query("capmatch_epsilon_spent > 7.9 <= 8.001")
    print(f"Prometheus answers all {len(queries)} queries of the alerts and the board")


def main(capmatch: Path, screenshots: Path, stack: ExitStack) -> None:
    receiver = Receiver()
    stack.callback(receiver.server.stop, None)
    study = Study(capmatch, stack, receiver.port)
    coordinator = study.serve()
    query = study.start_prometheus()
    page = open_browser(stack)
    page.goto(f"http://{study.dashboard}/")
    expect(page.locator("#sites")).to_contain_text("None has joined")

    # The page is never loaded again: it has to follow by itself.
    for number, site in enumerate([*SITES, "Sleeping site"]):
        study.enrol(site, f"site-{number}")
    expect(page.locator("#sites .offline")).to_have_count(len(SITES) + 1)
    page.screenshot(path=screenshots / "gathering.png", full_page=True)
    clients = [
        study.start(capmatch, "client", "run", f"--state=site-{number}", f"--data=site-{number}-data")
        for number in range(len(SITES))
    ]
    # The sleeping site keeps the coordinator up for a minute after the last round.
    expect(page.locator("h1")).to_contain_text("finished")
    check_prometheus(query)
    shown = page.inner_text("main")
    assert all(name in shown for name in SITES + CLASSES) and page.locator("img, b").count() == 0, shown
    page.screenshot(path=screenshots / "finished.png", full_page=True)
    page.set_viewport_size({"width": 380, "height": 700})
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), "the page is wider than a phone"

    study.run("revoke", "state", "Sleeping site")
    assert [process.wait(PATIENCE_S) for process in [coordinator, *clients]] == [0] * (len(SITES) + 1)
    expect(page.locator("#lost")).to_be_visible()
    page.screenshot(path=screenshots / "phone.png", full_page=True)
    print(f"Chromium followed the study; see {screenshots}")

    assert receiver.rounds_traced_on_both_sides() == ROUNDS, [(service, span.name) for service, span in receiver.spans]
    assert receiver.metrics["capmatch.rounds.committed"].gauge.data_points[0].as_double == ROUNDS
    print(f"OTLP brought {len(receiver.metrics)} metrics, and {ROUNDS} traces that span the coordinator and every site")


if __name__ == "__main__":
    with ExitStack() as cleanup:
        main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]), cleanup)
