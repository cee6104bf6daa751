# Fit the usual tool for one kind of dependence, and write what usual_dependence.py compares.
# Usage: Rscript usual_dependence.R TOOL DATA.csv OUT.csv
# The first rows of OUT are the figures, and then come the held-out log scores.
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[2])

by_fold <- function(score) {
  found <- rep(NA, nrow(data))
  for (k in unique(data$fold[data$fold >= 0])) found[data$fold == k] <- score(k, data[data$fold == k, ])
  found
}

# A difference between two rows of a smooth, with its 95% interval.
difference <- function(X, beta, V) {
  d <- X[1, ] - X[2, ]
  sum(d * beta) + c(0, -1.96, 1.96) * sqrt(drop(d %*% V %*% d))
}

gamm <- function() {
  fitted <- function(rows) mgcv::gamm(y ~ s(year), data = rows, correlation = nlme::corAR1(), method = "REML")
  rho <- function(fit) coef(fit$lme$modelStruct$corStruct, unconstrained = FALSE)
  fit <- fitted(data)
  X <- predict(fit$gam, data.frame(year = c(2018, 1900)), type = "lpmatrix")
  c(difference(X, coef(fit$gam), fit$gam$Vp), rho(fit), by_fold(function(k, row) {
    past <- data[data$year < row$year, ]
    fit <- fitted(past)
    X <- predict(fit$gam, data.frame(year = row$year - 0:1), type = "lpmatrix")
    d <- X[1, ] - rho(fit) * X[2, ]
    variance <- fit$gam$sig2 * (1 - rho(fit)^2) + drop(d %*% fit$gam$Vp %*% d)
    dnorm(row$y, sum(d * coef(fit$gam)) + rho(fit) * past$y[nrow(past)], sqrt(variance), log = TRUE)
  }))
}

lme4 <- function() {
  fitted <- function(rows) lme4::lmer(Reaction ~ Days + (Days | Subject), rows)
  sds <- function(fit, X) sqrt(rowSums(X %*% (lme4::VarCorr(fit)$Subject + as.matrix(vcov(fit))) * X) + sigma(fit)^2)
  fit <- fitted(data)
  c(lme4::fixef(fit)[2], cov2cor(lme4::VarCorr(fit)$Subject)[1, 2], sds(fit, cbind(1, c(0, 9))), by_fold(function(k, rows) {
    fit <- fitted(data[data$fold != k, ])
    dnorm(rows$Reaction, predict(fit, rows, re.form = NA), sds(fit, cbind(1, rows$Days)), log = TRUE)
  }))
}

scam <- function() {
  suppressPackageStartupMessages(library(scam))
  fitted <- function(rows) scam::scam(weight ~ s(conc, bs = "mpd", k = 7), data = rows)
  fit <- fitted(data)
  X <- predict(fit, data.frame(conc = c(2, 0)), type = "lpmatrix")
  c(difference(X, fit$coefficients.t, fit$Vp.t), by_fold(function(k, rows) {
    fit <- fitted(data[data$fold != k, ])
    found <- predict(fit, rows, se.fit = TRUE)
    dnorm(rows$weight, found$fit, sqrt(fit$sig2 + found$se.fit^2), log = TRUE)
  }))
}

mvn <- function() {
  suppressPackageStartupMessages(library(mgcv))
  data$sex <<- factor(data$sex)
  terms <- list(log(height) ~ sex + s(age, by = sex), log(weight) ~ sex + s(age, by = sex))
  fitted <- function(rows) gam(terms, family = mgcv::mvn(d = 2), data = rows)
  c(cov2cor(solve(crossprod(fitted(data)$family$data$R)))[1, 2], by_fold(function(k, rows) {
    fit <- fitted(data[data$fold != k, ])
    R <- fit$family$data$R
    logs <- log(cbind(rows$height, rows$weight))
    rowSums(dnorm((logs - predict(fit, rows)) %*% t(R), log = TRUE) - logs) + sum(log(diag(R)))
  }))
}

write.csv(data.frame(value = get(args[1])()), args[3], row.names = FALSE)
