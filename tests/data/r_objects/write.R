# Writes the files beside it, from invented numbers: Rscript write.R
suppressMessages({library(phyloseq); library(Biostrings); library(SummarizedExperiment); library(Matrix)})
counts <- matrix(c(1L, 4L, 0L, 5L, 1200L, 6L), 2, dimnames = list(c("A", "B"), c("s1", "s2", "s3")))
ranks <- matrix(c("Bacteria", "Archaea", "Firmicutes", NA), 2, dimnames = list(c("A", "B"), c("Kingdom", "Phylum")))
sheet <- data.frame(
  group = factor(c("WT", "KO", "KO"), c("WT", "het", "KO")), week = c(0, 4, 8), number = 1:3,
  date = as.Date("2024-01-31") + c(0, NA, 56), ill = c(TRUE, FALSE, NA), site = c("Z\u00fcrich", NA, "x"),
  moment = as.POSIXct("2024-01-31", tz = "Asia/Tokyo") + 86400 * 0:2, row.names = colnames(counts)
)
sequences <- DNAStringSet(c(A = "ACGT", B = "GGCA"))
study <- phyloseq(otu_table(t(counts), taxa_are_rows = FALSE), tax_table(ranks), sample_data(sheet), sequences)
saveRDS(study, "phyloseq.rds")
experiment <- SummarizedExperiment(
  list(shares = prop.table(counts, 2), counts = Matrix(counts, sparse = TRUE)), rowData = ranks, colData = sheet
)
saveRDS(experiment, "experiment.rds", compress = "xz", version = 2)
helper <- compiler::cmpfun(function(x) if (x > 1) log(x + 1) else sapply(x, function(y) -y))
save(study, sheet, helper, file = "one_study.RData", compress = "bzip2")
save(study, experiment, file = "two_studies.RData")
saveRDS(counts, "matrix.rds", compress = FALSE)
saveRDS(sheet, "sheet.rds")
