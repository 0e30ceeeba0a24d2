# Lee bounds. They are not estimates with a covariance, so they have a class of their own.

dml_lee_bounds <- function(formula, data, selected = NULL, grid = NULL, learner = "auto",
                           density = "auto", bandwidth = "auto", kernel = "epanechnikov",
                           dose_scale = "auto", density_floor = 0.1, folds = NULL,
                           repeats = "auto", weights = NULL, cluster = NULL, strata = NULL,
                           small_sample = TRUE, by = NULL, instruments = NULL, missing = "drop",
                           random_state = 0, n_jobs = NULL, progress = "auto", subset = NULL) {
  caller <- parent.frame()
  formula <- stats::as.formula(formula, env = caller)
  split_formula(formula)
  if (base::missing(data)) data <- data_from(formula)
  roles <- c("selected", "weights", "cluster", "strata", "by", "instruments")
  fit_in_python("dml_lee_bounds", formula, data, roles, environment(), caller, match.call())
}

new_bounds <- function(reply, source, glance, selection) {
  bounds <- list(
    table = unpack_frame(reply$table), grid = unpack_frame(reply$grid, unlist(reply$table$term)),
    text = reply$text, glance = glance, selection = selection, about = reply$about, source = source
  )
  structure(bounds, class = "dmlcont_bounds")
}

new_bounds_fit <- function(reply, formula, clusters = NULL) {
  of_selection <- str2lang(formula)
  of_selection[[2]] <- as.name(reply$glance$selected[[1]])
  selection <- new_fit(reply$selection, deparse1(of_selection), clusters)
  source <- list(saved = reply$saved, view = list(kind = "curve"))
  fit <- new_bounds(reply$bounds, source, unpack_frame(reply$glance), selection)
  fit$formula <- formula
  fit$diagnostics <- unpack_frame(reply$diagnostics, fit$table$term)
  if (length(reply$groups) > 0) {
    fit$groups <- lapply(reply$groups, new_bounds_fit, formula, clusters)
    names(fit$groups) <- names(selection$groups)
  }
  class(fit) <- c("dmlcont_bounds_fit", class(fit))
  fit
}

derive_bounds <- function(x, view = x$source$view, level = 0.95) {
  if (alpha_of(level) == 0.05 && identical(view, x$source$view)) {
    return(x)
  }
  reply <- call_python("describe_bounds", x$source$saved, view, alpha_of(level))
  new_bounds(reply, list(saved = x$source$saved, view = view), x$glance, x$selection)
}

print.dmlcont_bounds <- function(x, ...) {
  print(summary(x, ...))
  invisible(x)
}

summary.dmlcont_bounds <- function(object, level = 0.95, ...) {
  warn_unused(...)
  object <- derive_bounds(object, level = level)
  structure(object[c("text", "table")], class = "dmlcont_summary")
}

tidy.dmlcont_bounds <- function(x, conf.int = TRUE, conf.level = 0.95, ...) { # nolint
  warn_unused(...)
  table <- derive_bounds(x, level = conf.level)$table
  if (conf.int) table else table[setdiff(names(table), limit_names)]
}

