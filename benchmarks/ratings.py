"""Building instances from a file as large as MovieLens 25M, and from a log of two million lists in two layouts."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import fastcasc as fc

N_USERS, N_ITEMS, RATINGS_PER_USER = 160_000, 60_000, 157
USERS_PER_BATCH = 4_000
N_LISTS, N_QUERIES, LIST_LENGTH = 2_000_000, 50_000, 10


def write_ratings(path: Path) -> None:
    """Over 25 million rows sorted by user, with a long tail of items, a few repeated ratings, and long sessions."""
    rng = np.random.default_rng(0)
    stars = pa.array([f"{half / 2:.1f}" for half in range(1, 11)])
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(b"userId,movieId,rating,timestamp\n")
        for first in range(1, N_USERS + 1, USERS_PER_BATCH):
            user = np.repeat(np.arange(first, first + USERS_PER_BATCH), RATINGS_PER_USER)
            batch = {
                "user": user,
                "item": 1 + (N_ITEMS * rng.random(len(user)) ** 2).astype(np.int64),
                "rating": stars.take(rng.integers(len(stars), size=len(user))),
                "timestamp": 800_000_000 + 5_000 * user + rng.integers(100_000, size=len(user)),
            }
            pyarrow.csv.write_csv(pa.table(batch), file, options)


def random_lists() -> tuple[np.ndarray, np.ndarray, list[np.ndarray], np.ndarray]:
    """The sessions, the queries, the items at each place, and the place of each click, which may be past the end.

    Three lists a session on average. A query shows some of its own 20 items, and half the lists get a click.
    """
    rng = np.random.default_rng(0)
    query = (N_QUERIES * rng.random(N_LISTS) ** 3).astype(np.int64)
    first, step = rng.integers(20, size=N_LISTS), rng.choice([1, 3, 7, 9], N_LISTS)
    places = [5 * query + (first + step * place) % 20 for place in range(LIST_LENGTH)]
    return np.cumsum(rng.random(N_LISTS) < 1 / 3), query, places, rng.integers(2 * LIST_LENGTH, size=N_LISTS)


def write_lists(path: Path) -> None:
    session, query, places, click = random_lists()
    texts = [pa.array(items).cast(pa.string()) for items in places]
    items, clicks = pc.binary_join_element_wise(*texts, " "), pc.choose(click, *texts, *[""] * LIST_LENGTH)
    pyarrow.csv.write_csv(pa.table({"session": session, "query": query, "items": items, "clicks": clicks}), path)


def write_positions(path: Path) -> None:
    """The same lists as 20 million rows of one position each, with ids for the lists and times."""
    session, query, places, click = random_lists()
    number, place = np.divmod(np.arange(N_LISTS * LIST_LENGTH), LIST_LENGTH)
    log = {
        "session_id": session[number],
        "request_id": number,
        "timestamp": 1_700_000_000 + number,
        "query": query[number],
        "item_id": np.column_stack(places).ravel(),
        "position": place + 1,
        "click": (click[number] == place).astype(np.int8),
    }
    pyarrow.csv.write_csv(pa.table(log), path)


class LargeRatings:
    timeout = 300
    number = repeat = rounds = 1
    warmup_time = 0

    def setup_cache(self) -> str:
        path = Path("ratings.csv").resolve()  # asv runs this in a folder that it removes afterwards
        write_ratings(path)
        return str(path)

    def time_from_ratings(self, path: str) -> None:
        fc.instances.from_ratings(path)

    def peakmem_from_ratings(self, path: str) -> None:
        fc.instances.from_ratings(path)

    def time_from_sessions(self, path: str) -> None:
        fc.instances.from_sessions(path)

    def peakmem_from_sessions(self, path: str) -> None:
        fc.instances.from_sessions(path)


class LargeClicks:
    timeout = 300
    number = repeat = rounds = 1
    warmup_time = 0

    def setup_cache(self) -> str:
        write_lists(path := Path("lists.csv").resolve())
        return str(path)

    def time_from_clicks(self, path: str) -> None:
        fc.instances.from_clicks(path)

    def peakmem_from_clicks(self, path: str) -> None:
        fc.instances.from_clicks(path)


class LargePositions(LargeClicks):
    def setup_cache(self) -> str:
        write_positions(path := Path("positions.csv").resolve())
        return str(path)
