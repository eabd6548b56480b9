"""Small generated registers, crowded with ties and boundaries."""

import datetime as dt

import numpy as np
import polars as pl

_FIRST = dt.date(2003, 1, 1)


def awkward_register(seed, persons=40):
    """Persons, diagnoses and purchases whose dates come from a few days, so that many coincide."""
    rng = np.random.default_rng(seed)
    days = [_FIRST + dt.timedelta(int(day)) for day in rng.integers(0, 2200, 14)]
    days += [dt.date(2004, 2, 29), dt.date(2005, 3, 1), dt.date(2006, 1, 1), dt.date(2006, 12, 31)]
    births = [dt.date(1944, 2, 29), dt.date(1945, 1, 1), dt.date(1944, 12, 31), dt.date(1943, 3, 1)]

    def dates(count, missing=0.0):
        drawn = [days[index] for index in rng.integers(0, len(days), count)]
        return pl.Series([None if rng.random() < missing else day for day in drawn], dtype=pl.Date)

    def records(count, codes):
        return {
            "id": rng.integers(0, persons + 2, count),
            "date": dates(count),
            "code": rng.choice(codes, count),
        }

    return {
        "persons": pl.DataFrame(
            {
                "id": range(persons),
                "sex": rng.choice(["F", "M"], persons),
                "born": [
                    births[i % 4] + dt.timedelta(int(i % 3 * rng.integers(400)))
                    for i in range(persons)
                ],
                "entered": dates(persons, 0.05),
                "left": dates(persons, 0.7),
                "died": dates(persons, 0.5),
            }
        ),
        "diagnoses": pl.DataFrame(records(2 * persons, ["I21", "I210", "I63", "J18"])),
        "purchases": pl.DataFrame(
            {
                **records(9 * persons, ["A1", "B1", "C1"]),
                "amount": rng.choice([10, 30.5, 100, 365], 9 * persons),
            }
        ),
    }


def awkward_study(calendar="exact", history="sequence"):
    """A study on `awkward_register` that uses every scale."""
    linked = {"id": "id", "date": "date", "code": "code"}
    return {
        "calendar": calendar,
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "diagnoses": {"path": "diagnoses.csv", **linked},
            "purchases": {"path": "purchases.csv", **linked, "amount": "amount"},
        },
        "cohort": {
            "source": "persons",
            "birth": "born",
            "entry": ["entered", "2004-01-01"],
            "exit": ["left", "2008-12-31"],
            "state": "Well",
            "covariates": ["sex"],
        },
        "events": {
            "Stroke": {"source": "diagnoses", "codes": ["I63"]},
            "Dead": {"column": "died", "absorbing": True},
            "MI": {"source": "diagnoses", "codes": ["I21"]},
        },
        "history": history,
        "drugs": {
            "a": {
                "source": "purchases",
                "codes": ["A"],
                "method": "dose",
                "per_day": 0.5,
                "grace": "7 days",
            },
            "b": {"source": "purchases", "codes": ["B"], "method": "fixed", "lasts": "200 days"},
            "c": {
                "source": "purchases",
                "codes": ["C"],
                "method": "extrapolate",
                "lasts": "30 days",
                "grace": "5 days",
            },
        },
        "tables": {
            "all": {},
            "triangles": {
                "split": {
                    "age": [59, 60, 60.5, 61, 62, 63.25, 64],
                    "period": [2004, 2005, 2005.5, 2006, 2007, 2008],
                    "cohort": [1943, 1944, 1944.5, 1945, 1947],
                },
                "by": ["sex"],
            },
            "clocks": {"split": {"since_entry": [0, 1, 2.5, 9], "since_MI": [0, 0.5, 2]}},
            "use": {
                "split": {"a_dose": [0, 100, 130.5, 400, 9999], "b_time": [0, 0.25, 1, 99]},
                "by": ["a_exposed", "c_exposed"],
            },
            "history": {
                "split": {"c_since_first": [0, 1, 3], "c_dose": [10, 100, 9999]},
                "by": ["b_exposed"],
            },
        },
    }


def busy_register(seed, persons=24):
    """Four crowded months of 2004, with residence periods, measurements and corrections."""
    rng = np.random.default_rng(seed)

    def dates(count, low=0, high=120, missing=0.0):
        # Most fall on every fifth day, so that they tie and meet the ends of windows.
        drawn = rng.integers(low // 5, high // 5, count) * 5 + (rng.random(count) < 0.25)
        days = [dt.date(2004, 1, 1) + dt.timedelta(int(day)) for day in drawn]
        return pl.Series([None if rng.random() < missing else day for day in days], dtype=pl.Date)

    def draw(count, *values):
        return [values[index] for index in rng.integers(0, len(values), count)]

    def records(each, *codes, **columns):
        count = each * persons
        ids, codes = rng.integers(0, persons + 1, count), draw(count, *codes)
        drawn = {name: draw(count, *values) for name, values in columns.items()}
        return pl.DataFrame({"id": ids, "date": dates(count), "code": codes, **drawn})

    # Every amount, and whatever netting leaves of it, lasts a whole number of days.
    purchases = records(12, "A1", "A2", "B1", amount=(8, 8, 16, 16, 16, -8, -16))
    purchases = purchases.with_columns(
        daily=pl.when(pl.col("code") == "A1").then(2),
        supply=pl.when(pl.col("code") == "B1").then(pl.col("amount") // 2),
    )
    starts = dates(3 * persons, -20, 110)
    lengths = pl.Series(draw(3 * persons, -3, 0, 4, 9, 10, 24, 39, 40, None))
    ends = (starts.cast(int) + lengths).cast(pl.Date)
    years = draw(persons, 1940, 1942, 1944)
    return {
        "persons": pl.DataFrame(
            {
                "id": range(persons),
                "sex": draw(persons, "F", "F", "M"),
                "born": [day.replace(year=y) for day, y in zip(dates(persons), years, strict=True)],
                "entered": dates(persons, 0, 50, 0.04),
                "left": dates(persons, 40, missing=0.7),
                "died": dates(persons, 20, missing=0.6),
            }
        ),
        "diagnoses": records(9, "I21", "I63", "W01", "W19", "Z51", kind="AAB"),
        "contacts": records(2, "DI21", "DW01"),
        "purchases": purchases,
        "tests": records(6, "H", "S", result=(40.0, 48.0, 53.0, 64.0, None), answer=(*"xyz", None)),
        "periods": pl.DataFrame(
            {"id": rng.integers(0, persons, 3 * persons), "start": starts, "end": ends}
        ),
    }


def busy_study(calendar, cohort=None, **sections):
    """A study on `busy_register`, with these keys of `cohort` and these sections."""
    linked = {"id": "id", "date": "date", "code": "code"}
    sources = {
        name: {"path": f"{name}.csv", **linked} for name in ("diagnoses", "contacts", "tests")
    }
    sources["purchases"] = {"path": "purchases.csv", **linked, "amount": "amount"}
    sources |= {name: {"path": f"{name}.csv", "id": "id"} for name in ("persons", "periods")}
    return {
        "calendar": calendar,
        "sources": sources,
        "cohort": {
            "source": "persons",
            "birth": "born",
            "entry": ["entered"],
            "exit": ["left", "2004-04-20"],
            "state": "Well",
            "covariates": ["sex"],
            **(cohort or {}),
        },
        "history": "last",
        **sections,
    }
