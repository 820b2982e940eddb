"""Guessing a column's role from its first rows, where its name does not settle it."""

import re
import warnings
from collections.abc import Mapping, Sequence

from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables import schemas
from fastcasc.tables.samples import Sample, filled, holds, quoted, rival_names, spare_names
from fastcasc.tables.schemas import CLOCK, DAY, EPOCH, MOMENT, NO, TIMELY, YES

Candidates = Mapping[str, list[int]]  # by role, the columns that could have it


def finest_times(header: Sequence[str], sample: Sample, found: Candidates, are_needed: bool) -> Candidates:
    """Choose the finest time column by content, where the usual names match none, several, or only a date.

    The result replaces entries of `found`. A date and a clock in two columns get the roles "day" and "timestamp".
    """
    usual = found["timestamp"]
    spare = spare_names(header, (columns for role, columns in found.items() if role != "timestamp"))
    spare = {i: name for i, name in spare.items() if not re.search(schemas.NO_TIME, name)}

    def such(names: str, cells: str = ".*") -> list[int]:
        return [i for i, name in spare.items() if re.search(names, name) and holds(sample, i, cells)]

    days = sorted({*such(f"date|day|^dt$|{TIMELY}", DAY), *such("^date$", rf"(?!{MOMENT}|{EPOCH})\w.*")})
    clocks = such(TIMELY, CLOCK)
    if len(days) == len(clocks) == 1 and set(usual) <= {*days, *clocks}:
        return {"timestamp": clocks, "day": days}
    if len(usual) == 1 and usual[0] not in days:
        return {}

    fine = such(f"{TIMELY}|unix|sec|[mun]s$", f"{MOMENT}|{EPOCH}") + such("date" if days else "", MOMENT)
    steps = such(schemas.STEPS) if found["session"] else []
    best = sorted(set(fine) - set(such("", DAY))) or steps
    others = such(TIMELY) + such("(?<!id)$", rf"{MOMENT}|{EPOCH}|{CLOCK}|1\d{{9,18}} ?\D+")
    rivals = best or sorted({*usual, *days, *others})
    if len(rivals) <= 1 and (best or rivals == days):
        return {"timestamp": rivals}
    if are_needed and len(usual) != 1:
        each = "each " * (len(rivals) > 1)
        doubt = f"{rival_names(header, rivals)} could {each}be the timestamp; choose in columns=, with '' for none"
        raise Refusal(doubt, columns={"timestamp": ASK})
    return {"timestamp": [i for i in days if i in usual][:1] or days[:1]}


def click_column(header: Sequence[str], sample: Sample, found: Candidates) -> list[int]:
    """The column, if any, that tells clicks from mere showings in a log of events."""
    named = [i for i in found["clicked"] if not holds(sample, i, r"[\[{].*")]
    spare = spare_names(header, found.values())
    vague = [i for i, name in spare.items() if _tells_clicks(name, filled(sample, i), bool(found["rating"]))]
    return (named or vague)[:1]


def _tells_clicks(name: str, top: Sequence[str], has_ratings: bool) -> bool:
    cells = {cell.lower() for cell in top}
    # Beside a rating, a label says whether the item was liked.
    if re.fullmatch(r"(?!no|un).*cl(ic)?k(ed|label)?", name) or (name in schemas.RESPONSES and not has_ratings):
        return bool(cells) and all(re.fullmatch(f"{YES}|{NO}", cell) for cell in cells)
    is_action = name in schemas.ACTIONS or bool(cells & {"click", "clicked"})
    return is_action and any(re.fullmatch(schemas.SHOWN_ONLY, cell) for cell in cells)


def lists_of_positions(header: Sequence[str], sample: Sample, found: Candidates) -> list[int]:
    """Find the column, if any, that lists a position for each item.

    A column of the clicks' positions has fewer entries than the items, and so is not taken.
    """

    def lengths(i: int, entry: str) -> list[int]:
        return [len(re.findall(entry, row[i])) for row in sample if i < len(row)]

    n_items = lengths(found["items"][0], r"""[^][(){}\s,;|'"\x01]+""")
    names = spare_names(header, found.values()).items()
    named = [i for i, name in names if re.fullmatch(schemas.POSITIONS, name)]
    return [i for i in named if lengths(i, r"-?\d+(?:\.0)?") == n_items and max(n_items, default=0) > 1][:1]


def other_ids(header: Sequence[str], found: Candidates) -> list[int]:
    """Columns with no role that may hold the items' ids, named after the thing as jokeId is."""
    names = spare_names(header, found.values()).items()
    return [i for i, name in names if name.endswith("id") and not re.fullmatch(f"{schemas.NO_ITEM}|userid", name)]


def check_for_times(sample: Sample, positions: Mapping[str, int], guessed: Sequence[str], width: int) -> None:
    """Refuse, or warn, if the usual order of a table with no header would read times as ids or ratings."""
    is_lost = "timestamp" in positions and not holds(sample, positions["timestamp"], f"{MOMENT}|{DAY}|{EPOCH}")
    suspects = {role: positions[role] for role in ("user", "item") if role in guessed}
    if is_lost and width == 4 and "timestamp" in guessed:
        suspects["rating"] = 2
    for role, at in suspects.items():
        if holds(sample, at, f"{MOMENT}|{DAY}|{EPOCH}|{CLOCK}" if is_lost else MOMENT):
            user, item = (i for i in range(3) if i != at)
            guess = {"user": user, "timestamp": at, "item": item}
            cause = f"there is no header, and position {at} holds times, not {role}s"
            remedy = f"if the others start with a user (or a session) and an item, give columns={guess}"
            if role == "rating":  # the item may as well follow the time
                raise Refusal(f"{cause}; {remedy}, or else their positions", columns=ASK)
            raise Refusal(f"{cause}; {remedy}", columns=guess)
        if "timestamp" not in positions and holds(sample, at, EPOCH):
            doubt = f"there is no header, and position {at} is read as {role}s, but may hold times"
            warnings.warn(f"{doubt}; columns= sets that", stacklevel=1)


def refuse_counts(header: Sequence[str], sample: Sample, positions: Mapping[str, int], has_items: bool) -> None:
    """Refuse a report whose "impressions" and "clicks" are counts. Logs use the same names for lists of ids."""
    shown = positions.get("items")
    clicks = positions.get("clicks")
    if shown is None or clicks is None:
        return
    pairs = [(_count(row[shown]), _count(row[clicks] or "0")) for row in sample if len(row) > max(shown, clicks)]
    counts = [(impressions, n) for impressions, n in pairs if impressions is not None and n is not None]
    if 2 * len(counts) <= len(pairs) or any(n > impressions for impressions, n in counts):
        return
    # A list of one item has that item as its click, or a flag; and 1,200 may be a list of two.
    clicked = [(impressions, n) for impressions, n in counts if n > 1]
    are_no_ids = 2 * sum(n < impressions for impressions, n in clicked) > len(clicked)
    if has_items or (are_no_ids and not holds(sample, shown, r".*[, ].*")):
        names = f"{quoted(header[shown])} and {quoted(header[clicks])}"
        raise Refusal(f"{names} hold counts of impressions and clicks, {schemas.NO_LISTS}")


def _count(cell: str) -> int | None:
    found = re.fullmatch(r"(\d{1,18}|\d{1,3}(?:[,.' ]\d{3}){1,2})(?:\.0)?", cell)
    return int(re.sub(r"\D", "", found[1])) if found else None
