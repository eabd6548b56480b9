# Hypnotics and recurrent fractures in a Swedish delivery.
# The files are synthetic. docs/registers.md explains the study.
name: Hypnotics and fractures in the elderly

sources:
  population:
    path: data/population.csv
    id: LopNr
    columns: {FodelseArMan: {dates: YYYYMM}}
  residence: {path: data/folkbokforing.csv, id: LopNr}
  deaths: {path: data/dors.csv, id: lopnr, date: DODSDAT}
  patients:
    path: data/par_sv.csv
    id: lopnr
    date: INDATUMA
    code: [HDIA, DIA1..DIA3]
  # Rows with a negative ANTAL are corrections. They stay in, and are netted.
  drugs:
    path: data/lmed.csv
    id: lopnr
    date: EDATUM
    code: ATC
    compute: {ddd: ANTAL * forpddd}
    amount: ddd

cohort:
  source: population
  birth: FodelseArMan
  entry: 2016-01-01
  exit: 2019-12-31
  periods: {source: residence, start: FromDatum, end: TomDatum}
  age: {from: 65}
  state: Well
  covariates: [Kön]

events:
  Fracture:
    source: patients
    codes: [S42, S52, S72]
    recurrent: true
    washout: 90 days
    lasts: 90 days
  Dead: {source: deaths, absorbing: true}
history: last

drugs:
  hypnotic:
    source: drugs
    codes: [N05CF]
    method: dose
    per_day: 1
    grace: 14 days
    stockpile: 60 days
    # What is bought on the day of a fracture may be bought because of it.
    lag: 1 day

covariates:
  dementia: {source: patients, codes: [F00-F03, G30], time_varying: true, lag: 1 day}

tables:
  fractures:
    split: {age: [65, 75, 85, .inf]}
    by: [Kön, dementia, hypnotic_use]
  recurrence:
    split: {Fracture_count: [0, 1, 2, .inf], since_Fracture: [0, 1, .inf]}

analyses:
  hypnotics:
    type: rate_ratio
    table: fractures
    from: Well
    to: Fracture
    exposure: hypnotic_use
    compare: [current, never]
    strata: [age]
