"""The methods text says what the study does, and leaves no setting out."""

import pytest
import yaml

from lexisflow.report.methods import cohort_methods, table_methods
from lexisflow.study import parse_study
from lexisflow.study.sections.cohort import Cohort, Moment, Requirement, Residence
from lexisflow.study.sections.covariates import Covariate
from lexisflow.study.sections.drugs import Drug
from lexisflow.study.sections.events import Event
from lexisflow.study.sections.tables import Table

BASE = """
sources:
  persons: {path: p.csv, id: id}
  visits: {path: v.csv, id: id, date: date, code: code}
  sales: {path: s.csv, id: id, date: date, code: atc, amount: n, where: {paid: Y}}
cohort: {source: persons, birth: born, entry: entered, exit: 2020-12-31}
history: last
events: {MI: {source: visits}, Fall: {source: visits, recurrent: true, washout: 9 days}}
drugs: {a: {source: sales, method: fixed, lasts: 9 days}}
tables: {}
covariates: {}
"""
#: For each kind of section: keys, and a part of the text that they give.
CASES = {
    Event: {
        "source: visits, codes: ['162', '163']": "E occurred on the first day with a record in "
        "“visits” with a code that started with 162 or 163.",
        "source: visits, codes: {prefixes: [I21.x, I60-I64], exact: [G45, G46], exclude: I62}": (
            "with a code that started with I21 or any of I60 to I64, or was G45 or G46 (other "
            "than one that started with I62)."
        ),
        "source: visits, codes: {exclude: Z}": "any code (other than one that started with Z)",
        "source: visits, codes: [A, B, C, D, E, F, G, H, I]": "G or 2 more (listed in provenance",
        "source: [visits, {name: sales, codes: B, date: sent, where: {n: {above: 2}}}], codes: A": (
            "in “visits” with a code that started with A, or in “sales” (dated by “sent”) with a "
            "code that started with B where n was above 2."
        ),
        "source: visits, where: {type: [A, B], ward: {not: [X, Y]}, out: {below: 2020-01-01}}": (
            "where type was A or B and ward was missing or other than X and Y and out was before "
            "2020-01-01."
        ),
        "column: died, where: {cause: {starts_with: I}}, absorbing: true": "E occurred on the date "
        "in the column “died” where cause started with I. It ended follow-up, and persons "
        "who had it",
        "source: visits, nth: 2, recurrent: true": "on the second day with a record in “visits”, "
        "and again on each later such day.",
        "source: visits, nth: 3, within: 1 year": "last of the first 3 days to lie within 1 year",
        "source: visits, recurrent: true, washout: 7 days, washout_from: record": "each day with a "
        "record in “visits”. A record up to 7 days after the previous record did not count.",
        "source: visits, to: Ill, lasts: 5 days": "It led to the state Ill. After 5 days with no "
        "further change of state, the person returned to Alive.",
        "source: visits, changes_state: false": "It did not change a person's state.",
    },
    Drug: {
        "source: sales, codes: C10, where: {form: T}, method: dose, per_day: 1.5, grace: 9 days": (
            "started with C10 where form was T. Negative amounts were netted against the "
            "purchases that they corrected. Purchases on one day were added up. A purchase "
            "covered the time that its amount lasted at 1.5 a day, plus a grace period of 9 days. "
            "A new purchase replaced what was left of the one before."
        ),
        "source: visits, method: supply, days: {column: d, default: 30}, concurrent: true": (
            "in “visits”. A purchase covered the days of supply in “d” (30 if missing or not "
            "positive). Each purchase covered its own days"
        ),
        "source: sales, method: fixed, lasts: 1 year, stockpile: 9 days, discard_leftover: true": (
            "counted as one. A purchase covered 1 year. A purchase was opened when the one before "
            "ran out, but at most 9 days after it was bought. What was left"
        ),
        "source: sales, method: extrapolate, lasts: 30 days": "first purchase covered the time "
        "until the second, and an only purchase covered 30 days.",
        "source: sales, method: extrapolate, lasts: 30 days, first_purchase: lasts, lag: 1 year": (
            "first purchase covered 30 days. Exposure was lagged by 1 year."
        ),
        "source: sales, method: supply, days: d, paused_by: {source: visits, start: s, end: e}": (
            "During stays in “visits”, from “s” to “e” inclusive, no supply was used"
        ),
    },
    Covariate: {
        "source: visits, comorbidity: charlson_2011, look_back: 5 years": "E was Charlson's "
        "comorbidity index: the sum of the weights of the conditions of which, in the 5 years "
        "before the day of entry, the person had a record in “visits”. The ICD-10 codes were "
        "those of Quan et al. (Med Care 2005;43:1130), and the weights those of Quan et al. "
        "(Am J",
        "number: bmi": "E was the column “bmi” of “persons”.",
        "event: MI, look_back: 1 year, entry_day: true": "whether, in the 1 year before the day of "
        "entry or on that day, the person had a recorded MI.",
        "drug: a, summary: count, look_ahead: 9 days": "the number of days on which, at any time "
        "before the day of entry, on that day or up to 9 days after it, the person had a "
        "purchase",
        "source: visits, codes: H, where: {lab: L}, number: v, summary: max": "the highest v, at "
        "any time before the day of entry, of a record in “visits” with a code that started "
        "with H where lab was L. Records without a value were passed over.",
        "source: visits, category: v, time_varying: true, lag: 1 day, keep_missing: true": (
            "held from 1 day after its date until the next. Of several values on one day, the "
            "last in sorted order was used. A day whose records had no value gave a missing "
            "value."
        ),
        "source: visits, time_varying: true, lasts: 9 days": "true for 9 days from its date.",
    },
    Cohort: {
        "source: persons, repeated: merge, birth: dob": "drawn from the source “persons”, whose "
        "rows about one person were merged, with dates of birth from the column “dob”.",
        "entry: [a, 2010-01-01], exit: [b, c]": "the latest of the date in the column “a” and "
        "2010-01-01. Those who lacked one of these were left out. Persons were followed at "
        "most until the earliest of the date in the column “b” and the date in the column "
        "“c”.",
        "age: {from: 40, to: 80}": "only while aged at least 40 and under 80.",
        "periods: {source: visits, start: s, end: e}": "Follow-up resumed after a gap.",
        "criteria: [{name: N, include: {observed: 1 year}}], observed_from: 2001-01-01": (
            "included only if they had been observed for at least 1 year at entry (“N”). Time "
            "counted as observed from 2001-01-01. Of “sales”, only rows were used where paid was "
            "Y."
        ),
        "state: Well": "started in the state Well, unless an event before entry had changed it.",
        "covariates: [a1, a2, a3, a4, a5, a6, a7, a8, a9]": "a8 and a9 were columns of “persons”.",
    },
    Moment: {
        "column: left, delay: 1 year": "until 1 year after the date in the column “left”.",
        "source: visits, codes: A, where: {t: B}, nth: 2": "the second day, from entry on, with a "
        "record in “visits” with a code that started with A where t was B.",
        "event: [MI, Fall]": "the first day, from entry on, with a recorded MI or Fall.",
        "drug: a, at: stop": "until the first time after entry that coverage by a ended.",
        "drug: a, look_back: 1 year": "with a purchase of a, after 1 year observed without one.",
    },
    Requirement: {
        "where: {sex: F}": "Persons were excluded where sex was F (“N”).",
        "age: {to: 18}": "excluded if they were aged under 18 at entry",
        "observed: 2 years": "had been observed for at least 2 years at entry",
        "source: visits, codes: C, at_least: 2, look_back: 5 years": "if, on at least 2 days in "
        "the 5 years before the day of entry, they had a record in “visits” with a code that",
        "event: MI, look_back: 0, entry_day: true": "if, on the day of entry, they had a recorded",
        "drug: a, look_ahead: 9 days": "or up to 9 days after it, they had a purchase of a",
    },
    Residence: {
        "source: visits, start: s, end: e, gap: 9 days, run_in: 1 year, re_entry: false": (
            "periods in “visits”, from “s” to “e”. Periods that overlapped or touched, or lay at "
            "most 9 days apart, were joined. Follow-up began no sooner than 1 year into each "
            "period. Follow-up ended at the first gap."
        ),
    },
    Table: {
        "split: {age: {from: 40, to: 90, by: 5}, a_dose: [0, 1234567, .inf]}, by: a_use": (
            "by age (in bands of 5 from 40 to 90), cumulative dose of a (cut at 0 and 1234567, "
            "with no upper limit), use of a and state. Bands include their lower limit only."
        ),
        "outcome: [MI, Fall]": "the first MI or Fall. Persons with MI before entry are left out.",
        "outcome: Fall": "the first Fall. A washout that is running at entry is left out.",
    },
}


