"""What the command line prints. Users' text is never read as markup or as control codes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fastcasc.api.planning import solve
from fastcasc.model import checks
from fastcasc.model.files import printable
from fastcasc.model.mdp import CascadingMDP

if TYPE_CHECKING:
    from fastcasc.sweeps.describing.grid import Job
    from fastcasc.sweeps.reporting.results import Results
    from fastcasc.sweeps.running.forecast import Forecast
    from fastcasc.sweeps.storing.manifest import Cell

MAX_ROWS = 200


def say(text: object, error: bool = False) -> None:
    console = Console(stderr=error)
    lines = "\n".join(map(printable, str(text).split("\n")))
    console.print(Text(_encodable(lines, console)), soft_wrap=True)


def print_summary(results: "Results") -> None:
    from fastcasc.sweeps.reporting.captions import regret_notes
    from fastcasc.sweeps.reporting.naming import duration_text
    from fastcasc.sweeps.reporting.reports import summary_texts

    rows = [
        summary_texts(row, results.objective)
        | {"time a run": duration_text(row["seconds_mean"]) if row["runs"] else "-"}
        for row in results.summary.slice(0, MAX_ROWS).to_pylist()
    ]
    _print_cells(results.cells, list(rows[0]), (list(row.values()) for row in rows))
    say("Means over seeds ± the half-width of the 95% Student's t interval.")
    for note in regret_notes(results.cells):
        say(printable(note))


def print_forecast(
    cells: Sequence["Cell"], jobs: Sequence["Job"], costs: Mapping[str, "Forecast"], threads: int
) -> None:
    from fastcasc.sweeps.reporting.naming import duration_text

    sizes, rows = {job.key: job.run_bytes for job in jobs}, []
    for cell in cells:
        cost = costs[cell.key]
        time = "up to " * cost.is_ceiling + duration_text(cost.seconds) if cost.runs else "-"
        memory = "too large" if cell.error else checks.size_text(sizes[cell.key])
        rows.append([f"{len(cell.seed_list):,}", f"{cost.runs:,}", time, memory])
    _print_cells(cells, ["runs", "to do", "time a run", "memory a run"], rows)
    runs, seconds = sum(cost.runs for cost in costs.values()), sum(cost.runs * cost.seconds for cost in costs.values())
    threads, about = max(1, min(threads, runs)), "up to" if any(c.is_ceiling for c in costs.values()) else "about"
    seconds = max(seconds / threads, *(cost.seconds for cost in costs.values()))  # no run is split between threads
    time = f"{about} {duration_text(seconds)} on {threads} thread{'s' * (threads != 1)}"
    say(f"{runs:,} run{'s' * (runs != 1)} to do. Estimated time: {time}.")
    say(f"Estimated memory: {checks.size_text(threads * max(sizes.values()))} for the runs under way.")
    say("Times come from each run's first moments; later episodes can cost several times as much, or as little.")


def print_model(mdp: CascadingMDP, facts: Mapping[str, str]) -> None:
    solution, start = solve(mdp), mdp.task.start_distribution
    states = mdp.state_labels or [str(state) for state in range(mdp.n_states)]
    items = mdp.item_labels or [str(item) for item in range(mdp.n_items)]
    first = int(start.argmax())
    found = {
        "states": f"{mdp.n_states:,}: {_some(states)}",
        "items": f"{mdp.n_items:,}: {_some(items)}",
        "horizon": str(mdp.horizon),
        "max_items": str(mdp.max_items),
        "start": states[first] if start[first] == 1 else f"a distribution, most likely {states[first]}",
        "attraction 0": f"{(mdp.attraction == 0).mean():.1%}",
        "V*": f"{start @ solution.values[0]:.10g}",
        "best first list": ", ".join(items[item] for item in solution.policy[0, first] if item >= 0),
        "sha256": mdp.fingerprint,
    }
    width = max(map(len, [*facts, *found]))
    for name, text in [*facts.items(), *found.items()]:
        say(f"{name:<{width}}  {printable(text)}")


def _some(labels: Sequence[str], most: int = 30) -> str:
    return ", ".join(labels[:most]) + (", ..." if len(labels) > most else "")


def _print_cells(cells: Sequence["Cell"], headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from fastcasc.sweeps.reporting.captions import settings_notes, shared_settings
    from fastcasc.sweeps.reporting.naming import describe

    console, table = Console(), Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    if not console.is_terminal:  # a log has no edge to wrap at
        console.width = 1000
    for heading in ("instance", "learner"):
        table.add_column(heading, overflow="fold")
    for heading in headings:
        table.add_column(heading, justify="right", no_wrap=True)
    learners = describe(cells, "learner", shared_settings(cells), to_read=True)
    names = zip(describe(cells, "instance"), learners, strict=True)
    for name, row, _ in zip(names, rows, range(MAX_ROWS), strict=False):
        table.add_row(*(Text(_encodable(printable(text), console)) for text in (*name, *row)))
    console.print(table)
    if len(cells) > MAX_ROWS:
        say(f"... and {len(cells) - MAX_ROWS:,} more cells")
    for note in settings_notes(cells):
        say(note)
    if unshuffled := sum(not cell.is_shuffled for cell in cells):
        where = "" if unshuffled == len(cells) else f" in {unshuffled:,} of {len(cells):,} cells"
        say(f"shuffle_items is off{where}: ties go by the items' order, which can flatter or harm a learner.")


def _encodable(text: str, console: Console) -> str:
    text = text if console.encoding.startswith("utf") else text.replace("±", "+-")
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)