confint.dmlcont_bounds <- function(object, parm, level = 0.95, ...) {
  warn_unused(...)
  limits <- as.matrix(tidy(object, conf.level = level)[limit_names])
  rownames(limits) <- object$table$term
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

# Without this, coef() would return NULL.
coef.dmlcont_bounds <- function(object, ...) {
  abort("Bounds are not single estimates, and have no covariance. tidy() gives both ends.")
}

residuals.dmlcont_bounds <- function(object, ...) {
  abort("Bounds hold no row of the data, so they have no residuals or fitted values.")
}

# A row for each dose of everyone and of any group, in the order of the doses.
bounds_rows <- function(x, level) {
  each <- c(list(All = x), x$groups)
  names(each)[-1] <- paste0(x$glance$by, "=", names(x$groups))
  rows <- Map(each, names(each), f = function(one, name) {
    dose <- one$grid[[1]]
    table <- tidy(one, conf.level = level)[c("lower", "upper", limit_names, "reliable")]
    apart <- name != "All" | length(dose) == 1 | dose %in% one$selection$source$mass_points
    cbind(table, dose = dose, series = factor(name, names(each)), apart = apart)[order(dose), ]
  })
  rows <- do.call(rbind, unname(rows))
  rows$dose <- rows$dose + (as.integer(rows$series) - 1) * 0.012 * dose_span(x)
  rows
}

# The whole grid's, since the effect of two arms has one dose, and its bar needs a width.
dose_span <- function(x) {
  span <- diff(range(x$selection$grid[[1]]))
  if (span > 0) span else 1
}

bounds_label <- function(x) paste0(x$about$name, ", of those always seen")

plot.dmlcont_bounds <- function(x, level = 0.95, selection = TRUE, col = NULL, ...) {
  rows <- bounds_rows(x, level)
  if (all(is.na(rows$lower))) abort("There are no bounds to draw. The fit's warnings say why.")
  series <- split(rows, rows$series)
  col <- for_each_series(col, series, add = FALSE)
  doses <- range(rows$dose, x$selection$grid[[1]])
  if (selection) {
    old <- graphics::par(mfrow = c(2, 1), mar = c(4, 4, 1.5, 1))
    on.exit(graphics::par(old))
  }
  is_effect <- x$source$view$kind == "contrast"
  heights <- c(unlist(rows[c("lower", "upper", limit_names)]), if (is_effect) 0)
  canvas <- list(
    x = doses, y = range(heights, na.rm = TRUE),
    type = "n", xlab = names(x$grid), ylab = bounds_label(x)
  )
  do.call(graphics::plot.default, utils::modifyList(canvas, list(...)))
  for (i in seq_along(series)) draw_bounds(series[[i]], col[i])
  if (is_effect) graphics::abline(h = 0, lty = 2)
  if (length(series) > 1) graphics::legend("topleft", names(series), fill = col, bty = "n")
  if (selection) plot(x$selection, level, FALSE, col = col, xlim = doses, ylab = "Share seen")
  invisible(x)
}

draw_bounds <- function(rows, col) {
  joined <- rows[!rows$apart, ]
  runs <- split(joined, cumsum(is.na(joined$lower)))
  for (run in lapply(runs, function(run) run[!is.na(run$lower), ])) {
    shade <- function(low, high, opacity) {
      fill <- grDevices::adjustcolor(col, opacity)
      graphics::polygon(c(run$dose, rev(run$dose)), c(low, rev(high)), col = fill, border = fill)
    }
    shade(run$conf.low, run$conf.high, 0.12)
    shade(run$lower, run$upper, 0.5)
  }
  bars <- rows[rows$apart, ]
  graphics::segments(bars$dose, bars$conf.low, y1 = bars$conf.high, col = col)
  graphics::segments(bars$dose, bars$lower, y1 = bars$upper, col = col, lwd = 5)
  flagged <- rows[!rows$reliable, ]
  graphics::points(flagged$dose, (flagged$lower + flagged$upper) / 2, pch = 21, bg = "white")
}

autoplot.dmlcont_bounds <- function(object, level = 0.95, ...) { # nolint
  warn_unused(...)
  rows <- bounds_rows(object, level)
  interval <- ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high)
  bounds <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper)
  middle <- ggplot2::aes(y = (.data$lower + .data$upper) / 2)
  span <- dose_span(object)
  ggplot2::ggplot(rows, ggplot2::aes(.data$dose)) + list(
    if (nlevels(rows$series) > 1) ggplot2::aes(colour = .data$series),
    if (object$source$view$kind == "contrast") ggplot2::geom_hline(yintercept = 0, linetype = 2),
    ggplot2::geom_ribbon(interval, on_line, alpha = 0.15, colour = NA, na.rm = TRUE),
    ggplot2::geom_ribbon(bounds, on_line, alpha = 0.5, na.rm = TRUE),
    ggplot2::geom_linerange(interval, apart, na.rm = TRUE),
    ggplot2::geom_crossbar(
      ggplot2::aes(y = .data$lower, ymin = .data$lower, ymax = .data$upper), apart,
      width = 0.01 * span, fill = "grey60", na.rm = TRUE
    ),
    ggplot2::geom_point(middle, rows[!rows$reliable, ], shape = 21, fill = "white", na.rm = TRUE),
    ggplot2::expand_limits(x = range(object$selection$grid[[1]])),
    ggplot2::labs(x = names(object$grid), y = bounds_label(object), colour = NULL)
  )
}
