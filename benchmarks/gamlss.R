# Write the body mass indices of the Fourth Dutch Growth Study, which come with GAMLSS, and print
# the seconds that GAMLSS takes to fit a Box-Cox t with four smooths to them.
# Usage: Rscript gamlss.R OUT.csv
suppressPackageStartupMessages(library(gamlss))
data(dbbmi, package = "gamlss.data")
write.csv(dbbmi, commandArgs(trailingOnly = TRUE)[1], row.names = FALSE)
cat(system.time(
  gamlss(bmi ~ pb(age), ~ pb(age), ~ pb(age), ~ pb(age), family = BCT, data = dbbmi, trace = FALSE)
)[["elapsed"]])
