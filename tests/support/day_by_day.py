"""Tables by going through each person's days one at a time, with no array and no kernel.

Times are days since 1970. Durations must be whole days, and code lists plain prefixes.
"""

import datetime as dt
from collections import Counter, defaultdict
from itertools import pairwise
from statistics import mean

YEAR = 365.25
#: All dates of the register, and all follow-up, must lie between these.
FIRST, LAST = dt.date(2003, 12, 1), dt.date(2004, 6, 30)


def number(date):
    date = dt.date.fromisoformat(date) if isinstance(date, str) else date
    return None if date is None else (date - dt.date(1970, 1, 1)).days


def days(duration, otherwise=0):
    if duration in (None, "unlimited"):
        return otherwise if duration is None else 10**6
    return int(duration.split()[0])


def listed(value):
    return value if isinstance(value, list) else [] if value is None else [value]


def _netted(rows, apart):
    kept = []
    for code in {row["code"] for row in rows}:
        own = [row for row in rows if row["code"] == code]
        left = {}
        for day in sorted({row["day"] for row in own}):
            balance = sum(row["amount"] for row in own if row["day"] == day)
            earlier = sorted(left, reverse=True)
            for other in [d for d in earlier if left[d] >= -balance][:1] or earlier:
                taken = min(left[other], max(-balance, 0))
                left[other] -= taken
                balance += taken
            left[day] = max(balance, 0)
        bought = [row for row in own if row["amount"] > 0]
        for row in sorted(bought, key=lambda row: -row["amount"]):
            share = left[row["day"]] / sum(r["amount"] for r in bought if r["day"] == row["day"])
            if apart:
                share = min(left[row["day"]] / row["amount"], 1)
                left[row["day"]] -= share * row["amount"]
            if share:
                kept.append({**row, "amount": row["amount"] * share, "share": share})
    return kept


def cupboard(drug, bought, away, window):
    """Use up purchases (day, days of supply, amount) day by day, but not on the days `away`.

    Returns the covered days, and the amount used on each day. A pack's amount is spread evenly
    over the days on which it is used; one that is never used counts on the day it is put away.
    """
    packs = []
    for day, supply, amount in sorted(bought):
        if packs and packs[-1]["day"] == day and not drug.get("concurrent"):
            packs[-1]["left"] += 0 if drug["method"] == "fixed" else supply
            packs[-1]["amount"] += amount
        else:
            packs.append({"day": day, "left": supply, "amount": amount, "waited": 0, "used": []})
    for pack in packs:
        assert abs(pack["left"] - round(pack["left"])) < 1e-9
        pack["left"] = pack["supply"] = round(pack["left"])
    waiting, opened, covered, dose = [], [], [], Counter()
    for day in window:
        waiting += [pack for pack in packs if pack["day"] == day]
        if drug.get("concurrent"):
            opened, waiting = opened + waiting, []
        while waiting and (
            not opened
            or opened[0]["left"] <= 0
            or waiting[0]["waited"] >= days(drug.get("stockpile"))
        ):
            for old in opened:
                if drug.get("discard_leftover"):
                    old["amount"] *= 1 - max(old["left"], 0) / old["supply"]
                dose[day] += 0 if old["used"] else old["amount"]
            opened = [waiting.pop(0)]
        covering = [pack for pack in opened if pack["left"] + days(drug.get("grace")) > 0]
        covered += [day] if covering else []
        if day not in away:
            for pack in covering:
                pack["left"] -= 1
                pack["used"].append(day)
            for pack in waiting:
                pack["waited"] += 1
    for pack in packs:
        for day in pack["used"]:
            dose[day] += pack["amount"] / len(pack["used"])
    return covered, dose


