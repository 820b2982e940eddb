"""Ratings in the forms of public data sets, and in the types of other libraries."""

import io
import shutil
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.sparse
from support import CASES

from fastcasc.instances import from_ratings
from fastcasc.instances.ratings import describe_ratings

pytestmark = pytest.mark.filterwarnings("error")

TABLE = [[1, 0.4], [0.8, 0.2]]
MATRIX = np.array([[5, 2, 0], [4, 1, 0], [3, 0, 0]])
FRAME = pd.DataFrame({"user": [*"aabbc"], "item": [*"xyxyx"], "rating": [5, 2, 4, 1, 3]})


def table_of(source, **options):
    return from_ratings(source, 2, 2, max_items=2, **options).attraction.tolist()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("zero-is-unrated.csv", {"unrated": 0}),
        ("zero-is-unrated.csv", {"unrated": [-1, 0, 99]}),
        ("title-and-spaces.txt", {}),
        ("named-item.csv", {}),
        ("reviews.jsonl", {}),
        ("signed-scale.csv", {"scale": (-10, 10)}),
    ],
)
def test_a_case_gives_its_table(name, options):
    assert table_of(CASES / name, **options) == TABLE


def test_a_signed_scale_must_be_given():
    with pytest.raises(ValueError, match=r"line 3: the rating '-2' is negative.*scale=\(-10, 10\).*unrated="):
        table_of(CASES / "signed-scale.csv")


def test_zeros_that_may_mean_unrated_are_announced():
    with pytest.warns(UserWarning, match="most ratings are 0.*unrated=0"):
        announced = table_of(CASES / "zero-is-unrated.csv")
    assert announced == table_of(CASES / "zero-is-unrated.csv", unrated=[]) == [[0, 1], [0, 0.8]]
    assert table_of(FRAME.assign(rating=[1, 0, 0, 0, 1])) == [[1, 0], [0, 0]]  # likes need no warning


def test_a_four_point_scale_is_taken_from_many_ratings_only():
    ratings = pd.read_csv(CASES / "four-point-scale.txt", sep=" ", header=None)
    for source, scale in ((CASES / "four-point-scale.txt", 4), (ratings[:999], 5)):
        with pytest.warns(UserWarning, match=f"the highest rating is 4, .* taken as {scale}; scale="):
            assert table_of(source) == [[3 / scale, 1.5 / scale], [2 / scale, 0.5 / scale]]
    assert table_of(ratings, scale=4)[0] == [0.75, 0.375]


def test_a_mark_above_the_scale_is_announced():
    marked = pd.concat([FRAME, pd.DataFrame({"user": [*"abc"], "item": "z", "rating": 99})])
    with pytest.warns(UserWarning, match="unrated=99"):
        table_of(marked)
    assert table_of(marked, unrated=99) == TABLE


def test_a_title_beside_an_id_is_announced():
    with pytest.warns(UserWarning, match="the column 'gameId' is ignored"):
        table_of(FRAME.rename(columns={"item": "title"}).assign(gameId=1))
    assert table_of(FRAME.rename(columns={"item": "parent_asin"}).assign(title="Fine")) == TABLE


@pytest.mark.parametrize("name", ["ratings.csv", "ml/u.data", "notes.txt"])
def test_a_folder_is_searched_for_its_table(tmp_path, name):
    (tmp_path / "ml").mkdir()
    shutil.copy(CASES / "named-item.csv", tmp_path / name)
    for other in ("README.txt", ".DS_Store", *["movies.csv"] * (name != "notes.txt")):
        (tmp_path / other).write_text("?")
    mdp, facts = describe_ratings(tmp_path, 2, 2, max_items=2)
    assert mdp.attraction.tolist() == TABLE and facts["format"] == f"text, {name!r} in a folder"


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        np.where(MATRIX, MATRIX, np.nan),
        np.ma.masked_array(np.where(MATRIX, MATRIX, 77), MATRIX == 0),
        scipy.sparse.csr_matrix(MATRIX),
        scipy.sparse.coo_array(MATRIX),
        scipy.sparse.dok_array(MATRIX.astype(np.float32)),
    ],
)
def test_a_matrix_is_users_by_items(matrix):
    mdp, facts = describe_ratings(matrix, 2, 2, max_items=2)
    assert (mdp.attraction.tolist(), mdp.item_labels, facts["ratings"]) == (TABLE, ("0", "1"), "5")


def test_a_matrix_takes_marks_and_names_a_bad_entry():
    assert table_of(np.where(MATRIX, 4 * MATRIX - 10, 99), scale=(-10, 10), unrated=99) == TABLE
    with pytest.raises(ValueError, match=r"the matrix: entry \[1, 1\]: the rating '-1' is negative"):
        table_of(np.where(MATRIX == 1, -1, MATRIX))


def test_an_array_of_rows_is_not_silently_a_matrix():
    rows = np.array([(user, item, 5 - item) for user in range(5) for item in range(3)])
    with pytest.warns(UserWarning, match=r"columns=\[0, 1, 2\]"):
        table_of(rows)
    assert table_of(rows, columns=[0, 1, 2]) == [[1, 0.8], [1, 0.8]]


def test_uuids_are_ids(tmp_path):
    ids = [uuid.UUID(int=2**100 * ord(name)) for name in FRAME.user]
    raw = pa.table(FRAME).set_column(0, "user", pa.array([one.bytes for one in ids], pa.binary(16)))
    for source in (FRAME.assign(user=ids), raw):
        mdp = from_ratings(source, 2, 2, max_items=2)
        assert (mdp.attraction.tolist(), mdp.state_labels) == (TABLE, (str(ids[0]), str(ids[2])))


def test_the_float16_nearest_to_a_rating_is_that_rating():
    assert table_of(FRAME.assign(rating=np.float16([0.9, 0.4, 0.8, 0.2, 1]))) == [[0.9, 0.4], [0.8, 0.2]]


def test_typed_times_need_no_format_and_ignore_one():
    repeated = pd.concat([FRAME.assign(date=pd.Timestamp("2020-01-13")), FRAME.assign(rating=1, date=pd.Timestamp(0))])
    assert table_of(repeated, time_format="%d/%m/%Y") == table_of(repeated.assign(date=repeated.date.dt.date)) == TABLE


def test_a_parquet_page_must_match_its_checksum(tmp_path):
    buffer, ratings = io.BytesIO(), FRAME.assign(rating=[5, 2.25, 4, 1, 3])
    pyarrow.parquet.write_table(pa.table(ratings), buffer, compression="none", write_page_checksum=True)
    (tmp_path / "ratings").write_bytes(buffer.getvalue().replace(np.float64(2.25).tobytes(), np.float64(2.5).tobytes()))
    with pytest.raises(ValueError, match=r"damaged.*CRC"):
        table_of(tmp_path / "ratings")
