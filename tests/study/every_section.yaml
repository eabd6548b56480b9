name: A study with every section
sources:
  persons: {path: persons.csv, id: pnr}
  diagnoses: {path: diagnoses.csv, id: pnr, date: admitted, code: icd10}
  purchases: {path: purchases.csv, id: pnr, date: dispensed, code: atc, amount: ddd}
  life: {path: life.csv}

cohort:
  source: persons
  birth: born
  entry: [diagnosed, 2000-01-01]
  exit: [emigrated, 2019-12-31]  # the earliest
  covariates: [sex]
  criteria:
    - name: Adults
      include: {age: {from: 18}}

events:
  MI: {source: diagnoses, codes: [I21, I22]}
  Stroke:
    source: diagnoses
    codes: [I63]
  Dead: {column: died, absorbing: true}

drugs:
  metformin: {source: purchases, codes: [A10BA02], method: dose, per_day: 1, grace: 30 days}

design:
  exposed: {drug: metformin}
  comparator: {where: {sex: F}}
  follow_up: intention_to_treat

tables:
  main:
    split:
      age: {from: 20, to: 100, by: 5}
      period: [2000, 2010, 2020]
    by: [sex, metformin_exposed]

exports:
  rows: {outcome: MI, format: csv}

analyses:
  model: {type: poisson, table: main, to: Dead, formula: age + sex, per: 1000}
  series: {type: sccs, outcome: MI, exposed: {drug: metformin}, windows: [0, 30]}
  net:
    type: net_survival
    death: Dead
    times: [0, 5]
    match: [age, sex]
    reference_rates: {source: life, rate: rate}
  share: {type: prevalence, disease: MI, times: 2015, level: 0.95}
  change: {type: trend, table: main, to: Dead, standard: world}
  future: {type: projection, table: main, to: Dead, forecast: {source: life, count: n}}

scenarios:
  lagged: {drugs.metformin.lag: 6 months}

disclosure: {min_count: 5}
