# Fit the usual tool without each fold, and to all rows.
# Usage: Rscript usual_tools.R TOOL FORMULA DATA.csv A.csv B.csv OUT.csv
# It writes each row's held-out log score, and the means that all rows predict at the tables A and B.
suppressPackageStartupMessages({library(mgcv); library(survival)})
args <- commandArgs(trailingOnly = TRUE)
tool <- args[1]
formula <- as.formula(args[2])
tables <- lapply(args[3:5], read.csv)
data <- tables[[1]]

fitted_to <- function(rows) switch(tool,
  nb = gam(formula, family = nb(), data = rows, method = "REML"),
  ziP = gam(formula, family = ziP(), data = rows, method = "REML"),
  tw = gam(formula, family = tw(), data = rows, method = "REML"),
  gaussian = gam(formula, weights = n / mean(data$n), data = rows, method = "REML"),
  binomial = glm(formula, family = binomial(), data = rows),
  survreg = survreg(formula, data = rows)
)

mean_of <- function(fit, rows) {
  mu <- as.vector(predict(fit, rows, type = "response"))
  switch(tool, binomial = rows$n * mu, survreg = mu * gamma(1 + fit$scale), mu)
}

log_score <- function(fit, rows) {
  y <- rows$y
  mu <- as.vector(predict(fit, rows, type = "response"))
  switch(tool,
    nb = dnbinom(y, size = fit$family$getTheta(TRUE), mu = mu, log = TRUE),
    # Its deviance residuals are minus twice the log likelihood, at the linear predictor.
    ziP = -fit$family$dev.resids(y, as.vector(predict(fit, rows)), 1) / 2,
    tw = ldTweedie(y, mu, p = fit$family$getTheta(TRUE), phi = fit$sig2)[, 1],
    gaussian = dnorm(y, mu, sqrt(fit$sig2 * mean(data$n) / rows$n), log = TRUE),
    binomial = dbinom(y, rows$n, mu, log = TRUE),
    survreg = {
      above <- function(t) pweibull(t, 1 / fit$scale, mu, lower.tail = FALSE)
      between <- above(y) - ifelse(is.na(rows$to), 0, above(rows$to))
      log(ifelse(!is.na(rows$to) & rows$to == y, dweibull(y, 1 / fit$scale, mu), between))
    }
  )
}

scores <- numeric(nrow(data))
for (k in unique(data$fold)) {
  held <- data$fold == k
  scores[held] <- log_score(fitted_to(data[!held, ]), data[held, ])
}
fit <- fitted_to(data)
out <- data.frame(score = scores, a = mean_of(fit, tables[[2]]), b = mean_of(fit, tables[[3]]))
write.csv(out, args[6], row.names = FALSE)
