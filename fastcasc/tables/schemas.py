"""The kinds of table, and the names and contents by which their columns are known."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Schema(NamedTuple):
    """A kind of table."""

    rows: str  # what its rows are
    names: Mapping[str, Sequence[Sequence[str]]]  # by role, groups of patterns; the first group that matches wins
    needed: Sequence[Sequence[str]]  # groups of roles; a table needs one role from each group
    orders: Mapping[int, Sequence[str]]  # by a table's width, its columns' roles if it has no header
    example: str  # a value of the option `columns`, for messages


_USERS = ("user", "customer", "reviewer", "member")
_ITEMS = ("item", "movie", "film", "product", "book", "business", "anime")
_RATINGS = {
    "user": [[f"{word}id" for word in _USERS], [*_USERS, "uid"], ["username"], ["visitorid", "visitor"]],
    "item": [
        [f"{word}id" for word in _ITEMS],
        [*_ITEMS, "iid", "asin", "isbn"],
        ["parentasin"],
        ["title", "movietitle"],
    ],
    "rating": [["rating", "ratings", "userrating", "bookrating"], ["stars", "score", "overall"]],
    "timestamp": [["timestamp", "ratingtimestamp", "unixreviewtime", "ratedat"], ["datetime", "date"], ["time", "ts"]],
}
_SESSIONS = [["sessionid", "session", "usersession"], ["visitid", "sid"]]
# A date beside a time may be its other half, so neither is preferred.
_TIMES = [_RATINGS["timestamp"][0], ["datetime", "eventtime", "eventtimestamp", "createdat"], ["time", "ts", "date"]]
_FLAGS = ["(is|was|has)click(ed)?", "click(ed)?(flag|bool|mask)s?"]
_EVENTS = _RATINGS | {"timestamp": _TIMES, "session": _SESSIONS, "clicked": [_FLAGS, ["click(s|ed)?"]], "day": []}
_DOCUMENTS = "(item|product|doc|document|url|result|article|ad)"
_LISTS = {
    "session": [*_SESSIONS, [".*sess(ion)?id", "visit"]],
    "state": [["state", "stateid"], ["queryid"], ["query", "qid"], ["search(query|term)|querytext|keywords?"]],
    "items": [["items", "itemids"], ["shown", "results", "impressions", "slate"], [f"(shown)?{_DOCUMENTS}(id)?s"]],
    "clicks": [["clicks"], ["click", "clicked", "clickeditems"], [f"clicked{_DOCUMENTS}?(id)?s?"]],
    "item": [*_RATINGS["item"][:2], [f"{_DOCUMENTS}(id)?"]],
    "clicked": [_FLAGS, ["labels?"]],
    "list": [["(list|slate|serp|request|search|srch|ranking|display)id"], ["impression(id)?|list|serp|request"]],
    "position": [["position"], ["(item|result|display)?(position|pos|rank)", "slot", "place"]],
    "timestamp": _TIMES,
    "day": [],
}
_SEQUENCES = {
    "session": [*_SESSIONS, *_RATINGS["user"], ["(sequence|seq|playlist|basket)?id"]],
    "items": [
        [f"({'|'.join(_ITEMS)}|track)(id)?s?(list|seq|sequences?|history)?"],
        ["sequences?|seq|history|clicks|events|views|interactions"],
    ],
}
# pairs of roles that belong to different layouts of a log of lists
RIVALS = [("items", "item"), ("items", "list"), ("items", "position"), ("clicks", "clicked")]
_MOVIELENS = ("user", "item", "rating", "timestamp")

RATINGS = Schema(
    "ratings",
    _RATINGS,
    [["user"], ["item"], ["rating"]],
    {3: _MOVIELENS[:3], 4: _MOVIELENS},
    'columns=["who", "what", "stars"] or, by position, columns=[0, 1, 2]',
)
EVENTS = Schema(
    "events",
    _EVENTS,
    [["user", "session"], ["item"], ["timestamp", "session"]],
    {2: ("session", "item"), 3: ("user", "item", "timestamp"), 4: _MOVIELENS},
    'columns={"user": "who", "item": "what", "timestamp": "when"}, by name or by position from 0',
)
LISTS = Schema(
    "lists",
    _LISTS,
    [["items", "item"], ["clicks", "clicked", "items"]],
    {4: ("session", "state", "items", "clicks")},
    'columns={"session": "visit", "state": "query", "items": 2, "clicks": 3}, by name or by position from 0',
)
SEQUENCES = Schema(
    "sequences",
    _SEQUENCES,
    [["items"]],
    {2: ("session", "items")},
    'columns={"session": "who", "items": "what"}, by name or by position from 0',
)

# Names that end like an item's id, but are plain words or number the rows themselves.
NO_ITEM = r"(|row|review|rating|event|log|record|order|transaction|interaction|session|visit|u|s|uu|gu|pa|val|b)id"
# TIMELY matches names of the rows' times. NO_TIME matches names of durations, and of other things' times.
TIMELY = r"time|stamp|epoch|hour|clock|offset|elapsed|milli|(ed|wn|en)at$|^(t|ms|when)$|(^|[^cnl])ts(.?s|utc)?$"
NO_TIME = r"watch|play|dwell|stay|spent|read|load|respon|durat|zone|publi|birth|sign|regist|upload|releas|updat|last"
NO_TIME += r"|account|join|added|modif|expir|ship|deliver|onpage"
ACTIONS = ("type", "event", "eventtype", "action", "actiontype")
RESPONSES = ("label", "response", "target", "y", "feedback", "reward", "outcome")  # which are clicks if they are flags
POSITIONS = r"(item|result|display)?(position|pos|rank|slot|place)s?"
# Names of columns that are harmless to ignore: descriptions, and the user where there is a session column.
DESCRIPTIONS = rf"({'|'.join(_USERS + _ITEMS)}|review|profile)?"
DESCRIPTIONS += r"(title|name|genres?|description|text|summary|comments?|note|url|image|review)"
USER = rf"({'|'.join(_USERS)}|visitor)(id)?|uid"
STEPS = r"^(timeframe|(event|session)?(step|seq|sequence)(no|number)?|event(index|order|no|number))$"
# The patterns below match the contents of cells, not the names of columns.
DAY = r"((19|20)\d{6}(\.0)?|\d\d?[-/. ]\w+[-/. ]\d{2,4}|\d{4}\W\d\d?\W\d\d?)([ T]00:00:00[.0]*Z?)?"
CLOCK = r"\d\d?:\d\d.*"
MOMENT = r".{0,20}\d{2}.{0,20}[ T]\d\d?:\d\d.{0,40}"  # a day and a clock
EPOCH = r"1([,.'\s]?\d{3}){3,6}([.,]\d*)?$|1[.,]\d+E\+(0?9|12|15|18)$"  # seconds since 1970, or a finer unit
# Databases print 0 as 0E-9, and spreadsheets print truth in their own language.
YES = r"\+?1([.,]0*)?(e[-+]?0+)?|t(rue)?|y(es)?|click(ed)?|wahr|vrai|verdade(ro|iro)|vero|waar|ja|oui"
NO = r"-?0([.,]0*)?(e[-+]?\d+)?|-1([.,]0*)?(e[-+]?0+)?|f(alse)?|no?|falsch|faux|falso|onwaar|nein|non"
SHOWN_ONLY = r"impressions?|shown|expos(ed|ure)|skip(ped)?|(not?|un).?click(ed)?"

NO_LISTS = "which do not say what was shown together; export the lists themselves, or a row for each item shown"
