#!/usr/bin/env python3
"""Measures how soon `shakedown hunt` finds planted defects, beside the schedules of `shakedown run`.

Each attempt has the whole machine until its first find or the end of its budget. A failure is a find only if its plan
passes without the defect, since Patroni has bugs of its own. Those control runs are not on the clock.
"""

import argparse
import json
import os
import pathlib
import shutil
import signal
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

HERE = pathlib.Path(__file__).resolve().parent
TUNED_ON = [
    "stepping-down",
    "lonely-primary",
    "eager-successor",
    "forgetful-restart",
    "clock-leap",
    "thawed-primary",
    "trusting-switchover",
    "volatile-standby",
    "fresh-standby",
    "hasty-key",
    "returning-primary",
    "impatient-starter",
    "pinned-standby",
    "hurried-successor",
    "stale-voter",
    "wall-clock-watchdog",
    "fallback-standby",
]
# In held_out.py. Whoever changes the search should not read that file.
HELD_OUT = ["birch", "cedar", "elm", "larch", "maple", "rowan"]
KNOWN_BUGS = HERE.parents[1] / "examples" / "known.toml"
SCHEDULES: dict[str, list[str]] = {"default": [], "overlap": ["--overlap"]}
LIGHT_LOAD = ["--rate", "60"]
# The schedules run as many labs at once as a hunt begins with.
LABS = 2 * (os.cpu_count() or 1)
POLL_SECONDS = 0.5
# With less of its budget left, an attempt does not go on.
LEAST_SECONDS = 60


@dataclass
class Attempt:
    """One way of searching, on one defect, with one seed."""

    way: str
    defect: str
    seed: int
    seconds: float = 0
    rounds: int = 0
    # The folder of the run that failed.
    failure: str | None = None


@dataclass
class Bench:
    """The program under test, and where its runs go."""

    program: str
    work: pathlib.Path
    budget: int

    def planted(self, defect: str) -> list[str]:
        """The flags that run Patroni with this defect, or with `none`."""
        if defect == "none":
            return ["--db-option", "patroni-home=/usr"]
        wrapper = self.work / "defects" / defect / "bin" / "patroni"
        wrapper.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(HERE / ("held_out.py" if defect in HELD_OUT else "defects.py"), wrapper)
        return ["--db-option", f"patroni-home={wrapper.parents[1]}"]

    def start(self, words: list[str], store: str) -> "subprocess.Popen[bytes]":
        with open(self.work / f"{store}.log", "ab") as log:
            command = [self.program, *words, "--json", "--store", str(self.work / store)]
            return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log)

    def fails(self, words: list[str], store: str) -> bool:
        return results_of(self.start(words, store))["valid"] is False

    def is_the_defect(self, run: str) -> bool:
        """Repeats as much of the run as it took to fail, without the defect."""
        seconds = json.loads(pathlib.Path(run, "results.json").read_text())["duration_ms"] // 1000 + 15
        repeat = ["run", "--test", f"{run}/repeat.json", "--time-limit", str(seconds)]
        return not self.fails([*repeat, *self.planted("none")], "controls")

    def reach(self, defect: str) -> str:
        """Plays the defect's own plan with the defect, and without."""
        plan = ["run", "--plan", str(HERE / "plans" / f"{defect}.toml"), *LIGHT_LOAD]
        words = ["fails" if self.fails([*plan, *self.planted(name)], f"plan-{defect}") else "passes" for name in (defect, "none")]
        return f"| {defect} | {words[0]} | {words[1]} |"

    def settle(self, attempts: list[Attempt]) -> None:
        """Goes on with each until the defect has made a run fail, or its budget is spent."""
        while attempts := [it for it in attempts if not it.failure and self.budget - it.seconds >= LEAST_SECONDS]:
            for attempt in attempts:
                self.go_on(attempt)
            failed = [attempt for attempt in attempts if attempt.failure]
            with ThreadPoolExecutor(LABS - 1) as pool:
                verdicts = list(pool.map(lambda attempt: self.is_the_defect(str(attempt.failure)), failed))
            for attempt, is_the_defect in zip(failed, verdicts):
                if not is_the_defect:
                    print(f"{attempt.failure} fails without the defect too", file=sys.stderr)
                    attempt.failure = None

    def go_on(self, attempt: Attempt) -> None:
        seconds = int(self.budget - attempt.seconds)
        seed = attempt.seed * 100 + attempt.rounds
        began = time.monotonic()
        if attempt.way == "hunt":
            attempt.failure = self.hunt(attempt.defect, seconds, seed)
        else:
            attempt.failure = self.schedule(SCHEDULES[attempt.way], attempt.defect, seconds, seed)
        attempt.seconds += time.monotonic() - began
        attempt.rounds += 1
        print(attempt, file=sys.stderr, flush=True)

    def hunt(self, defect: str, seconds: int, seed: int) -> str | None:
        """A hunt that goes on past Patroni's known bugs."""
        flags = ["--budget", str(seconds), "--replays", "0", "--seed", str(seed), "--config", str(KNOWN_BUGS)]
        findings = results_of(self.start(["hunt", *flags, *self.planted(defect)], f"hunt-{defect}"))["findings"]
        return next((str(finding["dir"]) for finding in findings if not finding["known"]), None)

    def schedule(self, flags: list[str], defect: str, seconds: int, seed: int) -> str | None:
        """Runs of a minute with the default faults, side by side."""
        end = time.monotonic() + seconds
        running: list[subprocess.Popen[bytes]] = []
        failed: list[str] = []
        started = 0
        while not failed and time.monotonic() < end:
            if len(running) < LABS:
                started += 1
                drawn = ["--seed", str(seed * 1000 + started)]
                running.append(self.start(["run", *flags, *LIGHT_LOAD, *drawn, *self.planted(defect)], f"runs-{defect}"))
            time.sleep(POLL_SECONDS)
            over = [run for run in running if run.poll() is not None]
            running = [run for run in running if run not in over]
            failed += failures(over)
        for run in running:
            run.send_signal(signal.SIGTERM)
        # One that is stopped while it deploys prints nothing, and that is no error.
        outcomes = [json.loads(run.communicate()[0] or "{}") for run in running]
        failed += [results["dir"] for results in outcomes if results.get("valid") is False]
        return failed[0] if failed else None


