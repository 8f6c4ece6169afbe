"""Records what a release stores, for later builds to open: `python3 record.py target/release OUT.zip`.

The studies exist only on loopback, so their keys protect nothing. To keep the archive small, each large array of
weights is overwritten with a repeated stretch of itself; the expected answers are recorded after that.
"""

import json
import math
import sqlite3
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

BINARIES = Path(sys.argv[1]).resolve()
SITES = ["north", "south", "west"]
SHORT_RECIPE = {"warm_steps": 10, "teacher_steps": 1, "local_steps": 1, "kept_models": 2}
MODELS = {
    "capmatch-paper": [],
    "cnn": [],
    "logistic": [],
    "vae": [],
    "share": [],
    "share-without-decoder": ["--without", "decoder"],
}
SWEEP = 'format = 1\ncommand = "train"\ndata = "labelled"\nlabelled-wearers = ["ada"]\ntest-wearers = ["bo"]\nmethod = "logistic"\n'
STRETCH_BYTES = 4 * 251


def capmatch(folder: Path, *arguments: str, check: bool = True) -> str:
    command = [str(BINARIES / "capmatch"), *arguments]
    return subprocess.run(command, cwd=folder, check=check, stdout=subprocess.PIPE, text=True, timeout=300).stdout


def write_recording(path: Path, gait: int) -> None:
    rows = ["time,acc_x,acc_y,acc_z,label"]
    for sample in range(3000):
        time = sample / 50
        label, swing = ("walking", 2.0) if sample // 750 % 2 else ("sitting", 0.05)
        x, y, z = (swing * math.sin((11 + gait / 8) * time + a) + 0.1 * math.sin(977 * a * time**2) for a in (1, 2, 3))
        rows.append(f"{time:.2f},{x:.1f},{y:.1f},{z + 9.8:.1f},{label}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(rows) + "\n")


def write_fall(path: Path) -> None:
    phases = [(200, "0,0,9.8"), (15, "0,0,1"), (4, "35,0,5"), (300, "9.8,0,0")]
    values = [value for count, value in phases for _ in range(count)]
    path.write_text("time,acc_x,acc_y,acc_z\n" + "".join(f"{at / 50:.2f},{v}\n" for at, v in enumerate(values)))


def repeated(floats: bytes) -> bytes:
    """The last stretch is used, because an optimiser's squares come last and must stay positive."""
    return (floats[-STRETCH_BYTES:] * (len(floats) // STRETCH_BYTES + 1))[: len(floats)]


def hollowed(safetensors: bytes) -> bytes:
    start = 8 + int.from_bytes(safetensors[:8], "little")
    result = bytearray(safetensors)
    for name, entry in json.loads(safetensors[8:start]).items():
        if name == "__metadata__":
            continue
        span = slice(*(start + offset for offset in entry["data_offsets"]))
        if name == "model":
            result[span] = hollowed(safetensors[span])
        elif name == "optimiser":
            result[span] = safetensors[span][:12] + repeated(safetensors[span][12:])
        elif entry["dtype"] == "F32":
            result[span] = repeated(safetensors[span])
    return bytes(result)


def run_study(folder: Path, name: str, *options: str) -> None:
    capmatch(folder, "init", name, "--data=labelled", "--host=127.0.0.1", "--listen=127.0.0.1:17443", *options)
    settings = folder / name / "study.toml"
    lines = settings.read_text().replace(f"{folder}/", "../").splitlines()
    for setting, value in SHORT_RECIPE.items():
        lines = [f"{setting} = {value}" if line.startswith(f"{setting} =") else line for line in lines]
    settings.write_text("\n".join(lines) + "\n")
    assert tomllib.loads(settings.read_text())["recipe"]["warm_steps"] == SHORT_RECIPE["warm_steps"]

    running = [subprocess.Popen([BINARIES / "capmatch", "serve", name], cwd=folder)]
    try:
        for site in SITES:
            (folder / f"{site}.invitation").write_text(capmatch(folder, "invite", name, site))
            capmatch(folder, "client", "join", f"{site}.invitation", "--state", site)
            run = ["client", "run", "--state", site, "--data", "labelled/ada"]
            running.append(subprocess.Popen([str(BINARIES / "capmatch"), *run], cwd=folder))
        assert all(process.wait(300) == 0 for process in running)
    finally:
        for process in running:
            process.kill()

    store = sqlite3.connect(folder / name / "study.db", isolation_level=None)
    store.create_function("hollowed", 1, hollowed)
    store.executescript("UPDATE teacher SET state = hollowed(state); UPDATE models SET model = hollowed(model); VACUUM")
    store.close()
    (folder / f"{name}.json").write_text(capmatch(folder, "status", name, "--json"))


def record_models(folder: Path) -> None:
    models = folder / "models"
    models.mkdir()
    capmatch(folder, "export", "study", "--out", "models/capmatch.safetensors")
    for name, options in MODELS.items():
        with tempfile.TemporaryDirectory() as out:
            split = ["--data=labelled", "--labelled-wearers=ada", "--test-wearers=bo", "--set=effort=0.05"]
            capmatch(folder, "train", *split, "--method", name.removesuffix("-without-decoder"), *options, "--out", out)
            (models / f"{name}.safetensors").write_bytes(hollowed(Path(out, "model.safetensors").read_bytes()))
    for model in sorted(models.iterdir()):
        model.with_suffix(".csv").write_text(capmatch(folder, "predict", "--model", str(model), "labelled/bo/day.csv"))


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        for gait, wearer in enumerate(["ada", "bo"]):
            write_recording(folder / "labelled" / wearer / "day.csv", gait)
        run_study(folder, "private", "--epsilon=8")
        run_study(folder, "study", "--rounds=1", "--test-wearers=bo")
        record_models(folder)
        (folder / "sweep.toml").write_text(SWEEP)
        capmatch(folder, "sweep", "sweep.toml", "--out", "sweep")
        write_fall(folder / "fall.csv")
        undelivered = ["--alert-command=exit 1", "--alert-queue=alerts"]
        capmatch(folder, "client", "watch", "fall.csv", "--falls", *undelivered, check=False)
        with zipfile.ZipFile(sys.argv[2], "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for path in sorted(folder.rglob("*")):
                name = str(path.relative_to(folder))
                if path.is_file() and path.suffix != ".html" and not name.startswith(("south", "west")):
                    archive.write(path, name)


if __name__ == "__main__":
    main()
