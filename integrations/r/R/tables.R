# The results folder as data frames. tests/integrations/test_r.py holds these lists equal to the command's.

TABLES <- c("findings", "fold_changes", "pvalues", "coefficients", "bands", "intervals", "features", "samples", "community", "diversity")
# NA is a name like any other in these.
NAME_COLUMNS <- c("feature", "term", "sample", "name", "comparison", "caveat", "measure")
TEXT_COLUMNS <- c("status", "reason", "taxonomy", "subject", "direction", "absent_from", "method", "repeats", "kind", "lineage", "parent", "pattern", "rank")
FLAG_COLUMNS <- c("excludes_zero", "confirmed", "stable", "contaminant", "leads")

read_tables <- function(folder, prefix) {
  prefix <- if (is.null(prefix)) "" else sub("([[:alnum:]])$", "\\1_", prefix)
  # The record lists what this run wrote, where the folder may hold other files too.
  record <- readLines(file.path(folder, paste0(prefix, "run.json")))
  written <- Filter(function(name) any(startsWith(trimws(record), paste0("\"", name, ".tsv\":"))), TABLES)
  sapply(written, function(name) read_table(file.path(folder, paste0(prefix, name, ".tsv"))), simplify = FALSE)
}

read_table <- function(path) {
  table <- utils::read.delim(path, colClasses = "character", na.strings = character(), encoding = "UTF-8", check.names = FALSE)
  table[] <- Map(typed, table, names(table))
  table
}

typed <- function(cells, column) {
  if (!column %in% NAME_COLUMNS) cells[cells == "NA"] <- NA
  # The files guard against spreadsheets with an apostrophe.
  if (column %in% c(NAME_COLUMNS, TEXT_COLUMNS)) return(sub("^'(?='*\\s*[=+@-])(?!'*[+-]?\\d+(\\.\\d+)?$)", "", cells, perl = TRUE))
  if (column %in% FLAG_COLUMNS) return(as.logical(cells))
  if (!any(grepl("^\\d{4}-\\d\\d-\\d\\d", cells))) return(as.numeric(cells))
  if (all(nchar(cells[!is.na(cells)]) == 10)) as.Date(cells) else as.POSIXct(sub("T", " ", cells), tz = "UTC")
}
