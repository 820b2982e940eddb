"""Every form of the same ratings gives the same instance, or an error that says where and why."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

from fastcasc.instances import from_ratings
from fastcasc.instances.ratings import describe_ratings
from fastcasc.tables import decoding

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:the columns? .* ignored"
)  # an unclosed file, or a needless warning

ROWS = [(u, i, (3 * u + i) % 10 / 2 + 0.5, 10**9 + u * i) for u in range(7, 13) for i in (2, 9, 10, 31) if (u + i) % 5]
ROWS.append((7, 2, 1.0, 10**8))  # a repeat, later in the file but earlier in time
FRAME = pd.DataFrame(ROWS, columns=["userId", "movieId", "rating", "timestamp"])
HEADER = "userId,movieId,rating,timestamp\n"


def lines(form):
    return "".join(form.format(*row) + "\n" for row in ROWS)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("ratings.csv"))
    return buffer.getvalue()


JSON = FRAME.to_json(orient="records", lines=True)
BODY, TABS, COLONS = lines("{},{},{},{}"), lines("{}\t{}\t{}\t{}"), lines("{}::{}::{}::{}")
CLEAN = HEADER + BODY
FORMS = {
    "no header": BODY,
    "u.data": TABS,
    "ratings.dat": COLONS,
    "RecBole": "user_id:token\titem_id:token\trating:float\ttimestamp:float\n" + TABS,
    "spaces": CLEAN.replace(",", " "),
    "aligned": lines("{:4} {:5}\t{:5} {} "),
    "Parquet": FRAME.to_parquet(),
    "Parquet with an index": FRAME.set_index(["userId", "movieId"]).to_parquet(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "JSON Lines": JSON,
    "a JSON array": FRAME.to_json(orient="records", indent=1),
    "JSON Lines of varying types": JSON.replace(":9,", ':"9",').replace("}\n", ',"more":[{}]}\n\n', 1),
    "a sentence above spaces": "Each row has user then item then rating then date\n" + BODY.replace(",", " "),
    "a sentence above a header": "The rating of an item by a user\n" + CLEAN.replace(",", " "),
    "an item named after the thing": "review_id,userId,jokeID,rating,timestamp\n" + lines("0,{},{},{},{}"),
    "ml-100k.zip": zipped({"ml-100k/": "", "ml-100k/u1.base": "1\t1\t1\t1\n", "ml-100k/u.data": TABS}),
    "ml-1m.zip": zipped({"ml-1m/movies.dat": "1::A::B\n", "ml-1m/ratings.dat": COLONS}),
    "ml-latest.zip": zipped({"ml/tags.csv": "", "ml/ratings.csv": CLEAN, "__MACOSX/ml/ratings.csv": ""}),
    "zip of one file": zipped({"export.txt": CLEAN}),
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": ("Données\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": FRAME.to_csv(sep=";", decimal=",", index=False),
    "quoted decimal commas": FRAME.to_csv(decimal=",", index=False),
    "title": "user item rating export,,,\nRows,20\n\n" + CLEAN,
    "title and no header": "My ratings\n\n" + TABS,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\n9,", "\n\n  \n,,,\n9,") + ",,\n\n",
    "index column": FRAME.to_csv(),
    "R's row numbers": FRAME.to_csv(index_label=False),
    "column order": FRAME.iloc[:, ::-1].to_csv(index=False),
    "letter case": "User ID ,MOVIE_ID,Rating,TimeStamp\n" + BODY,
    "padded quotes": HEADER + lines('"{}", "{}", "{}", "{}"'),
    "last separator": HEADER + lines("{},{},{},{},"),
    "reviews": FRAME.assign(title="A, B", review='Long,\n"very"\n\nlong').to_csv(index=False),
    "ids with points": FRAME.astype(float).to_csv(index=False),
    "exact exponents": CLEAN.replace("\n12,", "\n1.2E+01,", 1)
    .replace("\n7,", "\n7.00E+00,", 1)
    .replace("\n8,", "\n8E+00,"),
    "full-width digits": CLEAN.replace("\n12,", "\n\uff11\uff12,", 1).replace(".5,", "\uff0e\uff15,"),
    "grouped times": HEADER + lines('{},{},{},"{:,}"'),
    "ISO dates": FRAME.assign(timestamp=pd.to_datetime(FRAME.timestamp, unit="s")).to_csv(index=False),
}


@pytest.fixture
def read(tmp_path):
    def read(content, size=4, **options):
        path = tmp_path / "ratings"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return describe_ratings(path, size, size, max_items=1, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_instance(read, form):
    mdp, facts = read(FORMS[form])
    assert mdp == read(CLEAN)[0]
    assert (facts["rows"], facts["repeats replaced"]) == (str(len(ROWS)), "1")


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.astype(str),
        FRAME.astype("category"),
        FRAME.astype(object).replace({7: "7"}),
        FRAME.set_index("userId"),
        FRAME.assign(timestamp=pd.to_datetime(FRAME.timestamp, unit="s", utc=True), extra=object()),
        FRAME.reindex(range(-1, len(ROWS))),
        pd.DataFrame(ROWS),
        pa.table(FRAME),
        FRAME.to_records(index=False),
        FRAME.astype({"rating": "float16", "userId": "float16"}),
        pa.table({name: pa.array(map(str, column), pa.string_view()) for name, column in FRAME.items()}),
        pa.table(
            {
                name: pa.DictionaryArray.from_arrays(range(len(ROWS)), pa.array(map(str, column), pa.string_view()))
                for name, column in FRAME.items()
            }
        ),
    ],
)
def test_a_frame_gives_the_same_instance(read, frame):
    assert from_ratings(frame, 4, 4, max_items=1) == read(CLEAN)[0]


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("a,b,c,d\n" + BODY, "line 1: there is no user column.*columns=", {"columns": ["A", "b", "c", "d"]}),
        ("a,b,c,d\n" + BODY, "line 1: there is no user column", {"columns": [0, 1, 2, 3]}),
        ("wer,item,rating,time\n" + BODY, "no user column", {"columns": {"user": "wer"}}),
        ("0,1,2,3\n" + BODY, "line 1 may be a rating or a header", {"columns": ["0", "1", "2", "3"]}),
        (FRAME.to_csv(header=False), "line 1: there are 5 columns", {"columns": [1, 2, 3, 4]}),
        (FRAME.assign(item_id=0).to_csv(), "'movieId'.* and 'item_id'.* the item", {"columns": {"item": "movieId"}}),
        (CLEAN.replace(",", "#"), "line 1: .*separator=", {"separator": "#"}),
        (CLEAN + "8,2,n/a,1\n", "line 23: the rating is missing.*skip_unrated=", {"skip_unrated": True}),
        (b"\x81\n" + CLEAN.encode(), "line 1 is not cp1252.*encoding=", {"encoding": "cp850"}),
    ],
    ids=range(9),
)
def test_an_option_settles_what_is_ambiguous(read, content, message, options):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **options)[0] == read(CLEAN)[0]


REFUSED = [
    ("", "there are no ratings"),
    (HEADER, "there are no ratings"),
    (CLEAN + "\n \n8,2,good,1\n", "line 25: the rating 'good' is not a number"),
    (CLEAN + "8,2,inf,1\n", "line 23: the rating 'inf' is not a number"),
    (CLEAN + "8,2,-1,1\n", "line 23: the rating '-1' is negative"),
    (CLEAN + "8,2,45,1\n", "line 23: the highest rating, '45'.*scale="),
    (CLEAN + "8,2,4,5,1\n", "line 23: '8,2,4,5,1' has 5 cells, not 4"),
    (CLEAN + "Total,,55,\n", "line 23: the item is missing"),
    (CLEAN + "8,1E+12,4,1\n", "line 23: the item '1E.12' may have lost digits"),
    (CLEAN + "8,#REF!,4,1\n", "line 23: the item is a spreadsheet's error, '#REF!'"),
    (CLEAN + "NA,2,4,1\n", "line 23: the user is missing"),
    (CLEAN + "8,9.78E+12,4,1\n", "line 23: the item '9.78E.12' may have lost digits"),
    (CLEAN + "7,2,4,\n", "line 23: a repeated rating's time, '', cannot be read"),
    (CLEAN + '8,2,4,"1\n9,2,4,1\n', "line 23: a quote opens a cell"),
    (CLEAN + "8,2,\x1b[1m,1\n", r"line 23: the rating '\\x1b"),
    ("1,2,3,4\n" + CLEAN, "line 1 looks like a rating"),
    ("7,2\n" + BODY, "line 1: '7,2' has 2 cells"),
    ("0,5,1,4\n1,5,2,5\n2,6,1,3\n", "line 1: the first column may be users or row numbers"),
    ('user,item,rating,review\n1,1,5,"a\nb"\n1,2,?,c\n', "line 4: the rating '.' is not"),
    ("user,item,rating\nZoë,1,5\n".encode() + b"Zo\xeb,2,5\n", "line 3 is not utf-8"),
    (CLEAN.encode("utf-16")[:-1], "cut short"),
    (FORMS["gzip"][:-20], "cut short"),
    (FORMS["bz2"][:-20], "cut short"),
    (FORMS["bz2"][:40] + bytes(9) + FORMS["bz2"][49:], "damaged"),
    (FORMS["xz"][:-20], "cut short"),
    (tarred(), "tar.*unpack it first"),
    (JSON + '\n{"userId": 8, "movieId"\n', "line 23: .* is not one whole JSON object"),
    (JSON + '{"userId": 8, "movieId": 2}\n', "line 22: the rating is missing"),
    (JSON + '{"userId": [8], "movieId": 2, "rating": 1}\n', "line 22: the user, '.8.', is not a number or text"),
    ("// exported\n" + JSON, "line 1: '// exported' is not one whole JSON object"),
    (FRAME.to_json(orient="records")[:-1], "not one whole JSON value .*line 2 column"),
    ("item id user id rating\n" + lines("{} {} {}"), "line 2: .* has 3 cells, not 5"),
    ("user,jokeId,shopId,rating\n1,1,1,5\n", "'jokeId' .* and 'shopId' .* could each be the item"),
    (FORMS["ml-1m.zip"][:-20], "cut short"),
    (FORMS["Parquet"][:-20], "cut short"),
    (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "'a.csv', 'b.csv'.*unpack the one"),
    (zipped({"[Content_Types].xml": ""}), "save the sheet as CSV"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_bad_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_blocks_change_neither_the_instance_nor_the_line_numbers(read, monkeypatch):
    clean = read(CLEAN)[0]
    for block in range(150, 200, 7):
        monkeypatch.setattr(decoding, "BLOCK", block)
        for form in (
            "reviews",
            "empty rows",
            "CRLF",
            "utf-16",
            "ratings.dat",
            "JSON Lines",
            "JSON Lines of varying types",
        ):
            assert read(FORMS[form])[0] == clean
        with pytest.raises(ValueError, match=f"line {2 + 4 * len(ROWS)}: the rating 'x'"):
            read(FORMS["reviews"] + "1,1,x,1,,\n")


def test_a_lone_word_among_numeric_ids_is_announced(read):
    with pytest.warns(UserWarning, match="line 23: the user 'about 8' does not look like"):
        assert read(CLEAN + "about 8,2,4,1\n")[1]["users"] == "7"


def test_an_assumed_code_page_is_announced_when_ids_depend_on_it(read):
    with pytest.warns(UserWarning, match="cp1252"):
        mdp, facts = read("user;item;rating\nZoë;007;4,5\n".encode("cp1252"), 1)
    assert (mdp.state_labels, mdp.item_labels, facts["encoding"]) == (("Zoë",), ("007",), "cp1252 (assumed)")
    assert read("user;item;rating\nЮля;1;5\n".encode("cp1251"), 1, encoding="cp1251")[0].state_labels == ("Юля",)


@pytest.mark.parametrize(
    ("first", "second", "options", "rating"),
    [
        ("10", "9", {}, 5),
        ("9", "9", {}, 1),
        ("", "", {}, 1),
        ("10", "9", {"columns": {"timestamp": ""}}, 1),
        ("1700000000000000001", "1700000000000000000", {}, 5),
        ("2024/2/1", "2024/1/2", {}, 5),
        ("2024-01-01T12:00:00Z", "2024-01-01T13:00:00+02:00", {}, 5),
        ("01.02.2024", "13.01.2024", {}, 5),
        ("1/13/20", "12/31/19", {}, 5),
        ("1/13/2020 3:04 PM", "1/13/2020 11:04 AM", {}, 5),
        ("1/13/2020 12:04 AM", "1/13/2020 1:00:30 AM", {}, 1),
        ("2-Feb-24", "3-Jan-24", {}, 5),
        ('"Feb 2, 2024"', '"January 3, 2024 3:04 PM"', {}, 5),
        ("1 Feb 2024", "2 Jan 2024", {}, 5),
        ("01/02/2024", "02/01/2023", {}, 5),
        ("01/02/2024", "02/01/2024", {"time_format": "%d/%m/%Y"}, 5),
        ("01/02/2024", "02/01/2024", {"time_format": "%m/%d/%Y"}, 1),
    ],
)
def test_the_latest_rating_counts(read, first, second, options, rating):
    assert read(f"{HEADER}1,1,5,{first}\n1,1,1,{second}\n", 1, **options)[0].attraction[0, 0] == rating / 5


def test_day_or_month_first_is_not_guessed(read):
    content = f"{HEADER}1,1,5,01/02/2024\n1,1,1,02/01/2024\n"
    with pytest.raises(ValueError, match=r"line 2: .*day or month first.*time_format="):
        read(content, 1)
    assert read(content + "2,1,3,31/01/2024\n", 1)[0].attraction[0, 0] == 1


def test_the_facts_account_for_every_line(read):
    content = "Survey\n\nuser;item;rating\na;x;2\n;;\na;x;4,5\n \nb;y;5\nc;z;\n"
    assert read(gzip.compress(content.encode("utf-16")), 2, skip_unrated=True)[1] == {
        "format": "text, gzipped",
        "encoding": "utf-16",
        "separator": "semicolon",
        "header": "line 3",
        "columns": "user = 'user', item = 'item', rating = 'rating'",
        "ignored columns": "none",
        "title lines skipped": "1",
        "rows": "4",
        "empty rows skipped": "3",
        "unrated rows skipped": "1",
        "repeats replaced": "1",
        "ratings": "2",
        "users": "2",
        "items": "2",
        "scale": "5 (inferred)",
        "chosen": "2 users, 2 items",
        "unrated in the chosen table": "50.0%",
    }


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped({"u.data": content})])
def test_too_many_bytes_are_refused_before_parsing(read, monkeypatch, pack):
    monkeypatch.setenv("FASTCASC_MAX_GIB", "0.001")
    with pytest.raises(ValueError, match=r"reading 1.0 MiB of ratings.*FASTCASC_MAX_GIB"):
        read(pack(bytes(2**20)))


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setenv("FASTCASC_MAX_GIB", "0.001")
    for content in ("1,1,5\n" * 20_000, pd.DataFrame({"user": 1, "item": 1, "rating": [5] * 20_000}).to_parquet()):
        with pytest.raises(ValueError, match=r"reading 20,000 rows.*FASTCASC_MAX_GIB"):
            read(content)


def test_an_endless_line_is_refused(read):
    with pytest.raises(ValueError, match="line 1 is longer than"):
        read(bytes(2 * decoding.BLOCK))


def test_what_is_no_source_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError):
        from_ratings(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="name the ratings file itself"):
        from_ratings(tmp_path)
    with pytest.raises(TypeError, match="a file's path or a DataFrame, not list"):
        from_ratings(ROWS)
