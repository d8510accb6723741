set.seed(1)
samples <- expand.grid(week = 0:3, mouse = sprintf("%03d", 1:20), stringsAsFactors = FALSE)
samples$diet <- factor(rep(c("fat", "chow"), each = 40), c("fat", "chow"))
rownames(samples) <- paste0("s", 1:80)
counts <- matrix(rnbinom(20 * 80, mu = 100, size = 3), 20, dimnames = list(paste0("taxon", 1:20), rownames(samples)))
counts[1, ] <- counts[1, ] * ifelse(samples$diet == "chow" & samples$week >= 2, 20, 1)

fit <- function(...) {
  skip_if(!nzchar(Sys.which("lsvcmm")) && !nzchar(Sys.getenv("CI")), "the lsvcmm command is not installed")
  # The planted bloom shifts the CLR, which is rightly warned of.
  withCallingHandlers(lsvcmm(...), warning = function(w) if (grepl("CLR", w$message)) invokeRestart("muffleWarning"))
}

test_that("a matrix and a data frame give the planted finding, against the factor's first level", {
  result <- fit(counts, ~ diet, samples)
  found <- result$findings[result$findings$feature == "taxon1", ]
  expect_equal(found$comparison, "chow vs fat")
  expect_equal(c(found$start, found$end), c(2, 3))
  late <- tapply(log(counts[1, ]), list(samples$diet, samples$week >= 2), mean)[, "TRUE"]
  expect_equal(found$log_fold_change, late[["chow"]] - late[["fat"]], tolerance = 0.05)
  expect_equal(sort(unique(result$samples$subject))[1], "001")
  expect_type(result$features$contaminant, "logical")
  expect_output(print(result), "taxon1 +chow vs fat: [0-9]+ times higher")
  expect_equal(fit(t(counts), ~ diet, samples)$findings, result$findings)
})

test_that("a phyloseq object gives the same as its parts, with its tree and taxonomy", {
  skip_if_not_installed("phyloseq")
  tree <- ape::rtree(20, tip.label = rownames(counts))
  ranks <- matrix(c(rep("Bacteria", 20), paste0("G", 1:20)), 20, dimnames = list(rownames(counts), c("Kingdom", "Genus")))
  study <- phyloseq::phyloseq(phyloseq::otu_table(counts, TRUE), phyloseq::sample_data(samples), phyloseq::tax_table(ranks), tree)
  whole <- fit(study, ~ diet, community = TRUE)
  expect_true("weighted-unifrac" %in% whole$community$measure)
  expect_equal(whole$findings$name[1], "taxon1 G1")
  parts <- fit(counts, ~ diet, samples, taxonomy = ranks, tree = tree)
  expect_equal(parts[c("findings", "community")], whole[c("findings", "community")], tolerance = 1e-5)
})

test_that("a tree keeps its tips' names and its root edge, alone or in a phyloseq object", {
  skip_if_not_installed("phyloseq")
  rownames(counts)[2:4] <- c("[Eubacterium] rectale", "Clostridium (sensu stricto)", "a:b, c's")
  tree <- ape::rtree(20, tip.label = rownames(counts))
  tree$root.edge <- 5
  before <- Sys.getenv("PYTHONIOENCODING", NA)
  parts <- fit(counts, ~ diet, samples, tree = tree)
  expect_equal(max(parts$diversity$faith), sum(tree$edge.length) + 5, tolerance = 1e-5)
  study <- phyloseq::phyloseq(phyloseq::otu_table(counts, TRUE), phyloseq::sample_data(samples), tree)
  expect_equal(fit(study, ~ diet, community = TRUE)$diversity$faith, parts$diversity$faith)
  expect_identical(Sys.getenv("PYTHONIOENCODING", NA), before)
})

test_that("a SummarizedExperiment gives the same as its parts", {
  skip_if_not_installed("SummarizedExperiment")
  study <- SummarizedExperiment::SummarizedExperiment(list(counts = counts), colData = samples)
  expect_equal(fit(study, ~ diet)$pvalues, fit(counts, ~ diet, samples)$pvalues)
})

test_that("names and options stay as they are, and warnings are R's", {
  rownames(counts)[1:3] <- c("=1+1", "NA", "caf\u00e9 \"q\"")
  level <- "$(touch x) \"\\ \u00fc"
  sheet <- data.frame(mouse = samples$mouse, date = as.Date("2024-01-01") + 7 * samples$week, row.names = rownames(samples))
  sheet$`my diet` <- ifelse(samples$diet == "fat", level, "chow")
  folder <- tempfile("it's here")
  expect_warning(
    result <- fit(counts, ~ `my diet` + (1 | mouse), sheet, reference = c(`my diet` = level),
                  drop = list(mouse = c("001", "020")), min_prevalence = 0.1, prefix = "a", report = TRUE, outdir = folder),
    "A spreadsheet would run '=1\\+1'"
  )
  expect_setequal(result$features$feature, rownames(counts))
  expect_equal(result$findings$comparison[1], paste("chow vs", level))
  expect_equal(result$findings$start[1], as.Date("2024-01-15"))
  expect_equal(sum(result$samples$status == "used"), 72)
  expect_true(file.exists(file.path(folder, "a_report.html")))
})

test_that("the command's errors are R's", {
  expect_error(fit(counts, ~ deit, samples), "data.rds has no column 'deit'.*Did you mean 'diet'")
  expect_error(fit(counts, ~ diet, samples, clustr = "cage"), "Did you mean 'cluster'")
  expect_error(fit(counts, taxon1 ~ diet, samples), "left of the ~")
})

test_that("a missing command says how to install it", {
  expect_error(lsvcmm(counts, ~ diet, samples, command = "no-such-lsvcmm"), "pip install")
})