class Life:
    """One person of a study."""

    def __init__(self, study, row, records):
        self.study, self.cohort, self.row, self.records = study, study["cohort"], row, records
        self.exact = study["calendar"] == "exact"
        self.events = study.get("events", {})
        self.occurs = {name: self._occurrences(event) for name, event in self.events.items()}
        self.index = {}
        self.observed = self._observed_days()
        self.entry = self._entry()
        self.use = {name: self._use(drug) for name, drug in study.get("drugs", {}).items()}
        covariates = study.get("covariates", {})
        self.measured = {name: self._measured(given) for name, given in covariates.items()}

    def rows(self, selection):
        found = []
        for source in listed(selection["source"]):
            pick = source if isinstance(source, dict) else {"name": source}
            codes = tuple(pick.get("codes", selection.get("codes", [""])))
            where = {**selection.get("where", {}), **pick.get("where", {})}
            rows = [
                {**row, "day": number(row["date"])}
                for row in self.records[pick["name"]]
                if row["code"].startswith(codes) and all(row[c] == v for c, v in where.items())
            ]
            found += (
                _netted(rows, selection.get("concurrent")) if rows and "amount" in rows[0] else rows
            )
        return found

    def dates(self, lookup):
        found = {day for name in listed(lookup.get("event")) for day in self.occurs[name]}
        selections = [self.study["drugs"][name] for name in listed(lookup.get("drug"))]
        for selection in [*selections, *([lookup] if "source" in lookup else [])]:
            found |= {row["day"] for row in self.rows(selection)}
        return sorted(found)

    def _occurrences(self, event):
        """The days of an event, each with the last day of its washout."""
        if "column" in event:
            return {day: day for day in listed(number(self.row[event["column"]]))}
        counted, washout = {}, days(event.get("washout"))
        for day in self.dates(event):
            if not counted or day > counted[max(counted)]:
                counted[day] = day + washout
            elif event.get("washout_from") == "record":
                counted[max(counted)] = day + washout
        order, nth = list(counted), event.get("nth", 1)
        for i in range(nth - 1, len(order)):
            if order[i] - order[i - nth + 1] <= days(event.get("within"), 10**6):
                return {d: counted[d] for d in order[i : None if "recurrent" in event else i + 1]}
        return {}

    def _observed_days(self):
        """For each day inside a period, the number of days just before it that are so too."""
        window = range(number(FIRST) - 1, number(LAST) + 2)
        if not (periods := self.cohort.get("periods")):
            return dict.fromkeys(window, 10**6)
        inside = set()
        for row in self.records[periods["source"]]:
            end = number(row["end"] or LAST) + (self.exact or row["end"] is None)
            inside |= set(range(number(row["start"]), end))
            if not self.exact and row["start"] == row["end"]:
                inside.add(end - 0.5)
        for before, after in pairwise(sorted(inside)):
            if int(after + 0.5) - int(before + 1) <= days(periods.get("gap")):
                inside |= set(range(int(before + 1), int(after + 0.5)))
        observed = {}
        for day in window:
            if day in inside:
                observed[day] = observed.get(day - 1, -1) + 1
        return observed

    def _birthday(self, age):
        born = self.row["born"]
        if self.exact:
            return number(born.replace(year=born.year + age))
        return number(born) + age * YEAR

    def _time(self, term):
        return number(self.row.get(term, term))

    def _seen_for(self, day):
        plain = [term for term in self.cohort["entry"] if isinstance(term, str)]
        starts = map(self._time, self.cohort.get("observed_from", plain))
        return min(self.observed.get(day, -1), *(day - start for start in starts))

    def _is_resident(self, day):
        return self.observed.get(day, -1) >= days(self.cohort.get("periods", {}).get("run_in"))

    def _entry(self):
        terms = self.cohort["entry"]
        times = [self._time(term) for term in terms if isinstance(term, str)]
        if None in times:
            return None
        if "age" in self.cohort:
            times.append(self._birthday(self.cohort["age"]["from"]))
        for term in (term for term in terms if isinstance(term, dict)):
            dates = self.dates(term)
            if back := days(term.get("look_back")):
                dates = [
                    day
                    for day in dates
                    if day >= max(times) and self._seen_for(day) >= back and self._is_resident(day)
                    if not any(day - back <= other < day for other in dates)
                ]
            if not (dates := dates[term.get("nth", 1) - 1 :]):
                return None
            self.index |= dict.fromkeys(listed(term.get("event")), dates[0])
            times.append(dates[0] + days(term.get("delay")))
        later = (day for day in self.observed if day >= max(times) and self._is_resident(day))
        return next(later, None)

    def _is_in_window(self, history, day):
        last = self.entry - 1
        if history.get("entry_day") or "look_ahead" in history:
            last = self.entry + days(history.get("look_ahead"))
        return self.entry - days(history.get("look_back"), 10**6) <= day <= last

    def _meets(self, asked):
        if "observed" in asked:
            return self._seen_for(self.entry) >= days(asked["observed"])
        if "age" in asked:
            ages = asked["age"]
            return self._birthday(ages["from"]) <= self.entry < self._birthday(ages["to"])
        if asked.keys() == {"where"}:
            return all(self.row[column] == value for column, value in asked["where"].items())
        found = sum(self._is_in_window(asked, day) for day in self.dates(asked))
        return found >= asked.get("at_least", 1)

    def followed_days(self):
        """The days on which the person is followed, unless an event has ended it."""
        if self.entry is None:
            return []
        for criterion in self.cohort.get("criteria", []):
            if self._meets(criterion.get("include") or criterion["exclude"]) != (
                "include" in criterion
            ):
                return []
        exits = []
        for term in self.cohort["exit"]:
            if isinstance(term, str):
                exits += listed(self._time(term))
            elif term.get("at") == "stop":
                covered = {day for name in listed(term["drug"]) for day in self.use[name]}
                stops = sorted(d + 1 for d in covered if d >= self.entry and d + 1 not in covered)
                nth = stops[term.get("nth", 1) - 1 :][:1]
                exits += [day + days(term.get("delay")) - self.exact for day in nth]
            else:
                later = [day for day in self.dates(term) if day >= self.entry]
                exits += [day + days(term.get("delay")) for day in later[:1]]
        end = min(exits) + self.exact
        if "age" in self.cohort:
            end = min(end, self._birthday(self.cohort["age"]["to"]))
        followed = [day for day in range(self.entry, int(end)) if self._is_resident(day)]
        if self.cohort.get("periods", {}).get("re_entry") is False:
            return [day for i, day in enumerate(followed) if day == self.entry + i]
        return followed

    def _use(self, drug):
        """The days on which a drug covers the person."""
        bought = []
        for row in self.rows(drug):
            if drug["method"] == "fixed":
                supply = days(drug["lasts"])
            elif drug["method"] == "supply":
                supply = (row["supply"] or drug["days"]["default"]) * row["share"]
            else:
                supply = row["amount"] / (row["daily"] or drug["per_day"]["default"])
            bought.append((row["day"], supply, row["amount"]))
        away = set()
        for row in self.records[drug["paused_by"]["source"]] if "paused_by" in drug else []:
            away |= set(range(number(row["start"]), number(row["end"] or LAST) + 1))
        covered, _ = cupboard(drug, bought, away, range(number(FIRST), number(LAST) + 1))
        return [day + days(drug.get("lag")) for day in covered]

    def _measured(self, covariate):
        """A covariate's values by day."""
        column = covariate.get("number") or covariate.get("category")
        if column is None:
            return {day: [True] for day in self.dates(covariate)}
        values = defaultdict(list)
        for row in self.rows(covariate):
            if row[column] is not None or covariate.get("keep_missing"):
                values[row["day"]] += listed(row[column])
        return values

    def covariate(self, name, time):
        given, values = self.study["covariates"][name], self.measured[name]
        has_value = "number" in given or "category" in given
        if given.get("time_varying"):
            ago = {day: time - days(given.get("lag")) - day for day in values}
            seen = [day for day in values if 0 <= ago[day] < days(given.get("lasts"), 10**6)]
        else:
            seen = [day for day in values if self._is_in_window(given, day)]
        summary = given.get("summary", "last")
        if not has_value:
            return len(seen) if summary == "count" else bool(seen)
        if seen and summary in ("first", "last"):
            seen = [min(seen) if summary == "first" else max(seen)]
        pooled = [value for day in seen for value in values[day]]
        rule = {"min": min, "max": max}.get(summary, mean if "number" in given else max)
        value = rule(pooled) if pooled else None
        return float(f"{value:.12g}") if isinstance(value, float) else value

    def instants(self, outcome):
        """(instant, name, day, whether it ends follow-up) of each event, in order."""
        by_day, timed = defaultdict(list), []
        for name, event in self.events.items():
            for day in self.occurs[name]:
                is_index = self.index.get(name) == day
                is_new = not is_index and day + self.exact > self.entry
                ends = name in outcome and (is_new or "recurrent" not in event)
                place = 2 if "absorbing" in event else int(ends)
                if is_index:
                    timed.append((day, name, day, ends))
                else:
                    by_day[day].append((place, name))
        for day, tied in by_day.items():
            for j, (place, name) in enumerate(sorted(tied, key=lambda item: item[0])):
                shift = (j + 1) / (len(tied) + 1) if self.exact else 0 if place else j * YEAR / 1e6
                timed.append((day + shift, name, day, place > 0))
        order = list(self.events)
        return sorted(
            timed, key=lambda e: (e[0], "absorbing" in self.events[e[1]], order.index(e[1]))
        )

    def state(self, past, time):
        changes = [
            (name, day) for _, name, day, _ in past if "changes_state" not in self.events[name]
        ]
        if not changes:
            return self.cohort["state"]
        if self.study["history"] == "sequence":
            return "-".join(name for name, _ in changes)
        name, day = changes[-1]
        if time > day + days(self.events[name].get("lasts"), 10**6) + self.exact:
            return self.cohort["state"]
        return self.events[name].get("to", name)

    def value(self, name, past, time):
        """A scale or a grouping at an instant that is no boundary."""
        if name in self.row:
            return self.row[name]
        if name in self.measured:
            return self.covariate(name, time)
        if name == "since_entry":
            return (time - self.entry) / YEAR
        first, _, rest = name.partition("_")
        if first in self.use:
            covered = [day for day in self.use[first] if day < time]
            is_on = int(time) in covered
            return {
                "exposed": is_on,
                "use": "current" if is_on else "former" if covered else "never",
                "time": sum(min(time - day, 1) for day in covered) / YEAR,
                "since_first": (time - covered[0]) / YEAR if covered else None,
                "since_stop": (time - covered[-1] - 1) / YEAR if covered and not is_on else None,
            }[rest]
        own = [event for event in past if event[1] == (rest if first == "since" else first)]
        if first == "since":
            return (time - own[-1][0]) / YEAR if own else None
        if rest == "count":
            return len(own)
        return bool(own) and time < self.occurs[first][own[-1][2]] + self.exact

    def cell(self, table, past, time):
        key = []
        for scale, breaks in table.get("split", {}).items():
            value = self.value(scale, past, time)
            if value is not None and not breaks[0] <= value < breaks[-1]:
                return None
            key.append(None if value is None else max(b for b in breaks if b <= value))
        key += [self.value(name, past, time) for name in table.get("by", [])]
        return (*key, self.state(past, time))

    def add_to(self, table, cells):
        followed = self.followed_days()
        if not followed:
            return
        outcome = listed(table.get("outcome"))
        timed = self.instants(outcome)
        ends_at, ended_by = next(((e[0], e[1]) for e in timed if e[3]), (10**6, None))
        going_on = [event for event in timed if not event[3]]
        if len(outcome) == 1:
            washouts = [self.occurs[e[1]][e[2]] for e in going_on if e[1] in outcome]
            followed = [day for day in followed if day >= max([0, *washouts]) + self.exact]
        # A break on a scale since an event falls at that event's time of day.
        fractions = sorted({0, 1, *(round(event[0] % 1, 9) for event in timed)})
        for day in followed:
            for start, end in pairwise(day + fraction for fraction in fractions):
                middle = (start + end) / 2
                if middle > ends_at:
                    return
                past = [event for event in going_on if event[0] < middle]
                if (cell := self.cell(table, past, middle)) is None:
                    continue
                cells[cell]["person_years"] += (end - start) / YEAR
                then = [event for event in going_on if event[0] < end + 1e-6]
                state = self.state(then, end + 1e-6)
                has_event = any("changes_state" not in self.events[e[1]] for e in then[len(past) :])
                if abs(end - ends_at) < 1e-6:
                    cells[cell][f"to_{ended_by}"] += 1
                elif (has_event or state != cell[-1]) and int(end) in followed:
                    cells[cell][f"to_{state}"] += 1


def lives(study, register):
    """Each person of `register["persons"]`."""
    records = defaultdict(lambda: defaultdict(list))
    for source, frame in register.items():
        for row in frame.to_dicts():
            records[row["id"]][source].append(row)
    return [Life(study, row, records[row["id"]]) for row in register["persons"].to_dicts()]


def expected_tables(study, register):
    tables = {name: defaultdict(Counter) for name in study["tables"]}
    for life in lives(study, register):
        for name, table in study["tables"].items():
            life.add_to(table, tables[name])
    return tables
