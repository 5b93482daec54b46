"""Turn the races' results into a table of one row a race, and a picture of the speed-ups.

Run the races with ``RACE_RESULTS=FOLDER`` in the environment, and then
``python -m benchmarks.summary FOLDER --page docs/performance.md``.
"""

import argparse
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import results
from benchmarks.harness.report import markdown_table
from benchmarks.harness.results import Record

MARKED = re.compile(r"(?<=<!-- races -->\n).*?(?=<!-- /races -->)", re.DOTALL)
COMMANDS = ["glmnet", "models", "scikit_learn", "cross_validation", "signals", "ball", "groups"]
COMMANDS += ["lasso", "path", "subset", "exact_subset", "bounds", "minimize", "cluster"]
COMMANDS += ["models.factors", "multipliers"]
FASTER, SLOWER, INK, FAINT = "#2a6fb0", "#c8553d", "#222222", "#e3e3e3"


@dataclass(frozen=True)
class Row:
    """One race by one criterion. Its name starts with its command, as in "glmnet: paths"."""

    race: str
    criterion: str
    peer: str
    records: Sequence[Record]

    @property
    def compared(self) -> list[Record]:
        return [record for record in self.records if record.speed_up is not None]

    @property
    def mean(self) -> float:
        return statistics.geometric_mean(record.speed_up for record in self.compared)

    def figures(self) -> list[str]:
        """Return the geometric mean and the worst case, which is any problem that we missed."""
        missed = len(self.records) - len(self.compared)
        if not self.compared:
            return ["-", f"{missed} unsolved"]
        mean = _times(self.mean, any(record.is_bound for record in self.compared))
        worst = min(self.compared, key=lambda record: record.speed_up)
        return [mean, f"{missed} unsolved" if missed else _times(worst.speed_up, worst.is_bound)]


def _times(ratio: float, is_bound: bool) -> str:
    digits = 2 if ratio < 1.1 else 1 if ratio < 20 else 0
    return f"{'> ' * is_bound}{ratio:.{digits}f}×"


def read(folder: Path) -> list[Row]:
    rows = [Row(*key, records) for key, records in results.by_race(folder).items()]
    return sorted(rows, key=lambda row: COMMANDS.index(row.race.partition(":")[0]))


def table(rows: Sequence[Row]) -> str:
    header = ["Race", "Criterion", "Against", "Problems", "Geometric mean", "Worst case"]
    cells = [
        [
            re.sub(r"^[\w.]+", r"`\g<0>`", row.race),
            row.criterion,
            row.peer,
            str(len(row.records)),
            *row.figures(),
        ]
        for row in rows
    ]
    return markdown_table(header, cells, text_columns=3)


def draw(rows: Sequence[Row], path: Path) -> None:
    """Draw a dot for each problem and a bar at the geometric mean, on a logarithmic axis."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import LogLocator

    rows = [row for row in rows if row.compared]
    figure = Figure(figsize=(10.5, 1.2 + 0.29 * len(rows)), layout="constrained")
    ax = figure.subplots()
    dots = {"linestyle": "", "markersize": 5, "alpha": 0.6, "markeredgewidth": 0}
    bar = {"linestyle": "", "marker": "|", "markersize": 13, "markeredgewidth": 2.2, "color": INK}
    for y, row in enumerate(rows):
        for record in row.compared:
            colour = FASTER if record.speed_up >= 1 else SLOWER
            ax.plot(
                record.speed_up, y, marker=">" if record.is_bound else "o", color=colour, **dots
            )
        ax.plot(row.mean, y, **bar)
        place = {"transform": ax.get_yaxis_transform(), "va": "center"}
        ax.text(1.02, y, row.figures()[0], fontsize=9, weight="bold", **place)
    labels = [
        f"{row.race.partition(': ')[2]}, against {row.peer} ({row.criterion})" for row in rows
    ]
    ax.set_yticks(range(len(rows)), [label[0].upper() + label[1:] for label in labels], fontsize=9)
    ax.set(xscale="log", ylim=(len(rows) - 0.4, -0.6), xlabel="Their time over ours")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}×")
    ax.xaxis.set_minor_formatter("")
    ax.axvline(1, color=INK, linewidth=0.8)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "top", "right"]].set_visible(False)
    key = {
        "one problem": Line2D([], [], marker="o", color=FASTER, **dots),
        "where we are slower": Line2D([], [], marker="o", color=SLOWER, **dots),
        "a lower bound": Line2D([], [], marker=">", color=FASTER, **dots),
        "geometric mean": Line2D([], [], **bar),
    }
    figure.legend(key.values(), key, loc="outside upper right", ncols=4, frameon=False, fontsize=9)
    figure.savefig(path, dpi=120, metadata={"Software": None})


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.summary", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help=f"the one that {results.VARIABLE} named")
    add("--page", type=Path, help="put the table between its marks, and speedups.png beside it")
    options = parser.parse_args(argv)
    if not (options.folder / results.FILE).is_file():
        parser.error(
            f"{options.folder} has no results. Run a race with {results.VARIABLE} set to it."
        )
    rows = read(options.folder)
    if options.page:
        text = options.page.read_text("utf-8") if options.page.is_file() else ""
        if not MARKED.search(text):
            parser.error(
                f"--page: {options.page} needs the lines <!-- races --> and <!-- /races -->."
            )
        options.page.write_text(MARKED.sub(lambda _: f"\n{table(rows)}\n\n", text), "utf-8")
    draw(rows, (options.page.parent if options.page else options.folder) / "speedups.png")
    print(table(rows))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
