"""The kernel for large text files reads them as the parser for small ones does."""

import random

import polars as pl
import pytest
from support.reading import read_text

from lexisflow import LexisflowError
from lexisflow.ingest.formats import splitting

VALUES = {
    "id": [lambda n: f"{n:06}", str, lambda n: f"P{n:x}-æ", lambda n: f"{n:017}"],
    "date": [lambda n: f"2010-01-{n % 28 + 1:02}", lambda n: f"{n % 28 + 1}/2/2010 {n % 24}:00"],
    "code": [
        lambda n: ["a10", "A10.1", "B", "NA", ""][n % 5],
        lambda n: f"A{n:03}",
        lambda n: "A" * (n % 30),
    ],
    "n": [lambda n: f"{n % 7}", lambda n: f"{n % 1000}.5", lambda n: f"{n:05}"],
    "unused": [str, lambda n: "some words, " * (n % 3)],
}
ODD_VALUES = [
    "",
    " ",
    '""',
    '"1" ',
    ' "1"',
    'a"b',
    '"a""b"',
    '"a\nb"',
    '"',
    "x" * 40,
    "1e3",
    "\xa0",
]


def text_of(rng):
    sign, is_quoted = rng.choice(",;\t"), rng.random() < 0.3
    makers = {name: rng.choice(VALUES[name]) for name in rng.sample(list(VALUES), len(VALUES))}
    lines, oddness = [sign.join(makers)], rng.choice([0, 0.005, 0.02])
    for _ in range(200):
        cells = [make(rng.randrange(3000)) for make in makers.values()]
        cells = [f'"{cell}"' if is_quoted or sign in cell else cell for cell in cells]
        if rng.random() < 2 * oddness:
            cells[rng.randrange(5)] = rng.choice(ODD_VALUES)
        lines.append(sign.join(cells))
        if rng.random() < oddness:
            lines.append(
                rng.choice([lines[0], "", sign * 4, lines[-1] + sign, "1", " " + sign * 4])
            )
    end = rng.choice(["\n", "\r\n"])
    return end.join(lines) + rng.choice(["", end, f"{end}(200 rows affected){end}"])


@pytest.mark.parametrize("seed", range(30))
def test_both_parsers_give_the_same_rows_counts_and_errors(
    tmp_path, small_blocks, monkeypatch, seed
):
    rng = random.Random(seed)
    monkeypatch.setattr("lexisflow.ingest.formats.opened._ROWS_PER_BATCH", 60)
    monkeypatch.setattr("lexisflow.ingest.formats.decoding.BLOCK_BYTES", 1024)
    content, source = text_of(rng), {"date": "date", "code": "code", "amount": "n"}
    source |= rng.choice([{"id": "id"}, {"id": "id"}, {"id": "id", "leading_zeros": "drop"}, {}])
    source |= {"bad_rows": rng.choice(["stop", "set_aside", "set_aside"])}
    source |= {"codes": rng.choice([(), [["A"]]])}

    def outcome():
        try:
            read = read_text(tmp_path, content, **source)
        except LexisflowError as error:
            return str(error)
        return read.frame.rows(), [{**s, "ids": s["ids"]["padded_to"]} for s in read.summaries]

    expected = outcome()
    monkeypatch.setattr("lexisflow.ingest.formats.csv._LARGE_BYTES", 0)
    assert outcome() == expected


def test_a_column_is_read_in_the_quickest_way_that_its_values_fit():
    from lexisflow.ingest.formats.lines import Dialect, Shape

    many = splitting.fields.MOST_DISTINCT + 1
    block = "".join(f'{n:07},{n % 2},{n:06},"k{n}",x\n' for n in range(many)).encode()
    splitter = splitting.Splitter(Shape(Dialect(",", True), 5, False, False, None), range(4), 0)
    assert splitter.add(block, 2) == ([], many)
    (batch,) = splitter.rest()
    assert batch.schema == {
        "0 digits": pl.Int64,
        "1": pl.Enum(["0", "1"]),
        "2 digits": pl.Int64,
        "3": pl.String,
        "line": pl.Int64,
    }
    assert batch.row(13) == (10_000_013, "1", 1_000_013, "k13", 15)
    assert splitter.add(b"1,1,1,1\n", many + 2) == ([], None)
