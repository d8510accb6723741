\name{lsvcmm}
\alias{lsvcmm}
\alias{print.lsvcmm}
\title{Find which taxa differ, when, and by how much}
\description{
Runs the \command{lsvcmm} command on a longitudinal study, and returns its tables. The command must be installed: with
Python 3.11 or later, run \command{pip install .} in a clone of lsvcmm.
}
\usage{
lsvcmm(x, formula = NULL, data = NULL, ..., outdir = tempfile("lsvcmm"),
       command = getOption("lsvcmm.command", "lsvcmm"))

\method{print}{lsvcmm}(x, ...)
}
\arguments{
  \item{x}{A phyloseq object, a SummarizedExperiment, a matrix or data frame of counts with row and column names in
    either orientation, or a file's path. For \code{print}, a result.}
  \item{formula}{The terms whose effects vary with time, such as \code{~ genotype + sex + (1 | cage/mouse)}. Leave time
    out. Its variables are columns of the sample data, and are never looked up in R. With \code{screen}, it may be
    left out.}
  \item{data}{The samples, as a data frame or a path, with their IDs as row names or in a column. It is not needed where
    \code{x} carries its own. A factor's first level is the reference.}
  \item{...}{Options of \command{lsvcmm fit}, with underscores for hyphens: \code{time = "week"},
    \code{reference = c(genotype = "WT")}, \code{keep = list(site = c("gut", "skin"))}, \code{community = TRUE}.
    \code{taxonomy}, \code{tree}, \code{more_tables} and \code{more_metadata} take R objects or paths.}
  \item{outdir}{Where the results folder goes. Name one to keep the report, or to draw it with \command{lsvcmm plot}.}
  \item{command}{The command's name or path.}
}
\value{
A list of data frames, of class \code{lsvcmm}: \code{findings}, \code{fold_changes}, \code{pvalues},
\code{coefficients}, \code{bands}, \code{intervals}, \code{features} and \code{samples}; and with
\code{community = TRUE}, \code{community} and \code{diversity}. The attribute \code{folder} is the results folder.
Printing gives the command's summary. Its warnings are raised as R warnings.
}
\examples{
samples <- expand.grid(week = 0:3, mouse = paste0("m", 1:16))
samples$diet <- rep(c("chow", "fat"), each = 32)
rownames(samples) <- paste0("s", 1:64)
counts <- matrix(rnbinom(20 * 64, mu = 100, size = 3), 20,
                 dimnames = list(paste0("taxon", 1:20), rownames(samples)))
counts[1, ] <- counts[1, ] * ifelse(samples$diet == "fat" & samples$week >= 2, 20, 1)

if (nzchar(Sys.which("lsvcmm"))) {
  fit <- lsvcmm(counts, ~ diet, samples, subject = "mouse", time = "week")
  fit$findings[c("name", "start", "end", "fold_change", "qvalue")]
}
}
