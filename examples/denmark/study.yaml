# New users of metformin in a Danish delivery: statins, infarction and stroke.
# The files are synthetic. docs/registers.md explains the study.
name: Statins and cardiovascular disease in new users of metformin

sources:
  bef:
    path: data/bef.csv
    id: pnr
    join: {source: dod, by: pnr, columns: [doddato], unmatched: keep}
  dod: {path: data/dod.csv}
  emigrations: {path: data/vnds.csv, id: pnr, date: haend_dato, where: {indud_kode: U}}
  lmdb:
    path: data/lmdb*.csv
    id: pnr
    date: eksd
    code: atc
    compute: {ddd: apk * volume}
    amount: ddd

  # A diagnosis has no person or date of its own. It takes them from its contact.
  lpr2:
    path: data/lpr_diag.csv
    join: {source: lpr_adm, by: recnum, columns: [pnr, d_inddto]}
    id: pnr
    date: d_inddto
    code: c_diag
    where: {c_diagtype: [A, B]}
  lpr_adm: {path: data/lpr_adm.csv}
  lpr3:
    path: data/diagnoser.csv
    join: {source: kontakter, by: dw_ek_kontakt, columns: [cpr, dato_start]}
    id: cpr
    date: dato_start
    code: diagnosekode
    where: {diagnosetype: [A, B], senere_afkraeftet: {not: Ja}}
  kontakter: {path: data/kontakter.csv}

cohort:
  source: bef
  birth: foed_dato
  entry: [2016-01-01, {drug: metformin, look_back: 1 year}]
  observed_from: 2015-01-01
  exit: [2021-12-31, {source: emigrations}]
  age: {from: 40, to: 90}
  criteria:
    - name: Type 1 diabetes
      exclude: {source: [lpr2, lpr3], codes: [DE10]}
    - name: Cancer in the past five years
      exclude:
        source: [lpr2, lpr3]
        codes: {prefixes: [DC00-DC97], exclude: [DC44]}
        look_back: 5 years
  covariates: [koen]

events:
  MI:
    # Primary diagnoses only, which the two registers mark in different columns.
    source: &primary
      - {name: lpr2, where: {c_diagtype: A}}
      - {name: lpr3, where: {diagnosetype: A}}
    codes: [DI21]
    changes_state: false
  Stroke: {source: *primary, codes: {file: codes/stroke.txt}, changes_state: false}
  Dead: {column: doddato, absorbing: true}

drugs:
  metformin: {source: lmdb, codes: [A10BA02], method: dose, per_day: 1, grace: 30 days}
  statin:
    source: lmdb
    codes: [C10AA]
    method: dose
    per_day: 1
    grace: 30 days
    stockpile: 90 days

covariates:
  hypertension: {source: [lpr2, lpr3], codes: [DI10-DI15], look_back: 5 years}

tables:
  mi:
    outcome: MI
    split: &ages {age: [40, 60, 75, 90]}
    by: [koen, hypertension, statin_use]
  stroke:
    outcome: Stroke
    split: *ages
    by: [koen, hypertension, statin_use]
  mortality:
    split: {metformin_time: [0, 1, 2, .inf]}

analyses:
  statin_mi:
    type: rate_ratio
    table: mi
    to: MI
    exposure: statin_use
    compare: [current, never]
    strata: [age]
