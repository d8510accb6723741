# Tests the groups with LinDA or MaAsLin 3: a spline of time, and a random intercept for each subject.
# The arguments are the TSV that speed_inputs.py writes, and the package's name.
# A third names a file for each feature's p-value and direction.
arguments <- commandArgs(trailingOnly = TRUE)
samples <- read.delim(arguments[1], row.names = "sample", stringsAsFactors = TRUE)
counts <- samples[grep("^count_", names(samples))]
spline <- setNames(as.data.frame(unclass(splines::ns(samples$time, df = 3))), c("s1", "s2", "s3"))
metadata <- cbind(samples[c("subject", "group", "reads")], spline)

if (arguments[2] == "LinDA") {
  fit <- LinDA::linda(as.data.frame(t(counts)), metadata, "~ group + s1 + s2 + s3 + (1|subject)")
  pvalues <- fit$output[[1]]$pvalue
  tests <- data.frame(feature = rownames(fit$output[[1]]), pvalue = pvalues, effect = fit$output[[1]]$log2FoldChange)
} else {
  # A rarefied table has one depth, which no model can take as a term.
  depth <- if (length(unique(samples$reads)) > 1) "+ reads" else ""
  for (package in c("maaslin3", "lmerTest", "multcomp")) loadNamespace(package)
  # It is too slow to be given every OTU, so it gets their shares of the whole sample, and is timed per OTU.
  used <- system.time(fit <- maaslin3::maaslin3(
    counts / samples$reads, metadata, output = tempfile(), normalization = "NONE",
    formula = paste("~ group + s1 + s2 + s3", depth, "+ (1|subject)"),
    plot_summary_plot = FALSE, plot_associations = FALSE, verbosity = "ERROR"
  )) / ncol(counts)
  cat("\nseconds_per_feature", used[["elapsed"]], used[["user.self"]] + used[["sys.self"]], "\n")
  pvalues <- fit$fit_data_abundance$results$pval_joint
  # The direction is that of the clearer of its two models.
  both <- rbind(fit$fit_data_abundance$results, fit$fit_data_prevalence$results)
  both <- both[both$metadata == "group", ]
  both <- both[order(both$pval_individual), ]
  tests <- with(both[!duplicated(both$feature), ], data.frame(feature, pvalue = pval_joint, effect = coef))
}

# A run that fitted nothing would be timed as fast.
stopifnot(length(pvalues) >= ncol(counts), mean(is.finite(pvalues)) > 0.5)
if (length(arguments) > 2) write.table(tests, arguments[3], sep = "\t", quote = FALSE, row.names = FALSE)
