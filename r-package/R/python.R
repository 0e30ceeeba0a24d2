# Calls into Python, whose errors and warnings come back as R conditions.

session <- new.env()

glue <- function() {
  if (is.null(session$glue)) {
    tryCatch(reticulate::import("dmlcont"), error = function(error) {
      python <- if (reticulate::py_available()) reticulate::py_config()$python else "none found"
      abort(
        "The Python package dmlcont could not be loaded (Python: ", python, "). ",
        "Run `pip install .` in a clone of dmlcont, restart R, and name that Python with ",
        "Sys.setenv(RETICULATE_PYTHON = \"path/to/python\") before the first fit.\n",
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
  for (text in reply$warnings) {
    warning(warningCondition(text, class = "dmlcont_warning"))
  }
  if (!is.null(reply$error)) {
    abort(reply$error, class = if (reply$bad_data) "dmlcont_data_error")
  }
  reply$value
}

abort <- function(..., class = NULL) {
  stop(errorCondition(paste0(...), class = c(class, "dmlcont_error")))
}

bad_data <- function(...) {
  abort(..., class = "dmlcont_data_error")
}