def text_of(kind, keys):
    study = yaml.safe_load(BASE)
    sections = {Event: "events", Drug: "drugs", Covariate: "covariates", Table: "tables"}
    if kind in sections:
        study[sections[kind]]["E"] = keys
    elif kind is Moment:
        study["cohort"] |= {"entry": ["entered", keys]} if "look_back" in keys else {"exit": keys}
    elif kind is Requirement:
        study["cohort"]["criteria"] = [{"name": "N", "exclude": keys}]
    else:
        study["cohort"] |= keys if kind is Cohort else {"periods": keys}
    study = parse_study(yaml.load(yaml.safe_dump(study, sort_keys=False), yaml.BaseLoader))
    return table_methods(study, "E") if kind is Table else " ".join(cohort_methods(study))


def keys_of(written):
    return yaml.safe_load(f"{{{written}}}")


@pytest.mark.parametrize(("kind", "written"), [(k, w) for k in CASES for w in CASES[k]])
def test_a_setting_is_told_in_words(kind, written):
    assert CASES[kind][written] in text_of(kind, keys_of(written))


@pytest.mark.parametrize("kind", CASES)
def test_every_key_has_a_case_so_that_a_new_one_gets_its_sentence(kind):
    told = {key for written in CASES[kind] for key in keys_of(written)}
    assert told == set(kind.model_fields) - {"warn_if_death"}
