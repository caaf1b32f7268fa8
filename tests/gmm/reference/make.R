# Figures from gmm and sandwich. make.py passes the folder of samples and the file to write.
suppressMessages({library(gmm); library(sandwich); library(jsonlite)})
paths <- commandArgs(trailingOnly = TRUE)
linear <- read.csv(file.path(paths[1], "linear.csv"))
count <- read.csv(file.path(paths[1], "count.csv"))

problems <- list(
  linear = list(data = linear, start = c(1, 0.5, -0.8), g = function(theta, d)
    cbind(1, d$w, d$z1, d$z2, d$z3) * (d$y - theta[1] - theta[2] * d$w - theta[3] * d$x)),
  count = list(data = count, start = c(0.5, 0.8), g = function(theta, d)
    cbind(1, d$a, d$b, d$a^2) * (d$y - exp(theta[1] + theta[2] * d$a))))
search <- list(reltol = 1e-15, maxit = 5000)

fit_gel <- function(problem, g, type, ...)
  gel(g, problem$data, problem$start, type = type, control = search, tol_lam = 1e-12,
      tol_obj = 1e-14, Lambdacontrol = list(rel.tol = 1e-14), ...)

gel_fits <- smoothed <- list()
for (name in names(problems)) {
  problem <- problems[[name]]
  for (type in c("EL", "ET", "CUE", "ETEL", "HD")) {
    fit <- fit_gel(problem, problem$g, type)
    gel_fits[[paste(name, tolower(type))]] <- list(
      params = unname(coef(fit)), multipliers = unname(fit$lambda),
      tests = unname(specTest(fit)$test[, 1]),
      probabilities = head(c(getImpProb(fit, posProb = FALSE)), 5))
  }
  # gmm drops the two rows at each end whose window is incomplete; zero rows stand in for them.
  padded <- function(theta, d) rbind(0, 0, problem$g(theta, d), 0, 0)
  for (type in c("EL", "ET")) for (kernel in c("Truncated", "Bartlett")) {
    width <- if (kernel == "Truncated") 2 else 3
    fit <- fit_gel(problem, padded, type, smooth = TRUE, kernel = kernel,
                   bw = function(...) width)
    smoothed[[paste(name, tolower(type), tolower(kernel))]] <- unname(coef(fit))
  }
}

# The bandwidth rules get whitened scores, on which this package tunes.
ols <- lm(y ~ w + x, linear)
scores <- estfun(ols)
whitened <- unname(scores %*% solve(chol(crossprod(scores) / nrow(scores))))
mean_only <- lm(y ~ 1, linear)
kernels <- c(bartlett = "Bartlett", parzen = "Parzen", `quadratic-spectral` = "Quadratic Spectral")
hac <- list()
for (name in names(kernels)) for (prewhite in 0:1) {
  kernel <- kernels[[name]]
  errors <- function(fit, bw) unname(sqrt(diag(
    kernHAC(fit, kernel = kernel, bw = bw, prewhite = prewhite, adjust = FALSE, tol = 0))))
  andrews <- bwAndrews(whitened, kernel = kernel, prewhite = prewhite, weights = 1)
  newey_west <- bwNeweyWest(mean_only, kernel = kernel, prewhite = prewhite)
  hac[[paste(name, prewhite)]] <- list(
    andrews = list(bandwidth = andrews, std_errors = errors(ols, andrews)),
    `newey-west` = list(bandwidth = newey_west, std_errors = errors(mean_only, newey_west)))
}

versions <- lapply(c(gmm = "gmm", sandwich = "sandwich"), function(p) format(packageVersion(p)))
write_json(list(versions = versions, gel = gel_fits, smoothed = smoothed, hac = hac),
           paths[2], digits = 13, auto_unbox = TRUE, pretty = TRUE)
