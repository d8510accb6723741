# An invented study with the slots of a TreeSummarizedExperiment, which Debian does not package.
suppressMessages(library(SummarizedExperiment))
setClass("TreeSummarizedExperiment", contains = "SummarizedExperiment",
         slots = c(int_colData = "DataFrame", rowTree = "list", rowLinks = "DataFrame"))
samples <- data.frame(subject = rep(1:4, each = 2), time = 0:1, group = rep(c("A", "B"), each = 4), row.names = paste0("S", 1:8))
held <- c(1, 0, 0, 0,  1, 1, 0, 0,  0, 0, 1, 0,  0, 1, 0, 1)
counts <- matrix(200 * held, 4, 8, dimnames = list(paste0("row", 1:4), rownames(samples)))
tree <- ape::read.tree(text = "((c:4,d:8):32,(b:2,a:1):16):100;")
links <- DataFrame(nodeNum = c(match(c("a", "b", "c"), tree$tip.label), ape::getMRCA(tree, c("c", "d"))), whichTree = "phylo")
others <- DataFrame(row.names = rownames(samples))
others$altExps <- DataFrame(metabolites = 1:8)
study <- new("TreeSummarizedExperiment", SummarizedExperiment(list(counts = counts), colData = samples),
             int_colData = others, rowTree = list(phylo = tree), rowLinks = links)
saveRDS(study, "tree_experiment.rds")
