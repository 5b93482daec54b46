"""Races by the default criterion: each library's call as its manual shows it, on one thread.

The peer's tolerance may be the looser, so the referee's duality gap stands beside each time.
"""

import argparse
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from benchmarks.harness.report import markdown_table
from benchmarks.harness.results import Record
from benchmarks.harness.runner import use_one_thread
from benchmarks.problems.datasets import DEFAULT_FOLDER, UnusableDataError

LEAST_TURNS, MOST_TURNS, SECONDS = 3, 30, 1.0  # more turns are taken while they fit the seconds


@dataclass
class Entrant:
    """`run` makes the call and returns its seconds. `gap` judges the latest answer."""

    run: Callable[[], float]
    gap: Callable[[], float]
    one_pass: float | None = None  # the seconds of a product with A


Heat = AbstractContextManager[tuple[str, Entrant, Entrant]]
"""Gives the label, our entrant and the peer's."""


@dataclass
class Call:
    """A call in this process, and its latest answer."""

    call: Callable[[], Any]
    answer: Any = None

    def run(self) -> float:
        self.answer = None  # freeing the last answer is no part of this call
        start = time.perf_counter()
        self.answer = self.call()
        return time.perf_counter() - start


def timed(call: Callable[[], Any], gap: Callable[[Any], float]) -> Entrant:
    """Return the entrant for a call in this process."""
    clocked = Call(call)
    return Entrant(clocked.run, lambda: gap(clocked.answer))


def least_times(entrants: Sequence[Any]) -> list[float]:
    """Take turns at `run`. The first may warm up, which the least of the others leaves out."""
    turns = [[entrant.run() for entrant in entrants] for _ in range(LEAST_TURNS)]
    fastest = min(map(sum, turns))
    for _ in range(LEAST_TURNS, min(MOST_TURNS, max(int(SECONDS / fastest), 4 * (fastest < 2)))):
        turns.append([entrant.run() for entrant in entrants])
    return [min(times) for times in zip(*turns, strict=True)]


def parser_for(description: str | None, names: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("--only", nargs="+", default=["*"], help=f"patterns, such as 'tall*': {', '.join(names)}")
    add("--ours-only", action="store_true", help="time sparseopt alone")
    add("--data", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER", help="holds the .npz files")
    return parser


def chosen(options: argparse.Namespace, names: Iterable[str]) -> list[str]:
    return [name for name in names if any(fnmatch(name, pattern) for pattern in options.only)]


def summary_line(ratios: Sequence[float]) -> str:
    mean = statistics.geometric_mean(ratios)
    return f"Geometric mean of {len(ratios)}: {mean:.2f}×. Worst: {min(ratios):.2f}×."


def run_race(
    options: argparse.Namespace,
    names: Sequence[str],
    heat: Callable[[str], Heat],
    peer: str,
    filed_under: Callable[[str], tuple[str, str]],
) -> int:
    """Print each row to stderr as it ends, and then the table.

    `filed_under` gives a problem's race and peer in the summary of all races.
    """
    use_one_thread()
    rows, ratios = [], []
    for name in chosen(options, names):
        try:
            with heat(name) as (label, *entrants):
                entrants = entrants[: 1 if options.ours_only else 2]
                times, gaps = least_times(entrants), [entrant.gap() for entrant in entrants]
        except UnusableDataError as reason:
            print(f"{name} skipped: {reason}", file=sys.stderr)
            continue
        rows.append([label])
        for seconds, gap in zip(times, gaps, strict=True):
            rows[-1] += [f"{1e3 * seconds:.4g}", f"{gap:.0e}" if math.isfinite(gap) else "none"]
        if one_pass := entrants[0].one_pass:
            rows[-1][1] += f" ({times[0] / one_pass:.0f} passes)"
        if not options.ours_only:
            ratios.append(times[1] / times[0])
            rows[-1].append(f"{ratios[-1]:.2f}×")
            race, rival = filed_under(name)
            Record(race, "default", rival, label, ratios[-1]).keep()
        print(" | ".join(rows[-1]), file=sys.stderr, flush=True)
    if not rows:
        print(f"No problem was raced. Choose from {', '.join(names)}.", file=sys.stderr)
        return 1
    header = ["Problem", "sparseopt, ms", "gap", f"{peer}, ms", "gap", "Speed-up"]
    print(markdown_table(header[: len(rows[0])], rows))
    if ratios:
        print(f"\n{summary_line(ratios)}")
    return 0
