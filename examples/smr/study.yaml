name: Mortality after a diagnosis of epilepsy

sources:
  patients: {path: register/patients.csv, id: id}
  national: {path: register/national.csv}

cohort: {source: patients, birth: born, entry: diagnosed, exit: 2019-12-31, covariates: sex}
events:
  Dead: {column: died, absorbing: true}

tables:
  main:
    split:
      age: {from: 30, to: 90, by: 5}
      period: {from: 2000, to: 2020, by: 5}
      since_entry: [0, 1, 5, 20]
    by: sex

analyses:
  smr:
    type: sir
    table: main
    to: Dead
    reference_rates: {source: national, rate: deaths, per: 1000}
    match: [age, period, sex]
    by: since_entry

labels:
  since_entry: time since diagnosis
  sex: {F: women, M: men}
  national: the national population
  smr: Mortality against the population

disclosure: {min_count: 5}
