# Prints the R package's mean CPU seconds per feature: one bandwidth, 100 lambdas, 1,000 bootstrap samples.
# The one argument is a TSV with the columns subject and time, the terms as x_*, and the features as y_*.
samples <- read.delim(commandArgs(trailingOnly = TRUE)[1])

analyse <- function(response) {
  shared <- list(
    data = samples, response = response, subject = "subject", time = "time",
    vc_covariates = grep("^x_", names(samples), value = TRUE),
    kernel = list(name = "gaussian", scale = 0.2, n_scale = 1L),
    working_covariance = list(name = "compound_symmetry", estimate = TRUE, ratio = 1)
  )
  penalty <- list(alpha = 0.5, adaptive = 0.5, penalize_intercept = FALSE)
  path <- do.call(LSVCMM::lsvcmm, c(shared, list(penalty = penalty, return_models = FALSE)))$results
  penalty$lambda <- path$penalty.lambda[which.min(path$ebich)]
  do.call(LSVCMM::lsvcmm.boot, c(shared, list(penalty = penalty, n_samples = 1000)))
}

responses <- grep("^y_", names(samples), value = TRUE)
used <- system.time(for (response in responses) analyse(response))
cat("\nseconds_per_feature", (used[["user.self"]] + used[["sys.self"]]) / length(responses), "\n")
