# Calls into Python, whose errors and warnings come back as R conditions.

session <- new.env()

environment_name <- "r-dmlcont"

# Tells reticulate where to look, without starting Python. A Python that the user names comes first.
.onLoad <- function(...) { # nolint
  if (!reticulate::py_available()) {
    reticulate::import("dmlcont", delay_load = list(environment = environment_name))
  }
}

install_dmlcont <- function(source = ".", extras = NULL) {
  is_url <- grepl("://", source, fixed = TRUE)
  is_wheel <- grepl("[.]whl$", source) && file.exists(source)
  # A bare name would be looked up on PyPI, where it may be someone else's package.
  if (!is_url && !is_wheel && !dir.exists(file.path(source, "src", "dmlcont"))) {
    abort("source must be a clone of dmlcont, its git+https:// address, or a wheel; got ", source)
  }
  extras <- if (length(extras) > 0) paste0("[", paste(extras, collapse = ","), "]")
  requirement <- paste0(normalizePath(source, mustWork = FALSE), extras)
  if (is_url) requirement <- paste0("dmlcont", extras, " @ ", source)
  reticulate::virtualenv_create(environment_name, packages = FALSE)
  python <- reticulate::virtualenv_python(environment_name)
  if (system2(python, c("-m", "pip", "install", "--upgrade", shQuote(requirement))) != 0) {
    abort("pip could not install ", source, ". dmlcont needs Python 3.10 or later.")
  }
  if (reticulate::py_available()) message("Restart R to use the new Python environment.")
  invisible(python)
}

glue <- function() {
  if (is.null(session$glue)) {
    tryCatch(reticulate::import("dmlcont.language"), error = function(error) {
      python <- if (reticulate::py_available()) reticulate::py_config()$python else "none found"
      abort(
        "Run dmlcont::install_dmlcont(\"path/to/a/clone\") once, and restart R.\n",
        "The Python package dmlcont is missing or too old (Python: ", python, "). To use a ",
        "Python of your own, run `pip install .` in a clone, and name it in RETICULATE_PYTHON.\n",
        conditionMessage(error)
      )
    })
    folder <- system.file("python", package = "dmlcont")
    session$glue <- reticulate::import_from_path("dmlcont_glue", folder)
  }
  session$glue
}

call_python <- function(name, ...) {
  reply <- glue()$answer(name, ...)
  for (text in reply$warnings) caution(text)
  if (!is.null(reply$error)) {
    abort(reply$error, class = if (reply$bad_data) "dmlcont_data_error")
  }
  reply$value
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "dmlcont_warning"))
}

# A method must take `...`, but must not ignore it in silence. Other packages pass `harmless`.
warn_unused <- function(..., harmless = NULL) {
  given <- if (is.null(...names())) character(...length()) else ...names()
  given[is.na(given) | given == ""] <- "without a name"
  if (length(unused <- setdiff(given, harmless)) > 0) {
    caution("This method does not know the argument ", toString(unused), ", and ignores it.")
  }
}

abort <- function(..., class = NULL) {
  stop(errorCondition(paste0(...), class = c(class, "dmlcont_error")))
}

bad_data <- function(...) {
  abort(..., class = "dmlcont_data_error")
}
