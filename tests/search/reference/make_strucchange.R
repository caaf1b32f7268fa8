# Writes strucchange.json: Rscript make_strucchange.R  (needs strucchange and jsonlite)
library(strucchange)

data("RealInt")
seatbelt <- log10(UKDriverDeaths)
seatbelt <- window(cbind(seatbelt, lag(seatbelt, -1), lag(seatbelt, -12)), 1970, c(1984, 12))
set.seed(1)
x <- matrix(round(rnorm(400), 4), 200)
noisy <- round(drop(x %*% c(1, -1)) + rnorm(200) + 0.8 * (seq_len(200) > 120) * x[, 1], 4)
trend <- round(0.02 * seq_len(150) + rnorm(150) + (seq_len(150) > 60), 4)

# `keep` is FALSE for series that the tests load from elsewhere.
case <- function(y, X, h, keep = TRUE) {
  y <- as.numeric(y)
  fit <- if (is.null(X)) breakpoints(y ~ 1, h = h) else breakpoints(y ~ X, h = h)
  best <- lapply(1:5, function(m) breakpoints(fit, breaks = m))
  result <- list(
    trim = jsonlite::unbox(h),
    breakpoints = lapply(best, function(b) b$breakpoints),
    rss = sapply(best, function(b) b$RSS)
  )
  if (keep) c(result, list(y = y, X = X)) else result
}

cases <- list(
  nile = case(Nile, NULL, 0.15, keep = FALSE),
  real_rate = case(RealInt, NULL, 0.15, keep = FALSE),
  # UK car drivers killed or seriously injured (Harvey and Durbin, 1986), on two of its lags.
  seatbelt = case(round(seatbelt[, 1], 6), round(unclass(seatbelt)[, 2:3], 6), 0.1),
  slopes = case(noisy, x, 0.1),
  trend = case(trend, matrix(seq_len(150)), 0.12)
)
jsonlite::write_json(cases, "strucchange.json", digits = 12)
