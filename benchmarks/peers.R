# Seconds that the R tools take on a simulated register. usage: Rscript peers.R FOLDER TASK...
# Each task's answer goes to FOLDER/TASK.answer.csv, for comparison.
# Tasks: splitLexis splitMulti pyears mcutLexis addDrug study. Needs Debian's r-cran-epi and r-cran-popepi.
suppressMessages({library(Epi); library(popEpi); library(data.table); library(survival)})
args <- commandArgs(TRUE); setDTthreads(2); options(dplyr.summarise.inform = FALSE, warn = -1)
yr <- function(x) 1970 + as.numeric(x) / 365.25
read <- function(name) fread(file.path(args[1], paste0(name, ".csv")))
cohort <- function() {
  p <- read("persons"); d <- read("diagnoses")
  first <- function(codes) { f <- d[substr(icd10, 1, 3) %in% codes, .(t = min(admitted)), pnr]; yr(f$t[match(p$pnr, f$pnr)]) }
  x <- data.frame(pnr = p$pnr, sex = p$sex, dob = yr(p$born), doe = pmax(yr(p$diagnosed), 2000), MI = first(c("I21", "I22")), Stroke = first("I63") + 1e-6,
                  dox = pmin(yr(p$died), yr(p$emigrated), 2020, na.rm = TRUE))
  x$dead <- !is.na(p$died) & yr(p$died) == x$dox
  x[x$dox > x$doe, ]
}
lexis <- function(x) Lexis(entry = list(per = doe, age = doe - dob), exit = list(per = dox), id = pnr, exit.status = factor(dead, labels = c("DM", "Dead")), data = x, notes = FALSE)
drugs <- function(L) { q <- read("purchases")[pnr %in% L$lex.id]
  lapply(c(metformin = "A10BA02", statin = "C10AA"), function(code) as.data.frame(q[startsWith(atc, code), .(amt = sum(ddd)), .(per = yr(dispensed), lex.id = pnr)])) }
mcut <- function(L) mcutLexis(L, "per", c("MI", "Stroke"), c("MI", "Stroke"), "DM")
add <- function(L, pd) addDrug.Lexis(L, pd, method = "dos", dpt = 365.25, grace = 30 / 365.25, tnam = "per", verbose = FALSE)
# The main table of tests/data/register the fastest way R offers: data.table, tmerge, pyears.
fastest_study <- function() {
  x <- cohort(); q <- read("purchases")[pnr %in% x$pnr]
  switches <- function(code, days) {
    d <- q[startsWith(atc, code), .(ddd = sum(ddd)), keyby = .(pnr, t = as.numeric(dispensed))][, end := t + days(ddd)]
    last <- d[, pnr != shift(pnr, -1, fill = -1) | end < shift(t, -1, fill = Inf)]
    rbind(d[c(TRUE, head(last, -1)), .(pnr, t = yr(t), on = 1)], d[last, .(pnr, t = yr(end), on = 0)])[order(pnr, t)]
  }
  m <- tmerge(x[c("pnr", "sex", "dob")], x, id = pnr, tstart = doe, tstop = dox, D = event(dox, dead), mi = tdc(MI), stroke = tdc(Stroke))
  m <- tmerge(m, switches("A10BA02", function(a) a + 30), id = pnr, metformin = tdc(t, on, 0))
  m <- tmerge(m, switches("C10AA", function(a) 100), id = pnr, statin = tdc(t, on, 0))
  pyears(Surv(tstop - tstart, D) ~ tcut(tstart - dob, seq(20, 120, 10)) + tcut(tstart, seq(2000, 2020, 5)) + sex + metformin + statin + mi + stroke,
         m, scale = 1, data.frame = TRUE)$data
}
x <- cohort(); L <- lexis(x)[, c("lex.id", "per", "age", "lex.dur", "lex.Cst", "lex.Xst", "sex", "MI", "Stroke")]
for (task in args[-1]) {
  if (task == "addDrug") pd <- drugs(L)
  gc(); time <- system.time(out <- switch(task,
    splitLexis = splitLexis(splitLexis(L, 0:120, "age"), 2000:2020, "per"),
    splitMulti = splitMulti(L, age = 0:120, per = 2000:2020),
    pyears = pyears(Surv(dox - doe, dead) ~ tcut(doe - dob, 0:120) + tcut(doe, 2000:2020) + sex, x, scale = 1, data.frame = TRUE)$data,
    mcutLexis = mcut(L),
    addDrug = add(L, pd),
    study = fastest_study()))
  answer <- as.data.table(out)
  if (task %in% c("splitLexis", "splitMulti", "mcutLexis", "addDrug"))
    answer <- answer[, .(rows = .N, person_years = sum(lex.dur)), .(lex_from = lex.Cst, lex_to = lex.Xst)]
  fwrite(answer, file.path(args[1], paste0(task, ".answer.csv")))
  cat(task, "persons", nrow(x), "rows", nrow(out), "seconds", time[["elapsed"]], "cpu", time[["user.self"]] + time[["sys.self"]], "\n")
}
