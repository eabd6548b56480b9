name: A vaccine's protection against infection

sources:
  persons: {path: register/persons.csv, id: id}
  vaccinations: {path: register/vaccinations.csv, id: id, date: vaccinated}

cohort:
  source: persons
  birth: born
  entry: 2021-01-01
  exit: 2021-12-31
  covariates: [lung_disease]
  criteria:
    - {name: Earlier infection, exclude: {event: Infection}}

events:
  Infection: {column: infected, changes_state: false}

design:
  exposed: {source: vaccinations}
  comparator: not_yet_exposed
  follow_up: on_treatment
  max_follow_up: 120 days
  match: {exact: [age, lung_disease], split: {age: {from: 50, to: 90, by: 5}}}

tables:
  main: {outcome: Infection, by: arm}

analyses:
  protection: {type: rate_ratio, table: main, to: Infection, exposure: arm}
  risk: {type: risk_ratio, outcome: Infection, exposure: arm, horizon: 90 days}

scenarios:
  day_only: {design.match.exact: null, design.match.split: null}

labels:
  Infection: infection
  arm: {exposed: the vaccinated, comparator: the not yet vaccinated}
  lung_disease: lung disease
  protection: The prevented fraction
  risk: The risk of infection
  day_only: matched on the day alone

disclosure: {min_count: 5}
