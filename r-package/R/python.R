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
  if (!is_url && !is_wheel && !any(dir.exists(file.path(source, c(".", "src"), "dmlcont")))) {
    abort("source must be a clone of dmlcont, its git+https:// address, or a wheel; got ", source)
  }
  extras <- if (length(extras) > 0) paste0("[", paste(extras, collapse = ","), "]")
  requirement <- paste0(normalizePath(source, mustWork = FALSE), extras)
  if (is_url) requirement <- paste0("dmlcont", extras, " @ ", source)
  python <- our_python()
  command <- c("-m", "pip", "install", "--upgrade", shQuote(requirement))
  if (system2(python, command, env = own_libraries(python)) != 0) {
    abort("pip could not install ", requirement, ". Its messages are above.")
  }
  if (reticulate::py_available()) message("Restart R to use the new Python environment.")
  invisible(python)
}

# On Linux, R puts the system's libraries first. A Python from pyenv may then load the system's
# libpython in place of its own, which breaks ssl, and so pip. Returns the setting that mends it.
own_libraries <- function(python) {
  run <- function(code, ...) system2(python, c("-c", shQuote(code)), stderr = FALSE, ...)
  path <- Sys.getenv("LD_LIBRARY_PATH")
  if (.Platform$OS.type != "unix" || !nzchar(path) || run("import ssl") == 0) {
    return(character())
  }
  own <- run("import sysconfig; print(sysconfig.get_config_var('LIBDIR'))", stdout = TRUE)
  paste0("LD_LIBRARY_PATH=", shQuote(paste(own, path, sep = ":")))
}

# Makes our environment if need be. One that an older Python made could never hold the package.
our_python <- function() {
  exists <- reticulate::virtualenv_exists(environment_name)
  if (!exists || !is_recent(reticulate::virtualenv_python(environment_name))) {
    starter <- Find(is_recent, starters())
    if (is.null(starter)) {
      abort(
        "dmlcont needs Python 3.10 or later, and none was found. Install one, as with ",
        "reticulate::install_python(\"3.12:latest\"), and run install_dmlcont() again."
      )
    }
    if (exists) reticulate::virtualenv_remove(environment_name, confirm = FALSE)
    reticulate::virtualenv_create(environment_name, starter, packages = FALSE)
  }
  reticulate::virtualenv_python(environment_name)
}

starters <- function() {
  starter <- get0("virtualenv_starter", asNamespace("reticulate")) # old versions have none
  found <- if (!is.null(starter)) tryCatch(starter(">=3.10"), error = function(error) NULL)
  on_path <- Sys.which(c("python3", "python", paste0("python3.", 20:10)))
  unname(c(found, on_path[on_path != ""]))
}

is_recent <- function(python) {
  check <- shQuote("import sys; sys.exit(sys.version_info < (3, 10))")
  suppressWarnings(system2(python, c("-c", check), stdout = FALSE, stderr = FALSE)) == 0
}

# Says which Python reticulate took and why, since installing again cannot change its choice.
no_package <- function(error) {
  config <- if (reticulate::py_available()) reticulate::py_config()
  taken <- if (is.null(config)) "No Python was found" else paste("R is using", config$python)
  ours <- reticulate::virtualenv_exists(environment_name)
  elsewhere <- ours && !any(grepl(environment_name, config$python, fixed = TRUE))
  remedy <- if (elsewhere) {
    paste0(
      "Restart R, and run Sys.setenv(RETICULATE_PYTHON = \"",
      reticulate::virtualenv_python(environment_name), "\") before the first fit."
    )
  } else {
    "Run dmlcont::install_dmlcont(\"path/to/a/clone\") once, and restart R."
  }
  abort(
    remedy, "\n", taken, if (!is.null(config$forced)) paste(", because of", config$forced),
    ". The Python package dmlcont is missing or too old there. To use a Python of your own, run ",
    "`pip install .` in a clone, and name it in RETICULATE_PYTHON.\n", conditionMessage(error)
  )
}

glue <- function() {
  if (is.null(session$glue)) {
    folder <- system.file("python", package = "dmlcont")
    session$glue <- tryCatch(
      reticulate::import_from_path("dmlcont_glue", folder),
      error = no_package
    )
  }
  session$glue
}

call_python <- function(name, ...) {
  # reticulate would send a bare NA as True. Python refuses NaN where it wants a flag.
  no_na <- function(value) if (identical(value, NA)) NaN else value
  reply <- do.call(glue()$answer, rapply(list(name, ...), no_na, "logical", how = "replace"))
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