def results_of(process: "subprocess.Popen[bytes]") -> Any:
    output, _ = process.communicate()
    if not output and process.returncode > 0:
        raise SystemExit(f"{process.args!r} exited with {process.returncode}; see its log")
    return json.loads(output or '{"valid": "unknown"}')


def failures(runs: "list[subprocess.Popen[bytes]]") -> list[str]:
    return [results["dir"] for results in map(results_of, runs) if results["valid"] is False]


def describe(attempts: list[Attempt]) -> str:
    times = [attempt.seconds for attempt in attempts if attempt.failure]
    median = f", in {statistics.median(times):.0f} s" if times else ""
    return f"{len(times)} of {len(attempts)}{median}"


def finds_an_hour(attempts: list[Attempt]) -> float:
    return sum(bool(attempt.failure) for attempt in attempts) * 3600 / sum(attempt.seconds for attempt in attempts)


def compare(bench: Bench, defects: list[str], seeds: list[int], ways: list[str]) -> None:
    """Prints a row for each defect, and each way's finds an hour on each half."""
    attempts = [Attempt(way, defect, seed) for seed in seeds for defect in defects for way in ways]
    bench.settle(attempts)

    def among(names: list[str], way: str) -> list[Attempt]:
        return [attempt for attempt in attempts if attempt.defect in names and attempt.way == way]

    print(f"| Defect | {' | '.join(ways)} |\n|---|{'---|' * len(ways)}")
    for title, half in (("tuned on", TUNED_ON), ("held out", HELD_OUT)):
        tried = [defect for defect in half if defect in defects]
        for defect in tried:
            print(f"| {defect} | {' | '.join(describe(among([defect], way)) for way in ways)} |")
        if tried:
            rates = " | ".join(f"{finds_an_hour(among(tried, way)):.1f}" for way in ways)
            print(f"| **Finds an hour, {title}** | {rates} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--work", type=pathlib.Path, default=HERE.parents[1] / "target" / "bench-hunt")
    parser.add_argument("--defects", nargs="+", choices=TUNED_ON + HELD_OUT, default=TUNED_ON + HELD_OUT)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    parser.add_argument("--budget", type=int, default=600, help="seconds for each attempt")
    all_parts = ["plans", "hunt", *SCHEDULES]
    parser.add_argument("--parts", nargs="+", choices=all_parts, default=all_parts)
    arguments = parser.parse_args()
    bench = Bench(os.path.abspath(arguments.program), arguments.work.resolve(), arguments.budget)
    bench.work.mkdir(parents=True, exist_ok=True)
    if "plans" in arguments.parts:
        print("| Defect | Its plan | The same without the defect |\n|---|---|---|", flush=True)
        with ThreadPoolExecutor(LABS - 1) as pool:
            for row in pool.map(bench.reach, arguments.defects):
                print(row, flush=True)
        print()
    ways = [part for part in arguments.parts if part != "plans"]
    if ways:
        compare(bench, arguments.defects, arguments.seeds, ways)


if __name__ == "__main__":
    main()
