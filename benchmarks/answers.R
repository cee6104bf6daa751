# The comparisons and slopes of answers.py, by marginaleffects on mgcv's gamma model.
suppressMessages({ library(mgcv); library(marginaleffects) })
paths <- commandArgs(TRUE)
data <- read.csv(paths[1], stringsAsFactors = TRUE)
model <- gam(wage ~ s(age) + education + jobclass, Gamma("log"), data, method = "REML")

ends <- function(found) data.frame(estimate = found$estimate, lower = found$conf.low, upper = found$conf.high)
quartiles <- unname(quantile(data$age, c(0.25, 0.75), type = 1))
at <- datagrid(model = model, age = seq(25, 65, 10), education = "2. HS Grad", jobclass = "1. Industrial")
write.csv(rbind(
  ends(avg_comparisons(model, variables = list(age = quartiles))),
  ends(avg_comparisons(model, variables = "education")),
  ends(avg_comparisons(model, variables = "jobclass")),
  ends(slopes(model, variables = "age", newdata = at))
), paths[2], row.names = FALSE)
