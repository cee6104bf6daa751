# Fit one mgcv model and write its predictions.
# Usage: Rscript mgcv.R MODEL TRAIN.csv TEST.csv OUT.csv LOCATION_TERMS SCALE_TERMS
# The response is the column y. Prints the seconds spent fitting and predicting.
suppressPackageStartupMessages(library(mgcv))
args <- commandArgs(trailingOnly = TRUE)
train <- read.csv(args[2], stringsAsFactors = TRUE)
test <- read.csv(args[3], stringsAsFactors = TRUE)
location <- as.formula(paste("y ~", args[5]))
scale <- as.formula(paste("~", args[6]))

seconds <- system.time({
  fit <- switch(args[1],
    gaussian = gam(location, data = train, method = "REML"),
    bam = bam(location, data = train, discrete = TRUE),
    gaulss = gam(list(location, scale), data = train, family = gaulss()),
    shash = gam(list(location, scale, ~1, ~1), data = train, family = shash())
  )
  p <- as.matrix(predict(fit, test, type = "response"))
})[["elapsed"]]

# Every model as a sinh-arcsinh distribution: location, scale, skewness and log kurtosis.
parameters <- switch(args[1],
  gaulss = cbind(p[, 1], 1 / p[, 2], 0, 0),
  shash = cbind(p[, 1], exp(p[, 2]), p[, 3], p[, 4]),
  cbind(p[, 1], sqrt(fit$sig2), 0, 0)
)
write.csv(parameters, args[4], row.names = FALSE)
cat(seconds)
