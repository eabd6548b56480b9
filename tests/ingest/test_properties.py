"""Generated files and studies give the right result or a plain message, never a traceback."""

import copy
import csv
import datetime as dt
import io
import os
import random
from contextlib import suppress

import polars as pl
import pytest
import yaml
from support.reading import read_source, read_text
from support.studies import REGISTER, write_study

from lexisflow import LexisflowError
from lexisflow.pipeline.checking import check_files
from lexisflow.study import load_study, parse_study
from lexisflow.study.loading import parse_yaml

#: Raise this to search further.
ROUNDS = int(os.environ.get("LEXISFLOW_ROUNDS", 1))
ROLES = {"id": "pnr", "date": "day", "code": "atc", "amount": "ddd"}
SPELLINGS = ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y", "%Y-%m-%d 10:11"]
NOTES = [None, "Køge", "a, b; c|d", 'the "old" one', "two\nlines", "x^", "1,5"]


def records(rng):
    width = rng.choice([4, 18])
    return [
        {
            "pnr": f"{number * 7:0{width}}",
            "day": dt.date(1920, 1, 1) + dt.timedelta(rng.randrange(36_000)),
            "atc": rng.choice(["A10BA02", "I210", "0250", None]),
            "ddd": rng.choice([None, 28.0, 0.5, -3.0, 1234.0, 1.125, 1234567.25]),
            "note": rng.choice(NOTES[: rng.choice([2, len(NOTES)])]),
        }
        for number in range(rng.choice([1, 3, 40]))
    ]


def delivered(rng, rows):
    """The records as some system might write them, and the keys that state its spellings."""
    spelling, missing = rng.choice(SPELLINGS), rng.choice(["", "NA", ".", "NULL"])
    is_comma, thousands, pad = rng.random() < 0.5, rng.choice(["", ","]), rng.choice(["", "", " "])

    def cell(value):
        if isinstance(value, float):
            text = format(value, thousands).removesuffix(".0")
            return text.translate(str.maketrans(".,", ",.")) if is_comma else text
        return value.strftime(spelling) if isinstance(value, dt.date) else value or missing

    names = rng.sample(list(rows[0]), 5)
    end, buffer = rng.choice(["\n", "\r\n", "\r"]), io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(buffer, delimiter=rng.choice(",;\t|"), quoting=quoting)
    header = [rng.choice([name, name.upper()]) for name in names]
    writer.writerows([["Extract"], [], header][rng.choice([0, 2]) :])
    for row in rows:
        writer.writerow([pad + cell(row[name]) + pad for name in names])
        if rng.random() < 0.05:
            writer.writerow(rng.choice([[], [""] * 5, header]))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    keys = {"dates": "MM/DD/YYYY" if spelling.startswith("%m") else "DD/MM/YYYY"}
    keys["decimal"] = "comma" if is_comma else "point"
    return buffer.getvalue().replace("\r\n", end).encode(encoding), keys


def read_records(folder, content, **keys):
    frame = read_text(folder, content, {"note": "text"}, **ROLES, **keys).frame
    return frame.rename(ROLES).to_dicts()


@pytest.mark.parametrize("seed", range(4 * ROUNDS))
def test_any_delivery_reads_to_its_records(tmp_path, small_blocks, seed):
    rng = random.Random(seed)
    for _ in range(12):
        rows = records(rng)
        content, keys = delivered(rng, rows)
        try:
            read = read_records(tmp_path, content)
        except LexisflowError as error:
            assert "be told apart" in str(error) or "decimals or thousands" in str(error)
            read = None
        # Alone in a comma-separated file, 1.234 is taken to have a decimal point.
        if read is None or any(row["ddd"] == 1.234 for row in read):
            read = read_records(tmp_path, content, **keys)
        assert read == rows


