# Writes strucchange.json. Run from this folder: Rscript strucchange.R
library(strucchange)

# Deterministic data, so that the tests can rebuild them.
t <- 1:100
x <- sin(t^2)
w <- cos(t^3 %% 101)
y <- 1 + x - w + 0.4 * (t > 60) + sin(t^3 %% 103) * (1 + 0.5 * x^2)

figures <- function(formula) {
  chow <- Fstats(formula, from = 0.15)
  process <- gefp(formula, fit = lm)
  list(
    path = as.numeric(chow$Fstats),
    sup = unname(sctest(chow, type = "supF")$statistic),
    ave = unname(sctest(chow, type = "aveF")$statistic),
    exp = unname(sctest(chow, type = "expF")$statistic),
    sup_lm = unname(sctest(process, functional = supLM(0.15))$statistic),
    nyblom = unname(sctest(process, functional = meanL2BB)$statistic),
    squared_process = unname(rowSums(as.matrix(process$process)^2))[-1]
  )
}
found <- list(
  version = as.character(packageVersion("strucchange")),
  regression = figures(y ~ x + w),
  trend = figures(y ~ t)
)
writeLines(jsonlite::toJSON(found, digits = I(10), auto_unbox = TRUE, pretty = TRUE), "strucchange.json")
