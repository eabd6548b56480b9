# Mortality and hypertension in the OMOP Common Data Model, version 5.4.
# The files are synthetic. docs/registers.md explains the study.
name: Hypertension and mortality in an OMOP database

sources:
  person:
    path: person.csv*
    id: person_id
    compute:
      born: date(year_of_birth, month_of_birth, day_of_birth)
  observation_period: {path: observation_period.csv*, id: person_id}
  death: {path: death.csv*, id: person_id, date: death_date}
  conditions:
    path: condition_occurrence.csv*
    id: person_id
    date: condition_start_date
    code: condition_concept_id
  drugs:
    path: drug_exposure.csv*
    id: person_id
    date: drug_exposure_start_date
    code: drug_concept_id
    # The end date is the last exposed day. Unlike days_supply, it is required.
    compute:
      covered: days(drug_exposure_start_date, drug_exposure_end_date) + 1

cohort:
  source: person
  birth: born
  periods:
    source: observation_period
    start: observation_period_start_date
    end: observation_period_end_date
  covariates: [gender_concept_id]

# Concepts are numbers, so they are matched exactly, and not as prefixes.
events:
  Hypertension: {source: conditions, codes: {exact: [320128]}}
  Dead: {source: death, absorbing: true}

drugs:
  lisinopril:
    source: drugs
    codes: {exact: [19080128]}
    method: supply
    days: {column: covered, default: 1}
    grace: 30 days

tables:
  mortality:
    split: {age: [0, 20, 40, 60, 80, .inf]}
    by: [gender_concept_id]
  incidence:
    outcome: Hypertension
    split: {age: [0, 20, 40, 60, 80, .inf]}
  treatment:
    by: [lisinopril_use]
