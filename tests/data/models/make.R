# Writes this folder's synthetic data, and what R gives for them: `Rscript make.R`.
library(Epi); library(survival); library(splines); library(mgcv)
set.seed(1)
save <- function(x, name) { write.csv(x, name, row.names = FALSE, na = ""); read.csv(name) }
found <- list()
keep <- function(name, x) found[[name]] <<- sprintf("%.10g", as.vector(x))
keep_lin <- function(name, x) keep(name, t(x[, 1:2, drop = FALSE]))  # Estimate and error, in turn.

cells <- expand.grid(age = seq(42.5, 82.5, 5), period = seq(1972.5, 2017.5, 5))
cells$person_years <- round(runif(90, 2e4, 6e4))
a <- (cells$age - 60) / 20; p <- (cells$period - 1995) / 20
cells$cases <- rpois(90, cells$person_years * exp(-5.5 + a - 0.3 * a^2 + 0.3 * sin(2 * p) * (1 + a)))
cells <- save(cells, "cells.csv")
new <- data.frame(age = c(45, 61, 80, 88), period = c(1975, 1999, 2015, 2020), person_years = 1)
terms <- c(poly = "poly(age, 3) + poly(period, 2)", raw = "poly(age, 2, raw = TRUE)",
           bs = "bs(age, df = 5) + bs(period, knots = c(1990, 2000), degree = 2)")
for (name in names(terms)) {
  fit <- glm(reformulate(terms[name], "cases"), poisson, cells, offset = log(person_years),
             epsilon = 1e-12)
  keep_lin(name, ci.lin(fit))
  keep(paste0(name, "_predicted"), suppressWarnings(predict(fit, new)))
}
fit <- gam(cases ~ te(age, period, k = c(5, 6)) + offset(log(person_years)), poisson, cells,
           method = "REML")
keep_lin("te_predicted", do.call(cbind, predict(fit, new, se.fit = TRUE)))
keep("te_df", sum(fit$edf) - 1)

knots <- list(A = c(45, 60, 80), P = c(1975, 1990, 2000, 2015), C = c(1900, 1925, 1945, 1970))
fit <- apc.fit(with(cells, data.frame(A = age, P = period, D = cases, Y = person_years)),
               model = "ns", npar = knots, parm = "ACP", ref.c = 1930, dr.extr = "Y", print.AOV = FALSE)
rows <- model.matrix(fit$Model) * 1
of <- function(part, at) rows[which(at)[1], ] * grepl(part, colnames(rows))
born <- cells$period - cells$age
keep_lin("apc", ci.lin(fit$Model, ctr.mat = rbind(
  of("MCr", born == 1960) - of("MCr", born == 1910),
  of("MPr", cells$period == 1992.5) - of("MPr", cells$period == 2012.5),
  of("MA", cells$age == 62.5) + of("MCr", born == 1950))))
cat(colnames(rows), "\n")

n <- 120
persons <- data.frame(x = rbinom(n, 1, 0.5), z = round(rnorm(n), 2), group = rbinom(n, 1, 0.5),
                      entry = rbinom(n, 2, 0.2))
wait <- 1 + rgeom(n, plogis(-1.7 + 0.7 * persons$x + 0.4 * persons$z))
persons$exit <- persons$entry + pmin(wait, 6); persons$dead <- as.integer(wait <= 6)
persons <- save(persons, "persons.csv")
fit <- coxph(Surv(exit - entry, dead) ~ x + z, persons, ties = "exact")
keep_lin("exact", ci.lin(fit)); keep("exact_log_likelihood", fit$loglik)
keep("exact_baseline", basehaz(fit, centered = FALSE)$hazard)
# A risk set as a stratum gives the same likelihood, with delayed entry.
sets <- survSplit(Surv(entry, exit, dead) ~ ., persons, cut = 1:8)
fit <- clogit(dead ~ x + z + strata(exit, group), sets, method = "exact")
keep_lin("exact_delayed", ci.lin(fit))
fit <- coxph(Surv(entry, exit, dead) ~ poly(z, 2) + bs(entry + z, df = 4), persons)
keep_lin("cox_bases", ci.lin(fit))

# With examinations at the breaks, the model of Icens is a binomial one with the cloglog link.
seen <- with(persons, data.frame(x, z, first = 0, well = ifelse(dead, (exit - entry - 1) %/% 3 * 3, 6)))
seen$ill <- ifelse(persons$dead, seen$well + 3, NA)
seen <- save(seen, "examinations.csv")
long <- rbind(transform(seen, band = "a", y = ill %in% 3),
              transform(seen, band = "b", y = ill %in% 6)[seen$well >= 3, ])
fit <- glm(y ~ 0 + band + x + z, binomial("cloglog"), long, offset = rep(log(3), nrow(long)),
           epsilon = 1e-12)
keep_lin("cloglog", ci.lin(fit, ctr.mat = rbind(diag(4), c(-1, 1, 0, 0), c(0, 1, 1, 2))))
try({
  fit <- Icens(seen$first, seen$well, seen$ill, ~ x + z, breaks = c(0, 3, 6), data = seen)
  keep("icens", ci.lin(fit$cov)[, 1])
})

versions <- sapply(c("Epi", "survival", "mgcv"), function(x) paste(x, packageVersion(x)))
origin <- sprintf('"origin": "make.R, in R %s with %s"', getRversion(), toString(versions))
lines <- sprintf('"%s": [%s]', names(found), sapply(found, toString))
writeLines(c("{", paste(c(origin, lines), collapse = ",\n"), "}"), "r.json")
