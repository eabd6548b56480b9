"""Comparing treatments: `python benchmarks/comparisons.py [TASK [PERSONS]]...`.

`matching` and `cox` time the library beside R, on 100,000 persons. `national` runs a study of 5
million without a design, with weights, and with risk sets. Without a task, it does all three.
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import yaml
from harness import asked_tasks, best_of, run_r, show
from registers import register
from scipy.special import logit
from study import CHECKOUT, cached, run

import lexisflow as lf

TERMS = "age + male + ill + egfr + year"
#: There is no caliper, since MatchIt 4.5.1 gives the same pairs with one as without.
MATCHIT = f"""
suppressMessages(library(MatchIt))
given <- commandArgs(TRUE)
d <- read.csv(given[1])
cat(system.time(
  m <- matchit(exposed ~ {TERMS}, d, link = "linear.logit", m.order = "largest")
)[["elapsed"]])
answer <- data.frame(logit = m$distance, set = as.integer(m$subclass))
write.csv(answer, given[2], row.names = FALSE, na = "")
"""
#: On a score, MatchIt 4.5.1 often passes over the nearest comparator, but on a matrix of distances
#: it does not. So the pairs are checked in that way, on as many persons as a matrix allows.
MATCHIT_BY_MATRIX = """
suppressMessages(library(MatchIt))
given <- commandArgs(TRUE)
d <- read.csv(given[1])
gaps <- abs(outer(qlogis(d$score[d$exposed == 1]), qlogis(d$score[d$exposed == 0]), "-"))
cat(system.time(m <- matchit(exposed ~ 1, d, distance = gaps, m.order = "data"))[["elapsed"]])
answer <- data.frame(row = seq_len(nrow(d)), set = as.integer(m$subclass))
write.csv(answer, given[2], row.names = FALSE, na = "")
"""
COXPH = """
library(survival)
given <- commandArgs(TRUE)
d <- read.csv(given[1])
cat(system.time(
  fit <- coxph(Surv(years, case) ~ exposed, d, weights = weight, robust = TRUE)
)[["elapsed"]])
write.csv(data.frame(value = coef(fit), error = sqrt(diag(vcov(fit)))), given[2], row.names = FALSE)
"""
RISK_SETS = {
    "exposed": {"drug": "sglt2"},
    "comparator": "not_yet_exposed",
    "follow_up": "on_treatment",
    "max_follow_up": "3 years",
    "match": {
        "exact": ["sex", "age", "heart_failure"],
        "split": {"age": {"from": 20, "to": 120, "by": 2}},
    },
}


def new_users(count: int) -> pl.DataFrame:
    """A third are exposed, and a tenth become cases. Times are whole days, so many are tied."""
    rng = np.random.default_rng(1)
    age, egfr, year = rng.normal(65, 10, count), rng.normal(75, 15, count), rng.uniform(0, 8, count)
    male, ill = rng.random(count) < 0.5, rng.random(count) < 0.2
    risk = 0.03 * (age - 65) + 0.3 * male + ill - 0.01 * (egfr - 75)
    exposed = rng.logistic(size=count) < risk + 0.1 * year - 1.5
    case = rng.exponential(365.25 / (0.04 * np.exp(risk) * 0.6**exposed))
    end = np.minimum(rng.exponential(2000, count), 730)
    flags = {"male": male, "ill": ill, "exposed": exposed, "case": case < end}
    persons = pl.DataFrame(flags).cast(pl.Int32)
    years = np.ceil(np.minimum(case, end)) / 365.25
    return persons.with_columns(age=age, egfr=egfr, year=year, years=years)


def _in_r(script: str, persons: pl.DataFrame) -> tuple[float, pl.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        code, given, answer = (Path(folder, name) for name in ("peer.R", "given", "answer"))
        code.write_text(script)
        persons.write_csv(given)
        return float(run_r(code, given, answer)), pl.read_csv(answer)


def _scored(persons: pl.DataFrame) -> pl.DataFrame:
    fit = lf.comparisons.propensity_scores(persons, TERMS, exposed="exposed")
    return persons.with_columns(fit.scores)


def matching(persons: int = 100_000) -> None:
    def match(data: pl.DataFrame) -> pl.DataFrame:
        return lf.comparisons.match_on_score(_scored(data), exposed="exposed", score="score")

    data = new_users(persons)
    seconds, ours = best_of(lambda: match(data))
    peer_seconds, theirs = _in_r(MATCHIT, data)
    np.testing.assert_allclose(logit(ours["score"]), theirs["logit"], atol=1e-7)
    assert ours["set"].count() == theirs["set"].count()
    some = match(data.head(3_000)).sort("score", descending=True)
    assert _pairs(some) == _pairs(_in_r(MATCHIT_BY_MATRIX, some)[1])
    work = f"Scores and {ours['set'].max():,} matched pairs, {persons:,} persons"
    show(work, "`MatchIt::matchit`", peer_seconds, seconds, 20)


def _pairs(matched: pl.DataFrame) -> list[list[int]]:
    members = matched.with_row_index().drop_nulls("set")
    return sorted(members.group_by("set").agg("index")["index"].to_list())


def cox(persons: int = 100_000) -> None:
    data = _scored(new_users(persons))
    data = data.with_columns(
        lf.comparisons.propensity_weights(data, exposed="exposed", score="score", estimand="ate")
    )

    def fit() -> pl.DataFrame:
        state = pl.when(case=1).then(pl.lit("Case")).otherwise(pl.lit("Well"))
        lexis = lf.Lexis.from_frame(
            data, entry={"t": 0}, exit={"t": "years"}, entry_state="Well", exit_state=state
        )
        options = {"scale": "t", "weights": "weight", "errors": "robust"}
        return lf.rates.fit_cox(lexis, "exposed", **options).to_frame()

    seconds, ours = best_of(fit)
    peer_seconds, theirs = _in_r(COXPH, data)
    found = ours.select(pl.col("estimate").log(), "std_error")
    np.testing.assert_allclose(found.to_numpy(), theirs.to_numpy(), rtol=1e-6)
    work = f"A weighted Cox model with robust errors, {persons:,} persons"
    show(work, "`survival::coxph`", peer_seconds, seconds, 10)


def _studies() -> dict[str, tuple[dict, dict]]:
    """Each design's study, and the same without it, where being on sglt2 stands for the arm."""
    study = yaml.safe_load((CHECKOUT / "examples" / "two_drugs" / "study.yaml").read_text())
    del study["scenarios"], study["disclosure"], study["labels"]

    def comparing(exposure: str, **changes: object) -> dict:
        analyses = {
            "hazard": study["analyses"]["hazard"] | {"formula": exposure},
            "rates": {"type": "rate_ratio", "table": "main", "to": "Injury", "exposure": exposure},
            "risk": study["analyses"]["risk"] | {"exposure": exposure},
        }
        table = {"outcome": "Injury", "split": {"since_entry": [0, 1, 2, 3]}, "by": [exposure]}
        return study | {"analyses": analyses, "tables": {"main": table}, **changes}

    everyone = study["cohort"] | {"entry": ["diagnosed", "2012-01-01"]}
    del everyone["observed_from"]
    return {
        "weighted": (comparing("arm"), comparing("sglt2_exposed", design=None)),
        "risk-set matched": (
            comparing("arm", cohort=everyone, design=RISK_SETS),
            comparing("sglt2_exposed", cohort=everyone, design=None),
        ),
    }


def national(persons: int = 5_000_000) -> None:
    folder = cached(register(persons, two_drugs=True))
    for name, studies in _studies().items():
        files = [folder / f"{x}.yaml" for x in ("designed", "plain")]
        for file, study in zip(files, studies, strict=True):
            file.write_text(yaml.safe_dump(study, sort_keys=False))
            # Its kernels are compiled first.
            run(register(80_000, two_drugs=True), study=file)
        plain, designed = (run(folder, study=file) for file in reversed(files))
        kept = pl.read_csv(designed.results / "design" / "arms.csv")["kept"].sum()
        ratio = pl.read_csv(designed.results / "analyses" / "hazard" / "coefficients.csv")
        print(
            f"A {name} study of {persons:,} persons, with {kept:,} in its arms, takes {designed} "
            f"(target: at most 2 GB).\nThat is {designed.seconds / plain.seconds:.1f}× the {plain} "
            "of the same study without a design (target: at most 3×).\nIts hazard ratio is "
            "{:.3f} ({:.3f} to {:.3f}).".format(*ratio.select("estimate", "lower", "upper").row(0))
        )
        designed.show_steps()


if __name__ == "__main__":
    for task, sizes in asked_tasks([matching, cox, national]):
        task(*sizes)
