"""Score `capmatch client watch --falls` on SisFall (Sucerquia, López and Vargas-Bonilla, 2016).

Each person is scored with the thresholds that make the fewest errors on everyone else.
"""

import argparse
import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

Thresholds = tuple[float, int]

LAYOUT = ["--rate", "200", "--columns", "acc_x,acc_y,acc_z", "--accel-unit", "g/256"]
GRID: list[Thresholds] = [(jolt / 20, tilt) for jolt in range(16, 61) for tilt in range(30, 76, 5)]


@dataclass
class Recording:
    path: Path
    # The jolt and tilt of every event at the lowest thresholds.
    events: list[tuple[float, float]]

    @property
    def is_fall(self) -> bool:
        return self.path.name.startswith("F")

    def alerts_at(self, least: Thresholds) -> bool:
        return any(jolt >= least[0] and tilt >= least[1] for jolt, tilt in self.events)


def watch(capmatch: str, path: Path, *options: str) -> list[tuple[float, float]]:
    command = [capmatch, "client", "watch", "--falls", *LAYOUT, *options, str(path)]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return [(event["jolt_g"], event["tilt_degrees"]) for event in map(json.loads, lines) if event["event"] == "fall"]


def tune(recordings: list[Recording]) -> Thresholds:
    """The middle one of the thresholds that make the fewest errors."""
    errors = [sum(each.alerts_at(least) != each.is_fall for each in recordings) for least in GRID]
    best = [least for least, count in zip(GRID, errors) if count == min(errors)]
    return best[len(best) // 2]


def report(title: str, alerts: list[tuple[Recording, bool]]) -> None:
    print(title)
    for kind, is_fall in [("falls", True), ("daily activities", False)]:
        ours = {each.path.stem: alert for each, alert in alerts if each.is_fall == is_fall}
        raised = sum(ours.values())
        wrong = " ".join(name for name, alert in ours.items() if alert != is_fall)
        print(f"  {kind}: {raised} of {len(ours)} ({raised / max(len(ours), 1):.1%}) alert; wrong: {wrong or 'none'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sisfall", type=Path, help="the folder that holds SA01, SA02 and the others")
    parser.add_argument("--capmatch", default="target/release/capmatch")
    arguments = parser.parse_args()
    paths = sorted(arguments.sisfall.glob("S[AE]*/[DF]*.txt"))
    people = {path.parent for path in paths}
    if len(people) < 2:
        parser.error(f"{arguments.sisfall} needs two or more people, with files such as SA01/F01_SA01_R01.txt")
    lowest = ["--least-jolt", str(GRID[0][0]), "--least-tilt", str(GRID[0][1])]
    recordings = [Recording(path, watch(arguments.capmatch, path, *lowest)) for path in paths]

    without = {person: tune([each for each in recordings if each.path.parent != person]) for person in people}
    report("Each person left out", [(each, each.alerts_at(without[each.path.parent])) for each in recordings])
    print("Tuned on everyone: --least-jolt {} --least-tilt {}".format(*tune(recordings)))
    report("The default thresholds", [(each, bool(watch(arguments.capmatch, each.path))) for each in recordings])


if __name__ == "__main__":
    main()
