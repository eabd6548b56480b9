"""The sections of studies on `busy_register`, each of which uses some features."""


def in_days(*days):
    return [day / 365.25 for day in days]


DEAD = {"column": "died", "absorbing": True}
MI = {
    "source": [
        {"name": "diagnoses", "where": {"kind": "A"}},
        {"name": "contacts", "codes": ["DI21"]},
    ],
    "codes": ["I21"],
}
STROKE = {"source": "diagnoses", "codes": ["I63"]}
FALL = {"source": "diagnoses", "codes": ["W"], "recurrent": True, "washout": "10 days"}
A = {
    "source": "purchases",
    "codes": ["A"],
    "method": "dose",
    "per_day": {"column": "daily", "default": 1},
}
B = {
    "source": "purchases",
    "codes": ["B"],
    "method": "supply",
    "days": {"column": "supply", "default": 3},
}
RESULT = {"source": "tests", "codes": ["H"], "number": "result"}
ANSWER = {"source": "tests", "codes": ["S"], "category": "answer"}
PERIODS = {"source": "periods", "start": "start", "end": "end"}
EVERYDAY = {
    "events": {"Fall": {**FALL, "lasts": "5 days"}, "MI": MI, "Dead": DEAD},
    "drugs": {"a": A, "b": B},
    "covariates": {
        "now": {**RESULT, "time_varying": True},
        "fell": {"event": "Fall", "look_back": "20 days"},
    },
    "tables": {
        "all": {"split": {"since_entry": in_days(0, 10, 200)}, "by": ["a_use", "fell"]},
        "mi": {"outcome": "MI", "split": {"now": [0, 48, 99]}},
        "fall": {"outcome": "Fall"},
    },
}

