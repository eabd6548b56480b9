"""The studies in examples/ run as they stand, and agree with counts made in SQL."""

import json
import shutil

import duckdb
import polars as pl
import pytest
from support.reference import reference_folder
from support.studies import CHECKOUT, run_here

EXAMPLES = CHECKOUT / "examples"


def database(folder, encoding="utf-8"):
    """The files of a folder as tables of text, with `day_of()` to read their dates."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    for name in {file.name.split(".")[0].rstrip("0123456789") for file in folder.glob("*.csv*")}:
        files = [str(file) for file in folder.glob(f"{name}[0-9.]*")]
        rows = "FROM read_csv(?, all_varchar = true, encoding = ?)"
        connection.execute(f"CREATE TABLE {name} AS {rows}", [files, encoding])
    connection.sql("CREATE MACRO day_of(text) AS strptime(replace(text, '-', ''), '%Y%m%d')::DATE")
    return connection


def totals(results, table, *states):
    """A table's days of follow-up, and its events."""
    frame = pl.read_csv(results / "tables" / f"{table}.csv")
    days = pytest.approx(frame["person_years"].sum() * 365.25, abs=1e-3)
    return days, *(frame[f"to_{state}"].sum() for state in states)


def followed(results):
    return pl.read_csv(results / "flow.csv")["kept"][-1]


def warnings(results):
    (file,) = results.glob("work/**/warnings.json")
    return json.loads(file.read_text())


# An event happens at noon, so its day counts as a half. No person here has two on one day.
DENMARK = """
WITH diagnoses AS (
    SELECT pnr, day_of(d_inddto) AS day, c_diag AS code, c_diagtype AS kind
    FROM lpr_diag JOIN lpr_adm USING (recnum)
    UNION ALL
    SELECT cpr, day_of(dato_start), diagnosekode, diagnosetype
    FROM diagnoser JOIN kontakter USING (dw_ek_kontakt) WHERE senere_afkraeftet = 'Nej'
), bought AS (
    SELECT pnr, day_of(eksd) AS day FROM lmdb WHERE atc = 'A10BA02'
), entered AS (
    SELECT pnr, min(day) AS entry, (day_of(foed_dato) + INTERVAL 90 YEAR)::DATE AS too_old
    FROM bought JOIN bef USING (pnr)
    WHERE day >= DATE '2016-01-01' AND day >= day_of(foed_dato) + INTERVAL 40 YEAR
        AND NOT EXISTS (
            FROM bought AS earlier
            WHERE earlier.pnr = bought.pnr AND bought.day - earlier.day BETWEEN 1 AND 365)
    GROUP BY pnr, foed_dato
), cohort AS (
    SELECT
        least(DATE '2022-01-01', too_old, day_of(haend_dato) + 1) - entry AS censored,
        day_of(doddato) - entry + 0.5 AS died,
        (SELECT min(day) FROM diagnoses AS d
            WHERE d.pnr = entered.pnr AND kind = 'A' AND code LIKE 'DI21%') - entry + 0.5 AS mi
    FROM entered LEFT JOIN dod USING (pnr)
    LEFT JOIN (FROM vnds WHERE indud_kode = 'U') USING (pnr)
    WHERE entry < too_old AND NOT EXISTS (
        FROM diagnoses AS d WHERE d.pnr = entered.pnr AND kind <> 'H' AND day < entry
            AND (code LIKE 'DE10%' OR code LIKE 'DC50%' AND entry - day <= 1826))
)
SELECT count(*), sum(least(censored, died))::DOUBLE, count(*) FILTER (died < censored),
    sum(greatest(least(censored, died, mi), 0))::DOUBLE,
    count(*) FILTER (mi BETWEEN 0 AND least(censored, died))
FROM cohort
"""


def test_the_danish_example(tmp_path):
    results = run_here(EXAMPLES / "denmark" / "study.yaml", tmp_path)
    actual = followed(results), *totals(results, "mortality", "Dead"), *totals(results, "mi", "MI")
    assert actual == database(EXAMPLES / "denmark" / "data").sql(DENMARK).fetchall()[0]
    assert not warnings(results)


SWEDEN = """
WITH RECURSIVE died AS (
    SELECT lopnr, day_of(regexp_replace(DODSDAT, '00$', '15')) AS died FROM dors
), days AS (
    SELECT DISTINCT lopnr, day::DATE AS day, died
    FROM range(DATE '2016-01-01', DATE '2020-01-01', INTERVAL 1 DAY) AS calendar(day),
        population JOIN folkbokforing USING (lopnr) LEFT JOIN died USING (lopnr)
    WHERE day >= day_of(FromDatum) AND day >= day_of(FodelseArMan || '15') + INTERVAL 65 YEAR
        AND day <= least(day_of(TomDatum), died, DATE '2019-12-31')
), records AS (
    SELECT lopnr, day_of(INDATUMA) AS day FROM par_sv
    WHERE regexp_matches(concat(HDIA, DIA1, DIA2, DIA3), 'S[457]2')
), fractures AS (
    SELECT lopnr, min(day) AS day FROM records GROUP BY lopnr
    UNION
    SELECT lopnr, min(records.day) FROM fractures JOIN records USING (lopnr)
    WHERE records.day > fractures.day + 90 GROUP BY lopnr
)
SELECT count(DISTINCT lopnr), (count(*) - count(*) FILTER (day = died) / 2)::DOUBLE,
    count(*) FILTER (day = died), (SELECT count(*) FROM days JOIN fractures USING (lopnr, day))
FROM days
"""


def test_the_swedish_example(tmp_path):
    results = run_here(EXAMPLES / "sweden" / "study.yaml", tmp_path)
    files = database(EXAMPLES / "sweden" / "data", encoding="latin-1")
    actual = followed(results), *totals(results, "fractures", "Dead", "Fracture")
    assert actual == files.sql(SWEDEN).fetchall()[0]
    quality = pl.read_csv(results / "quality.csv").filter(
        what="purchases cancelled by a correction"
    )
    assert (quality["count"].item(),) == files.sql(
        "SELECT countif(ANTAL = '-1') FROM lmed"
    ).fetchall()[0]
    assert not warnings(results)


OMOP = """
WITH periods AS (
    SELECT person_id, day_of(observation_period_start_date) AS first,
        day_of(observation_period_end_date) AS last, day_of(death_date) AS died
    FROM observation_period JOIN person USING (person_id) LEFT JOIN death USING (person_id)
)
SELECT count(DISTINCT person_id),
    sum(least(last - first + 1, died - first + 0.5))::DOUBLE,
    count(*) FILTER (died <= last)
FROM periods WHERE died IS NULL OR died >= first
"""


@pytest.mark.parametrize("data", ["own", "cdm54"])
def test_the_omop_example(tmp_path, data):
    folder = EXAMPLES / "omop"
    if data == "cdm54":
        folder = shutil.copytree(reference_folder() / "omop" / "cdm54", tmp_path / "cdm54")
        folder.chmod(0o755)
        shutil.copy(EXAMPLES / "omop" / "study.yaml", folder)
    results = run_here(folder / "study.yaml", tmp_path / "results")
    actual = followed(results), *totals(results, "mortality", "Dead")
    assert actual == database(folder).sql(OMOP).fetchall()[0]
    assert not warnings(results)
