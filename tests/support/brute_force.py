"""Tables from the definitions, person by person in exact fractions of days, with no kernel."""

import datetime as dt
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise
from math import floor

import pytest

YEAR = Fraction(1461, 4)


def day(date):
    date = dt.date.fromisoformat(date) if isinstance(date, str) else date
    return Fraction((date - dt.date(1970, 1, 1)).days)


def _anniversary(date, years):
    def whole(count):
        try:
            return day(date.replace(year=date.year + count))
        except ValueError:
            return day(dt.date(date.year + count, 3, 1))

    low = floor(years)
    return whole(low) + (years - low) * (whole(low + 1) - whole(low))


def _supplies(drug, purchases):
    """(start, end, amount) of each day's purchases."""
    amounts = Counter()
    for row in purchases:
        if row["code"].startswith(tuple(drug["codes"])):
            amounts[day(row["date"])] += Fraction(row["amount"])
    times = sorted(amounts)
    grace, lasts = (int(drug.get(key, "0 days").split()[0]) for key in ("grace", "lasts"))
    for i, time in enumerate(times):
        if drug["method"] == "dose":
            end = time + amounts[time] / Fraction(drug["per_day"]) + grace
        elif drug["method"] == "fixed":
            end = time + lasts
        elif i:
            end = time + (time - times[i - 1]) * amounts[time] / amounts[times[i - 1]] + grace
        else:
            end = times[1] if len(times) > 1 else time + lasts + grace
        yield time, min([end, *times[i + 1 : i + 2]]), amounts[time]


class Person:
    def __init__(self, study, row, diagnoses, purchases):
        self.study, self.row, self.is_exact = study, row, study["calendar"] == "exact"
        self.supplies = {name: list(_supplies(d, purchases)) for name, d in study["drugs"].items()}
        self._time_events(diagnoses)
        entries, exits = (
            [row.get(x, x) for x in study["cohort"][end]] for end in ("entry", "exit")
        )
        self.entry = max(map(day, entries)) if all(entries) else None
        censored = min(map(day, filter(None, exits))) + self.is_exact
        self.exit = min([censored, *self.absorbing.values()])

    def _time_events(self, diagnoses):
        events, by_day = self.study["events"], defaultdict(list)
        for name in sorted(events, key=lambda name: "absorbing" in events[name]):
            codes = tuple(events[name].get("codes", ()))
            dates = [r["date"] for r in diagnoses if r["code"].startswith(codes)]
            if date := min(dates, default=self.row.get(events[name].get("column"))):
                by_day[day(date)].append(name)
        self.events, self.absorbing = {}, {}
        for start, names in sorted(by_day.items()):
            for j, name in enumerate(names):
                is_absorbing = "absorbing" in events[name]
                shift = 0 if is_absorbing else j * YEAR / 10**6
                time = start + (Fraction(j + 1, len(names) + 1) if self.is_exact else shift)
                (self.absorbing if is_absorbing else self.events)[name] = time

    def state(self, time):
        past = [name for name, when in self.events.items() if when <= time]
        names = {
            "sequence": "-".join(past),
            "set": "+".join(sorted(past)),
            "last": "".join(past[-1:]),
        }
        return names[self.study["history"]] or self.study["cohort"]["state"]

    def _year(self, year):
        if self.is_exact:
            return _anniversary(dt.date(1970, 1, 1), year - 1970)
        return (year - 1970) * YEAR

    def reaches(self, scale, value):
        """The instant at which a scale reaches `value`, or None."""
        born, value = self.row["born"], Fraction(value)
        if scale == "age":
            return _anniversary(born, value) if self.is_exact else day(born) + value * YEAR
        if scale == "period":
            return self._year(value)
        if scale == "cohort":
            return -(10**6) if day(born) >= self._year(value) else None
        name, _, measure = scale.partition("_")
        if "since" in scale:
            origin = self.origin(scale)
            return None if origin is None else origin + value * YEAR
        if not value:
            return -(10**6)
        for start, end, amount in self.supplies[name]:
            gain = amount if measure == "dose" else (end - start) / YEAR
            if value <= gain:
                return start + (end - start) * value / gain
            value -= gain
        return None

    def origin(self, scale):
        name, _, rest = scale.partition("_")
        if name == "since":
            return self.entry if rest == "entry" else self.events.get(rest)
        return self.supplies[name][0][0] if self.supplies[name] else None

    def cell(self, table, time):
        """The cell at an instant, or None outside the breaks."""
        key = []
        for scale, breaks in table.get("split", {}).items():
            if "since" in scale and (self.origin(scale) is None or time < self.origin(scale)):
                key.append(None)
                continue
            passed = [b for b in breaks if (t := self.reaches(scale, b)) is not None and t <= time]
            if len(passed) in (0, len(breaks)):
                return None
            key.append(passed[-1])
        for name in table.get("by", []):
            supplies = self.supplies.get(name.removesuffix("_exposed"), [])
            key.append(self.row.get(name, any(a <= time < b for a, b, _ in supplies)))
        return (*key, self.state(time))

    def add_to(self, table, cells):
        if self.entry is None or self.exit <= self.entry:
            return
        changes = {
            self.reaches(s, b) for s, breaks in table.get("split", {}).items() for b in breaks
        }
        changes |= {t for supplies in self.supplies.values() for s in supplies for t in s[:2]}
        changes |= set(self.events.values())
        inside = sorted(t for t in changes if t is not None and self.entry < t < self.exit)
        for start, end in pairwise([self.entry, *inside, self.exit]):
            if (cell := self.cell(table, (start + end) / 2)) is not None:
                cells[cell]["person_years"] += float((end - start) / YEAR)
                if end in self.absorbing.values():
                    cells[cell][f"to_{min(self.absorbing, key=self.absorbing.get)}"] += 1
                elif end < self.exit and end in self.events.values():
                    cells[cell][f"to_{self.state(end)}"] += 1


def expected_tables(study, register):
    tables = {name: defaultdict(Counter) for name in study["tables"]}
    for row in register["persons"].to_dicts():
        own = (
            register[name].filter(id=row["id"]).to_dicts() for name in ("diagnoses", "purchases")
        )
        person = Person(study, row, *own)
        for name, table in study["tables"].items():
            person.add_to(table, tables[name])
    return tables


def assert_table_is(table, cells):
    """Compare a table with counters of its values by cell."""
    keys = table.columns[: table.columns.index("person_years")]
    actual = {
        tuple(row[key] for key in keys): {c: v for c, v in row.items() if c not in keys and v}
        for row in table.to_dicts()
    }
    assert len(actual) == table.height
    assert actual.keys() == cells.keys()
    for cell, values in cells.items():
        assert actual[cell] == pytest.approx(dict(values), abs=1e-8), cell
