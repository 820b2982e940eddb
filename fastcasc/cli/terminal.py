"""What the command line prints. Users' text is never read as markup or as control codes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fastcasc.api.planning import solve
from fastcasc.model import checks
from fastcasc.model.files import printable
from fastcasc.model.mdp import CascadingMDP

if TYPE_CHECKING:
    from fastcasc.sweeps.reporting.results import Results
    from fastcasc.sweeps.running.forecast import Cost, Forecast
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
    from fastcasc.sweeps.reporting.tuning import tuned_text, tuning_notes

    is_tuned = any(cell.tuning for cell in results.cells)
    rows = []
    for cell, means in zip(results.cells, results.summary.slice(0, MAX_ROWS).to_pylist(), strict=False):
        row = {"tuned": tuned_text(cell)} if is_tuned else {}
        row |= summary_texts(means, results.objective)
        row["time a run"] = duration_text(means["seconds_mean"]) if means["runs"] else "-"
        rows.append([row])
    _print_cells(results.cells, rows)
    say("Means over seeds ± the half-width of the 95% Student's t interval.")
    for note in regret_notes(results.cells) + tuning_notes(results.cells):
        say(printable(note))


def print_forecast(forecast: "Forecast", threads: int) -> None:
    from fastcasc.sweeps.reporting.naming import duration_text

    rows = []
    for cell in forecast.cells[:MAX_ROWS]:
        rows.append([_cost_texts([cell], forecast)])
        if cell.trials:
            rows[-1].insert(
                0, {"remark": f" (tuning {len(cell.trials):,} settings)"} | _cost_texts(cell.trials, forecast)
            )
    _print_cells(forecast.cells, rows)
    costs = list(forecast.costs.values())
    runs = sum(cost.runs for cost in costs)
    threads = max(1, min(threads, runs))
    seconds = sum(cost.runs * cost.seconds for cost in costs) / threads
    seconds = max(seconds, *(cost.seconds for cost in costs))  # no run is split between threads
    about = "up to" if any(cost.is_ceiling for cost in costs) else "about"
    time = f"{about} {duration_text(seconds)} on {threads} thread{'s' * (threads != 1)}"
    say(f"{runs:,} run{'s' * (runs != 1)} to do. Estimated time: {time}.")
    say(f"Estimated memory: {_memory_text(costs, threads)} for the runs under way.")
    if " to " in _memory_text(costs, threads):
        say("Counts grow with what a run sees, and reach the higher figure only if every step is new to it.")
    say("Times come from each run's first moments; later episodes can cost several times as much, or as little.")


def _cost_texts(cells: Sequence["Cell"], forecast: "Forecast") -> dict[str, str]:
    from fastcasc.sweeps.reporting.naming import duration_text

    costs = [forecast.costs[cell.key] for cell in cells if cell.key in forecast.costs]
    runs = sum(cost.runs for cost in costs)
    time = duration_text(sum(cost.runs * cost.seconds for cost in costs) / runs) if runs else "-"
    return {
        "runs": f"{sum(len(cell.seed_list) for cell in cells):,}",
        "to do": f"{runs:,}",
        "time a run": "up to " * any(cost.is_ceiling for cost in costs) + time,
        "memory a run": _memory_text(costs) if costs else "cannot run",
    }


def _memory_text(costs: Sequence["Cost"], runs: int = 1) -> str:
    at_first = max(cost.run_bytes for cost in costs)
    at_most = max(at_first, *(cost.most_bytes for cost in costs))
    return " to ".join(dict.fromkeys(checks.size_text(runs * size) for size in (at_first, at_most)))


def print_model(mdp: CascadingMDP, facts: Mapping[str, str]) -> None:
    solution = solve(mdp)
    start = mdp.task.start_distribution
    states = mdp.state_labels or [str(state) for state in range(mdp.n_states)]
    items = mdp.item_labels or [str(item) for item in range(mdp.n_items)]
    first = int(start.argmax())
    found = {
        "states": f"{mdp.n_states:,}: {_some(states)}",
        "items": f"{mdp.n_items:,}: {_some(items)}",
        "horizon": str(mdp.horizon),
        "max_items": str(mdp.max_items),
        "start": states[first] if start[first] == 1 else f"a distribution, most likely {states[first]}",
        "attraction 0": f"{_share_of_zeros(mdp):.1%}",
        "V*": f"{start @ solution.values[0]:.10g}",
        "best first list": ", ".join(items[item] for item in solution.policy[0, first] if item >= 0),
        "sha256": mdp.fingerprint,
    }
    print_facts({**facts, **found})


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for name, text in facts.items():
        say(f"{name:<{width}}  {printable(text)}")


def _share_of_zeros(mdp: CascadingMDP) -> float:
    """Return the share of pairs whose attraction is 0, without building the table of states by items."""
    entries = mdp.form.entries
    has_no_base = np.append(mdp.form.base == 0, False)
    by_base = mdp.n_states * np.count_nonzero(has_no_base) - np.count_nonzero(has_no_base[entries.item])
    return float(by_base + np.count_nonzero(entries.attraction == 0)) / (mdp.n_states * mdp.n_items)


def _some(labels: Sequence[str], most: int = 30) -> str:
    return ", ".join(labels[:most]) + (", ..." if len(labels) > most else "")


def _print_cells(cells: Sequence["Cell"], rows: Sequence[Sequence[Mapping[str, str]]]) -> None:
    """Print a table of a sweep's cells, and notes on their settings.

    `rows` has the rows of each of the first cells, as texts by heading. A "remark" goes after the learner's name.
    """
    from fastcasc.sweeps.reporting.captions import settings_notes
    from fastcasc.sweeps.reporting.naming import distinct_names, shared_settings
    from fastcasc.sweeps.reporting.reports import TEXT_HEADINGS

    console = Console()
    if not console.is_terminal:  # output to a file or a pipe should not wrap
        console.width = 1000
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    headings = list(rows[0][-1])
    for heading in ("instance", "learner", *headings):
        if heading in TEXT_HEADINGS:
            table.add_column(heading, overflow="fold")
        else:
            table.add_column(heading, justify="right", no_wrap=True)
    names = distinct_names(cells, None, shared_settings(cells), to_read=True)
    for (instance, learner, _), own_rows in zip(names, rows, strict=False):
        for row in own_rows:
            texts = instance, learner + row.get("remark", ""), *(row[heading] for heading in headings)
            table.add_row(*(Text(_encodable(printable(text), console)) for text in texts))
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
