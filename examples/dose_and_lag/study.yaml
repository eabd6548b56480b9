name: An acid suppressant and stomach cancer

sources:
  persons: {path: register/persons.csv, id: id}
  purchases: {path: register/purchases.csv, id: id, date: dispensed, code: atc, amount: ddd}

cohort: {source: persons, birth: born, entry: 2005-01-01, exit: 2019-12-31, covariates: sex}
events:
  Cancer: {column: cancer, absorbing: true}
  Dead: {column: died, absorbing: true}

drugs:
  acid: {source: purchases, codes: A02BC, method: dose, per_day: 1, lag: 2 years}

tables:
  main:
    split:
      age: {from: 50, to: 90, by: 5}
      acid_dose: [0, 1, 365, 1095, .inf]
    by: sex

analyses:
  dose:
    type: rate_ratio
    table: main
    to: Cancer
    exposure: acid_dose
    reference: 0
    strata: [age, sex]
    methods: mantel_haenszel

scenarios:
  no_lag: {drugs.acid.lag: 0 days}

labels:
  Cancer: stomach cancer
  acid: acid suppressant
  ddd: daily doses
  sex: {F: women, M: men}
  dose: Stomach cancer by cumulative dose
  no_lag: without the lag

disclosure: {min_count: 5}
