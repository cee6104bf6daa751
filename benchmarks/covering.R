# Fit mgcv, with the right family, to each replicate of one law.
# Usage: Rscript covering.R LAW TRAIN.csv GRID.csv OUT.csv
# At each row of the grid it writes the location and its standard error on the link's scale, and
# the log of the family's second parameter with its standard error.
suppressPackageStartupMessages(library(mgcv))
args <- commandArgs(trailingOnly = TRUE)
law <- args[1]
train <- read.csv(args[2])
grid <- read.csv(args[3])

one <- function(rows) {
  if (law == "lognormal") rows$y <- log(rows$y)
  location <- y ~ s(x, k = 20) + g
  family <- switch(law,
    fanning = gaulss(b = 0), student = scat(), gamma = Gamma(link = "log"),
    beta = betar(), poisson = poisson(), clumped = nb(), gaussian()
  )
  formula <- if (law == "fanning") list(location, ~ s(x)) else location
  fit <- gam(formula, family = family, data = rows, method = "REML")
  p <- predict(fit, grid, se.fit = TRUE, unconditional = TRUE)
  if (law == "fanning") return(cbind(p$fit[, 1], p$se.fit[, 1], p$fit[, 2], p$se.fit[, 2]))
  # mgcv gives no standard error for a constant second parameter, so it is held at its estimate.
  second <- switch(law,
    student = fit$family$getTheta(TRUE)[2], gamma = 1 / fit$sig2,
    beta = , clumped = fit$family$getTheta(TRUE), sqrt(fit$sig2)
  )
  cbind(p$fit, p$se.fit, log(second), 0)
}

write.csv(do.call(rbind, lapply(split(train, train$replicate), one)), args[4], row.names = FALSE)
