# R's objects as files for the command, which reads .rds itself, and its options as TOML.

as_file <- function(object, name, folder) {
  if (is.character(object) && length(object) == 1 && is.null(dim(object))) return(path.expand(object))
  saveRDS(object, path <- file.path(folder, paste0(name, ".rds")), compress = FALSE)
  path
}

as_files <- function(objects, name, folder) {
  is_several <- identical(class(objects), "list") || identical(class(objects), "character")
  if (!is_several) objects <- list(objects)
  vapply(seq_along(objects), function(i) as_file(objects[[i]], paste0(name, if (is_several) i), folder), "")
}

toml_value <- function(value) {
  if (inherits(value, "formula")) {
    if (length(value) != 2) stop("Write nothing left of the ~: every taxon is a response.", call. = FALSE)
    return(toml_text(deparse1(value)))
  }
  if (anyNA(value)) stop("An option cannot be NA. Leave it out for its default.", call. = FALSE)
  items <- if (is.list(value)) {
    vapply(value, toml_value, "")
  } else if (is.logical(value)) {
    tolower(value)
  } else if (is.numeric(value)) {
    sprintf("%.15g", as.double(value))
  } else {
    toml_text(as.character(value))
  }
  if (!is.null(names(value))) return(paste0("{", paste(toml_text(names(value)), "=", items, collapse = ", "), "}"))
  if (length(items) == 1) items else paste0("[", paste(items, collapse = ", "), "]")
}

toml_text <- function(texts) {
  vapply(enc2utf8(texts), function(text) {
    codes <- utf8ToInt(text)
    is_plain <- codes >= 32 & codes < 127 & !codes %in% utf8ToInt("\"\\")
    letters <- ifelse(is_plain, intToUtf8(codes, multiple = TRUE), sprintf("\\U%08X", codes))
    paste0("\"", paste(letters, collapse = ""), "\"")
  }, "", USE.NAMES = FALSE)
}
