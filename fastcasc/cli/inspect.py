"""`fastcasc inspect`."""

import zipfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

import fastcasc as fc
from fastcasc.cli import advice, terminal
from fastcasc.cli.advice import flag
from fastcasc.cli.kinds import DESCRIBE, Kind, options_of, resembled
from fastcasc.instances.sharing import reading_once

_COLUMNS = "Names, or positions from 0: user,item,rating[,timestamp], or by role, as in session=visit,item=2."


def inspect(
    file: Annotated[Path, Argument(help="Ratings, timed events, a log of lists, or a saved MDP.")],
    n_states: int | None = None,
    n_items: int | None = None,
    horizon: int | None = None,
    max_items: int | None = None,
    users: Annotated[str | None, Option(help="Ids, with commas between them.")] = None,
    items: Annotated[str | None, Option(help="Ids, with commas between them.")] = None,
    columns: Annotated[str | None, Option(help=_COLUMNS)] = None,
    scale: Annotated[str | None, Option(help="The highest possible rating, or lowest,highest.")] = None,
    separator: str | None = None,
    encoding: str | None = None,
    time_format: Annotated[str | None, Option(help="As for strptime, or s, ms, us, ns or days.")] = None,
    skip_unrated: Annotated[bool | None, Option("--skip-unrated", help="Leave out rows with no rating.")] = None,
    unrated: Annotated[str | None, Option(help="The ratings that mean not rated, with commas between them.")] = None,
    kind: Annotated[Kind | None, Option(help="By default the one that the options and the columns fit best.")] = None,
    subset: Annotated[str | None, Option(help="densest, first or random.")] = None,
    seed: int | None = None,
    gap: Annotated[float | None, Option(help="The longest pause within a session, in seconds.")] = None,
    window: int | None = None,
    smoothing: float | None = None,
    patience: float | None = None,
    list_separator: str | None = None,
    padding: Annotated[str | None, Option(help="The id that fills short lists.")] = None,
    skip_incomplete: Annotated[bool | None, Option("--skip-incomplete", help="Leave out incomplete rows.")] = None,
    sequences: Annotated[bool | None, Option("--sequences", help="A row is an id, then its items.")] = None,
    n_features: Annotated[int | None, Option(help="Of each item, from the users who are not states.")] = None,
) -> None:
    """Show what is read from a file, and the instance that it makes. The options are those of its kind."""
    options = {name: value for name, value in locals().items() if name != "file" and value is not None}
    if _is_saved_model(file):
        if options:
            raise ValueError(f"{flag(next(iter(options)))} is for ratings and logs, and {file} is a saved MDP")
        _print(fc.CascadingMDP.load(file), {"read": f"{file}, a saved MDP"})
        return
    kinds = [options.pop("kind")] if kind else list(Kind)
    for name in options:
        if not (fitting := [k for k in kinds if name in options_of(k)]):
            raise ValueError(f"{flag(name)} is not an option of {' or '.join(kinds)}")
        kinds = fitting
    for name in {"users", "items", "columns", "scale", "unrated"} & options.keys():
        options[name] = _listed(name, [part.strip() for part in options[name].split(",")])
    chosen = kinds[0] if len(kinds) == 1 else resembled(file, kinds, options)
    with reading_once():
        try:
            mdp, facts = DESCRIBE[chosen](file, **options)
        except ValueError as error:
            raise ValueError(f"{error}\n{advice.what_to_try(file, chosen, options, error)}".rstrip()) from None
    _print(mdp, {"kind": str(chosen)} | facts)


def _print(mdp: fc.CascadingMDP, facts: dict[str, str]) -> None:
    losses = {f"loss: {name}": f"{loss:.6g} an episode" for name, loss in fc.reference_losses(mdp).items()}
    terminal.print_model(mdp, facts | losses)


def _listed(name: str, parts: list[str]) -> Any:
    if name == "columns":
        roles, marks, names = zip(*(part.partition("=") for part in parts), strict=True)
        listed = [int(part) if part.isdecimal() else part for part in (names if all(marks) else parts)]
        if not all(marks):
            return listed
        pairs = list(zip(roles, listed, strict=True))
        ignored = [column for role, column in pairs if role == "ignored"]
        return dict(pairs) | ({"ignored": ignored} if ignored else {})
    if name in ("users", "items"):
        return parts
    try:
        numbers = [float(part) for part in parts if part]
    except ValueError:
        raise BadParameter(
            f"{','.join(parts)!r} is not numbers with commas between them", param_hint=flag(name)
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def _is_saved_model(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return "header.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return file.suffix == ".npz"
