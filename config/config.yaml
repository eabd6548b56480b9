# The study that `make demo` runs, on a register that `lexisflow simulate` writes.
name: Metformin and mortality in a synthetic diabetes register

# The files, relative to this one, and what their columns mean. A path may be a glob or a list.
sources:
  persons: {path: ../data/demo/persons.csv, id: pnr}
  diagnoses: {path: ../data/demo/diagnoses.csv, id: pnr, date: admitted, code: icd10}
  purchases: {path: ../data/demo/purchases.csv, id: pnr, date: dispensed, code: atc, amount: ddd}

cohort:
  source: persons
  birth: born
  entry: [diagnosed, 2000-01-01]  # the latest of these
  exit: [emigrated, 2019-12-31]   # the earliest of these; an absorbing event ends follow-up too
  state: DM                       # the state in which persons start
  covariates: [sex]

# Each event is a column of the cohort, or the first row whose code starts with one of `codes`.
events:
  MI: {source: diagnoses, codes: [I21, I22]}
  Stroke: {source: diagnoses, codes: [I63]}
  Dead: {column: died, absorbing: true}
history: set  # MI+Stroke; `sequence` tells MI-Stroke from Stroke-MI

# A purchase covers amount / per_day days plus the grace (dose), or a set time (fixed).
drugs:
  metformin: {source: purchases, codes: [A10BA02], method: dose, per_day: 1, grace: 30 days}
  statin: {source: purchases, codes: [C10AA], method: fixed, lasts: 100 days}

# Person-years and events. Bands are [left, right).
tables:
  main:
    split:
      age: {from: 20, to: 120, by: 5}
      period: {from: 2000, to: 2020, by: 5}
    by: [sex, metformin_exposed, statin_exposed]
  yearly:
    split:
      age: {from: 40, to: 95, by: 1}
      period: {from: 2000, to: 2020, by: 1}
  dose:
    split:
      metformin_dose: [0, 365, 1825, .inf]

analyses:
  metformin:  # the simulator's true rate ratio is 0.7
    {type: rate_ratio, table: main, to: Dead, exposure: metformin_exposed, strata: [age, period, sex]}
  trend: {type: apc, table: yearly, to: Dead, knots: 5, ref_cohort: 1940}

# Variants, whose estimates the report sets side by side.
scenarios:
  long_grace: {drugs.metformin.grace: 180 days}

# The words that readers see in place of the names above.
labels:
  ddd: daily doses
  sex: {F: women, M: men}
  long_grace: grace of 180 days

# Also write release/, in which no count under 5 is shown or can be worked out.
disclosure: {min_count: 5}
