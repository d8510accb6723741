lsvcmm <- function(x, formula = NULL, data = NULL, ..., outdir = tempfile("lsvcmm"),
                   command = getOption("lsvcmm.command", "lsvcmm")) {
  program <- find_command(command)
  scratch <- tempfile("inputs")
  dir.create(scratch)
  on.exit(unlink(scratch, recursive = TRUE))

  settings <- list(formula = formula, ...)
  if (!all(nzchar(names(settings)))) stop("Give each option by name, as in cluster = \"cage\".", call. = FALSE)
  settings <- Filter(Negate(is.null), settings)
  for (name in intersect(names(settings), c("taxonomy", "tree", "more_tables", "more_metadata"))) {
    settings[[name]] <- as_files(settings[[name]], name, scratch)
  }
  config <- file.path(scratch, "settings.toml")
  writeLines(enc2utf8(paste(toml_text(names(settings)), "=", vapply(settings, toml_value, ""))), config, useBytes = TRUE)

  inputs <- c(as_file(x, "x", scratch), if (!is.null(data)) as_file(data, "data", scratch))
  outdir <- path.expand(outdir)
  said <- run_command(program, c("fit", "--config", config, "--outdir", outdir, "--", inputs), scratch)
  structure(read_tables(outdir, settings$prefix), class = "lsvcmm", summary = said, folder = outdir)
}

print.lsvcmm <- function(x, ...) {
  writeLines(attr(x, "summary"))
  writeLines(strwrap(paste0("Data frames: ", paste0("$", names(x), collapse = ", "), ".")))
  invisible(x)
}

find_command <- function(command) {
  program <- unname(Sys.which(path.expand(command)))
  if (!nzchar(program)) {
    stop(
      "The command '", command, "' was not found. It needs Python 3.11 or later: in a clone of lsvcmm, run\n",
      "    pip install .\n",
      "If it is installed but not on R's PATH, give its path: options(lsvcmm.command = \"/path/to/lsvcmm\").",
      call. = FALSE
    )
  }
  program
}

# Gives the summary. The command's warnings and its error become R's.
run_command <- function(program, arguments, scratch) {
  log <- file.path(scratch, "messages.txt")
  # On Windows, system2(env =) puts the variable among the arguments.
  before <- Sys.getenv("PYTHONIOENCODING", NA)
  on.exit(if (is.na(before)) Sys.unsetenv("PYTHONIOENCODING") else Sys.setenv(PYTHONIOENCODING = before))
  Sys.setenv(PYTHONIOENCODING = "utf-8")
  status <- system2(program, shQuote(arguments), stdout = log, stderr = log)
  lines <- gsub(paste0(scratch, "/"), "", readLines(log, encoding = "UTF-8"), fixed = TRUE)
  is_warning <- startsWith(lines, "Warning: ")
  for (line in lines[is_warning]) warning(sub("^Warning: ", "", line), call. = FALSE)
  if (status != 0) {
    cause <- lines[cumsum(startsWith(lines, "Error: ")) > 0]
    if (!length(cause)) cause <- c(paste0("lsvcmm stopped with status ", status, "."), utils::tail(lines, 5))
    stop(sub("^Error: ", "", paste(cause, collapse = "\n")), call. = FALSE)
  }
  lines[!is_warning & !startsWith(lines, "Fitting: ")]
}
