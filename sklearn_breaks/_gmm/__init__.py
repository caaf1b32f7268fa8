"""GMM and GEL: moment models, variances, solvers and the four estimators."""