STUDIES = {
    "time-varying covariates": {
        "events": {"MI": MI, "Dead": DEAD},
        "covariates": {
            "level": {**RESULT, "time_varying": True},
            "recent": {**RESULT, "time_varying": True, "lasts": "15 days", "lag": "5 days"},
            "smoking": {**ANSWER, "time_varying": True, "keep_missing": True},
            "stroke": {**STROKE, "time_varying": True},
            "lately": {**STROKE, "time_varying": True, "lasts": "10 days"},
        },
        "tables": {
            "bands": {"split": {"level": [44, 48, 53, 64]}, "by": ["stroke", "lately"]},
            "levels": {"by": ["recent", "smoking"]},
        },
    },
    "baseline covariates": {
        "events": {"MI": MI, "Dead": DEAD},
        "drugs": {"a": A},
        "covariates": {
            "ever": STROKE,
            "lately": {"event": "MI", "look_back": "10 days", "entry_day": True},
            "bought": {"drug": "a", "summary": "count", "look_back": "25 days"},
            "soon": {**STROKE, "look_ahead": "10 days"},
            "smoking": ANSWER,
            **{how: {**RESULT, "summary": how} for how in ("first", "last", "mean", "min", "max")},
        },
        "tables": {
            "flags": {"split": {"bought": [0, 1, 2, 9]}, "by": ["ever", "lately", "soon"]},
            "values": {"split": {"mean": [0, 48, 99]}, "by": ["first", "last", "min", "max"]},
            "text": {"by": ["smoking"]},
        },
    },
    "recurrent events": {
        "events": {"Fall": FALL, "Dead": DEAD, "MI": {**MI, "recurrent": True}},
        "tables": {
            "counts": {"by": ["Fall_count", "Fall_washout"], "split": {"MI_count": [0, 1, 3]}},
            "gaps": {"split": {"since_Fall": in_days(0, 7, 20, 40)}},
        },
    },
    "states that are left": {
        "events": {
            "Fall": {**FALL, "washout_from": "record", "lasts": "15 days"},
            "Stroke": {**STROKE, "lasts": "5 days"},
            "MI": {**MI, "recurrent": True, "to": "Ill"},
            "Home": {"source": "diagnoses", "codes": ["Z"], "recurrent": True, "to": "Well"},
            "Dead": DEAD,
        },
        "tables": {"all": {"by": ["Fall_washout"]}, "stroke": {"outcome": "Stroke"}},
    },
    "several outcomes": {
        "history": "sequence",
        "events": {
            "Dead": DEAD,
            "MI": MI,
            "Stroke": STROKE,
            "Fall": {**FALL, "changes_state": False},
            "Care": {"source": "diagnoses", "codes": ["Z"], "changes_state": False},
        },
        "tables": {
            "all": {"split": {"since_Care": in_days(0, 10, 200)}, "by": ["Fall_count"]},
            "mi": {"outcome": "MI", "split": {"since_Stroke": in_days(0, 10, 200)}},
            "either": {"outcome": ["Stroke", "MI", "Dead"]},
            "fall": {"outcome": "Fall", "by": ["Fall_count"]},
            "care": {"outcome": ["Care", "Fall"]},
        },
    },
    "n-th records": {
        "history": "sequence",
        "events": {
            "Second": {"source": "diagnoses", "codes": ["W"], "nth": 2, "washout": "5 days"},
            "Close": {"source": "diagnoses", "codes": ["I"], "nth": 2, "within": "10 days"},
            "Bought": {"source": "purchases", "codes": ["A"], "nth": 5, "absorbing": True},
        },
        "tables": {"all": {}},
    },
    "drug options": {
        "events": {"Dead": DEAD},
        "drugs": {
            "a": {**A, "stockpile": "6 days", "grace": "2 days"},
            "b": {**B, "lag": "7 days"},
            "c": {**A, "stockpile": "unlimited", "lag": "3 days"},
            "d": {
                "source": "purchases",
                "method": "fixed",
                "lasts": "7 days",
                "stockpile": "4 days",
            },
        },
        "tables": {
            "a": {"split": {"a_since_stop": in_days(0, 5, 200)}, "by": ["a_use", "d_exposed"]},
            "b": {"split": {"b_since_first": in_days(0, 20, 200)}, "by": ["b_use"]},
            "c": {"split": {"c_time": in_days(0, 9, 30, 200)}, "by": ["c_exposed"]},
        },
    },
    "periods": {**EVERYDAY, "cohort": {"periods": PERIODS}},
    "periods with gaps bridged": {
        **EVERYDAY,
        "cohort": {"periods": {**PERIODS, "gap": "5 days", "run_in": "10 days", "re_entry": False}},
    },
    "new users": {
        **EVERYDAY,
        "cohort": {
            "entry": ["2004-01-11", {"drug": ["a", "b"], "look_back": "10 days"}],
            "exit": ["left", "2004-04-20", {**STROKE, "delay": "5 days"}],
        },
    },
    "new users in periods": {
        **EVERYDAY,
        "cohort": {
            "entry": ["entered", {"drug": "a", "look_back": "5 days"}],
            "observed_from": ["2004-01-06"],
            "periods": {**PERIODS, "run_in": "9 days"},
        },
    },
    "entry at an event": {**EVERYDAY, "cohort": {"entry": ["entered", {"event": "Fall"}]}},
    "entry after a record": {
        **EVERYDAY,
        "cohort": {"entry": [{"source": "diagnoses", "nth": 2, "delay": "5 days"}]},
    },
    "ages and criteria": {
        **EVERYDAY,
        "cohort": {
            "age": {"from": 60, "to": 64},
            "observed_from": ["2004-01-01"],
            "criteria": [
                {"name": "Women", "include": {"where": {"sex": "F"}}},
                {"name": "Stroke", "exclude": {**STROKE, "look_back": "10 days"}},
                {"name": "Users", "exclude": {"drug": "a", "at_least": 3, "entry_day": True}},
                {"name": "Seen", "include": {"observed": "10 days"}},
            ],
        },
    },
    "age at entry": {
        **EVERYDAY,
        "cohort": {"criteria": [{"name": "Age", "include": {"age": {"from": 60, "to": 64}}}]},
    },
    "concurrent purchases": {
        "events": {"Dead": DEAD},
        "drugs": {
            "a": {**A, "concurrent": True},
            "b": {**B, "concurrent": True, "grace": "2 days", "lag": "3 days"},
        },
        "tables": {
            "a": {"split": {"a_since_stop": in_days(0, 5, 200)}, "by": ["a_use"]},
            "b": {"split": {"b_time": in_days(0, 9, 30, 200)}, "by": ["b_exposed"]},
        },
    },
    "exit when coverage stops": {
        **EVERYDAY,
        "cohort": {
            "entry": ["entered", {"drug": "a"}],
            "exit": ["left", "2004-04-20", {"drug": ["a", "b"], "at": "stop"}],
        },
    },
    "exit some time after the second stop": {
        **EVERYDAY,
        "cohort": {
            "exit": ["2004-04-20", {"drug": "a", "at": "stop", "nth": 2, "delay": "4 days"}]
        },
    },
}

#: A study for the exact calendar alone. The periods serve as stays.
PAUSED = {
    "cohort": {"exit": ["left", "2004-04-20", {"drug": "a", "at": "stop", "nth": 2}]},
    "events": {"Dead": DEAD},
    "drugs": {
        name: {**drug, "paused_by": PERIODS}
        for name, drug in {
            "a": {**A, "stockpile": "6 days", "grace": "2 days"},
            "b": {**B, "lag": "7 days"},
            "c": {**A, "concurrent": True},
            "d": {"source": "purchases", "codes": ["B"], "method": "fixed", "lasts": "4 days"},
        }.items()
    },
    "tables": {
        "a": {"split": {"a_since_stop": in_days(0, 5, 200)}, "by": ["a_use", "d_exposed"]},
        "b": {"split": {"b_since_first": in_days(0, 20, 200)}, "by": ["b_use"]},
        "c": {"split": {"c_time": in_days(0, 9, 30, 200)}, "by": ["c_exposed"]},
    },
}
