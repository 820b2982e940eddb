"""`fastcasc judge`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

import fastcasc as fc
from fastcasc.cli import flags, terminal

_POLICY_FILE = 'JSON with a list for each state, as in {"boots": ["d1", "d2"], "laces": ["d4"]}.'
_POOLING = "Whether the best policy is that of the pooled model, as by default, or that of plain counts."


def judge(
    file: Annotated[Path, Argument(help="A log of shown lists.")],
    policy: Annotated[str | None, Option(help="One list for all states: ids, with commas between them.")] = None,
    policy_file: Annotated[Path | None, Option(help=_POLICY_FILE)] = None,
    n_states: flags.Size = None,
    n_items: flags.Size = None,
    horizon: int | None = None,
    max_items: int | None = None,
    click_model: Annotated[str | None, Option(help="cascade, position, dependent, satisfaction or navigation.")] = None,
    pooling: Annotated[bool | None, Option(help=_POOLING)] = None,
    columns: flags.Columns = None,
    separator: str | None = None,
    list_separator: str | None = None,
    encoding: str | None = None,
    time_format: flags.TimeFormat = None,
    padding: flags.Padding = None,
    skip_incomplete: flags.SkipIncomplete = None,
) -> None:
    """Say what a policy would earn, from a log alone. By default it is the best policy of the log's model."""
    options = flags.parsed(locals())
    if options.pop("policy_file", None):
        if policy is not None:
            raise BadParameter("give either this or --policy", param_hint="--policy-file")
        options["policy"] = _lists_in(Path(str(policy_file)))
    found = fc.judge(file, **options)
    terminal.print_facts(
        {
            "policy": policy or str(policy_file or "the best of the fitted model"),
            "value": f"{found.value:.4g} clicks an episode",
            "standard error": f"{found.standard_error:.2g}",
            "unchecked": f"{found.unchecked:.1%} of what it has read",
            "logged": f"{found.logged:.4g} clicks an episode, by the log's own lists",
        }
    )


def _lists_in(path: Path) -> dict[str, Any]:
    try:
        lists = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"--policy-file {path} is not JSON: {error}") from None
    is_by_state = isinstance(lists, dict) and all(isinstance(ids, list) for ids in lists.values())
    if not is_by_state or any(not isinstance(one, str | int) for ids in lists.values() for one in ids):
        raise ValueError(f"--policy-file {path} must be {_POLICY_FILE}")
    return lists
