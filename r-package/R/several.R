# Several fits: side by side, or pooled over imputations.

compare_fits <- function(...) {
  results <- list(...)
  if (length(results) == 1 && identical(class(results[[1]]), "list")) results <- results[[1]]
  if (length(results) == 0) abort("compare_fits() needs results of dml().")
  titles <- if (is.null(names(results))) character(length(results)) else names(results)
  titles[titles == ""] <- paste0("(", which(titles == ""), ")")
  if (anyDuplicated(titles)) abort("Two columns are both called ", titles[anyDuplicated(titles)])
  names(results) <- enc2utf8(titles)
  reply <- compared(results)
  structure(
    list(
      text = reply$text, html = reply$html, latex = reply$latex, csv = reply$csv,
      table = unpack_frame(reply$table), results = results
    ),
    class = "dmlcont_comparison"
  )
}

# Old versions of reticulate sort a named list, so the titles travel beside it.
compared <- function(results, caption = NULL, label = NULL) {
  call_python("compare", unname(lapply(results, recipe)), as.list(names(results)), caption, label)
}

print.dmlcont_comparison <- function(x, ...) {
  warn_unused(...)
  writeLines(x$text)
  invisible(x)
}

tidy.dmlcont_comparison <- function(x, ...) {
  warn_unused(...)
  is_current <- function(one) identical(names(tidy(one)), names(one$table))
  # An earlier release may have stacked one result's doses on another's degrees of freedom.
  if (all(vapply(x$results, is_current, NA))) x$table else unpack_frame(compared(x$results)$table)
}

as.data.frame.dmlcont_comparison <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint
  warn_unused(..., harmless = "stringsAsFactors")
  as.data.frame(tidy(x), row.names = row.names, optional = optional)
}

toLatex.dmlcont_comparison <- function(object, caption = NULL, label = NULL, ...) {
  warn_unused(...)
  if (!is.null(caption) || !is.null(label)) {
    object <- compared(object$results, caption, label)
  }
  as_latex(object$latex)
}

as_latex <- function(text) {
  structure(strsplit(text, "\n", fixed = TRUE)[[1]], class = "Latex")
}

pool_fits <- function(fits) {
  if (inherits(fits, "mira")) fits <- fits$analyses
  if (inherits(fits, c("dmlcont_estimates", "dmlcont_bounds"))) fits <- list(fits)
  for (fit in fits) check_fit(fit, or_bounds = TRUE) # which Python refuses
  saved <- lapply(unname(fits), function(fit) fit$source$saved)
  new_fit(call_python("pool", saved), fits[[1]]$formula, fits[[1]]$source$clusters)
}