def damaged(rng, content, signs):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 3])):
        at = rng.randrange(len(content))
        content[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(signs)
    return bytes(content)


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_damaged_lines_are_refused_or_read_as_the_csv_module_reads_them(tmp_path, seed):
    rng, header = random.Random(seed), b"a,b,c,d\n"
    for _ in range(40):
        cells = rng.choice([["x", "yy", ""], ["x", '"y"', '""'], ["x", '"y,z"', '"q""q"']])
        body = "".join(",".join(rng.choices(cells, k=4)) + "\n" for _ in range(5))
        body = damaged(rng, body.encode(), [b"", b",", b'"', b"\n", b'""', b"z"])
        wanted = rng.sample("abcd", rng.choice([1, 2, 4]))
        with suppress(LexisflowError):
            read = read_text(tmp_path, header + body, dict.fromkeys(wanted, "text"))
            # Not strict, since "y"z does no harm in a column that is not read.
            peer = csv.reader(io.StringIO(body.decode()))
            rows = [[cell.strip() for cell in row] for row in peer if "".join(row).strip()]
            assert all(len(row) == 4 or row[4:] == [""] for row in rows), body
            expected = [tuple(row["abcd".index(name)] or None for name in wanted) for row in rows]
            assert read.frame.rows() == expected, body


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_a_damaged_file_of_any_format_never_shows_a_person(tmp_path, seed):
    rng, outcomes = random.Random(seed), set()
    frame = pl.DataFrame(records(random.Random(5))[:1] * 9).with_columns(pnr=pl.lit("7654321"))
    originals = [frame.write_csv().encode()] * 4
    for write in (frame.write_parquet, frame.write_excel):
        write(buffer := io.BytesIO())
        originals.append(buffer.getvalue())
    signs = [b"", b"\0", b"\xff", b"\xe6", b",", b'"', b"\n", b"\r", b"9", b"-", b".", b"e", b" "]
    for _ in range(40):
        content = damaged(rng, rng.choice(originals), signs)
        try:
            read_records(tmp_path, content, bad_rows=rng.choice(["stop", "set_aside"]))
            outcomes.add("read")
        except LexisflowError as error:
            assert "file.csv" in str(error)
            assert "654321" not in str(error) and str(frame["day"][0]) not in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("calendar", ["exact", "epi"])
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_every_row_of_odd_values_is_either_read_or_counted(tmp_path, seed, calendar):
    rng = random.Random(seed)
    parts = ["2010", "03", "15", "0", "99", "9999", "-", "/", " ", "e", "+", "MAR", ":", "²", "٣"]
    values = ["".join(rng.choices(parts, k=rng.randint(1, 6))) for _ in range(400)]
    lines = [f"{n};{value}" for n, value in enumerate([*values, *["20100315"] * 500])]
    (tmp_path / "a.csv").write_text("n;x\n" + "\n".join(lines), encoding="utf-8")
    kinds = [("id", None), ("code", None), ("number", None), ("date", "DD/MM/YYYY")]
    for kind, dates in [*kinds, ("date", "YYYYMMDD"), ("date", "unix"), ("date", None)]:
        source = {"path": "a.csv", "id": "n", "bad_rows": "set_aside", "dates": dates}
        try:
            read = read_source(tmp_path, source, None, calendar, x=kind)
        except LexisflowError as error:
            assert dates is None and "columns.x.dates" in str(error)
        else:
            assert read.frame.height + read.count("set aside") == len(lines)


ODD = [None, "", "x", "0", "-1", "1e999", "nan", "*", "a..b", "\0", "pnr", "persons"]
ODD += ["2010-02-30", "9" * 5000, [], {}, [[]], [None], {"x": "y"}, ["x", "x"], "true", "sas"]
KEYS = ["where", "compute", "join", "columns", "header", "header_line", "encoding", "delimiter"]
KEYS += ["format", "missing", "dates", "placeholders", "sheet", "code", "amount", "is", "by"]


def places(content):
    for key in list(content) if isinstance(content, dict) else range(len(content)):
        yield content, key
        if isinstance(content[key], dict | list):
            yield from places(content[key])


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_a_changed_study_is_valid_or_gets_a_plain_message(tmp_path, seed):
    rng, outcomes = random.Random(seed), set()
    study = parse_yaml((REGISTER / "study.yaml").read_text(), "")
    study["sources"]["purchases"] |= {
        "amount": "twice",
        "compute": {"twice": "2 * ddd"},
        "where": {"sex": ["M"], "ddd": {"above": "0"}},
        "join": {"source": "persons", "by": "pnr", "columns": {"sex": "sex"}},
        "columns": {"ddd": {"decimal": "point"}},
    }
    files = {
        name: "".join((REGISTER / f"{name}.csv").read_text().splitlines(keepends=True)[:3])
        for name in study["sources"]
    }
    file = write_study(tmp_path, study, **files)
    for _ in range(60):
        changed = copy.deepcopy(study)
        holder, key = rng.choice(list(places(rng.choice([changed, changed["sources"]]))))
        if isinstance(holder, dict) and rng.random() < 0.3:
            key = rng.choice(KEYS)
        holder[key] = rng.choice(ODD)
        content = yaml.safe_dump(changed).encode()
        if rng.random() < 0.25:
            signs = [sign.encode() for sign in ["", *"[]{}:,&*!|>'\"%@#?-\t\n\\", "<<: ", "? "]]
            content = damaged(rng, yaml.safe_dump(study).encode(), signs)
        file.write_bytes(content)
        try:
            loaded = load_study(file)
            assert parse_study(loaded.model_dump()).model_dump() == loaded.model_dump()
            assert check_files(loaded, tmp_path)
            outcomes.add("valid")
        except LexisflowError as error:
            # A blank line only sets a sentence off from the lines of the study that it is about.
            shown = str(error).split("\n\n")[1::2]
            assert all(" | " in part for part in shown) and "pydantic" not in str(error), error
            outcomes.add("refused")
    assert "refused" in outcomes
