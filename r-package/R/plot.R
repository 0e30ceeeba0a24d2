# Figures in base graphics.

plot.dmlcont_estimates <- function(x, level = 0.95, uniform = TRUE, add = FALSE, bounds = NULL,
                                   ...) {
  draw_rows(plot_data(x, level, bounds), list(x), level, uniform, add, ...)
  invisible(x)
}

plot.dmlcont_comparison <- function(x, level = 0.95, ...) {
  draw_rows(comparison_data(x, level), x$results, level, uniform = FALSE, add = FALSE, ...)
  invisible(x)
}

draw_rows <- function(rows, results, level, uniform, add, col = NULL, lty = NULL, lwd = 2, ...) {
  x <- results[[1]]
  if (is_average(x)) {
    if (add) abort("An average effect has no dose to be added along. Use compare_fits().")
    return(draw_averages(rows, shared_label(results), if (is.null(col)) 1 else col, ...))
  }
  series <- split(rows, rows$series)
  uniform <- uniform && length(series) == 1
  if (add) warn_unused(...) else open_canvas(rows, results, uniform, ...)
  col <- for_each_series(col, series, add)
  lty <- for_each_series(lty, series, add)
  if (is_event_study(x)) series <- draw_event_marks(series, event_marks(x), uniform, col[1])
  for (i in seq_along(series)) draw_series(series[[i]], uniform, col[i], lty[i], lwd)
  draw_null_line(x)
  if (length(series) > 1) {
    graphics::legend("topleft", names(series), col = col, lty = lty, lwd = lwd, bty = "n")
  }
  if (!add) draw_key(rows, x, level, uniform, col[1], lwd)
}

draw_key <- function(rows, x, ...) {
  if (is_event_study(x)) draw_event_key(rows, event_marks(x), ...) else draw_reliability_key(rows)
}

draw_reliability_key <- function(rows) {
  if (any(!rows$reliable & is.finite(rows$estimate))) {
    graphics::legend(
      "bottomright", "Not reliable", pch = 21, cex = 0.75, bty = "n", inset = c(0, 1), xpd = NA
    )
  }
}

for_each_series <- function(style, series, add) {
  rep_len(if (is.null(style)) seq_along(series) + add else style, length(series))
}

open_canvas <- function(rows, results, uniform, ...) {
  x <- results[[1]]
  canvas <- list(
    x = range(rows$dose, if (is_event_study(x)) event_marks(x)$bases),
    y = height_range(rows, x, uniform), log = if (is_ratio(x)) "y" else "",
    type = "n", xlab = dose_label(x), ylab = shared_label(results)
  )
  do.call(graphics::plot.default, utils::modifyList(canvas, list(...)))
}

draw_null_line <- function(x) {
  if (has_zero_line(x)) graphics::abline(h = null_value(x), lty = 2)
}

# It stands above the figure, where it covers no interval.
draw_event_key <- function(rows, marks, level, uniform, col, lwd) {
  key <- data.frame(
    name = c(interval_names(level), "Start", "Base period", "Not reliable", "No estimate"),
    lty = c(1, 1, 2, NA, NA, NA), lwd = c(lwd, 1, 1, 1, 1, 1), pch = c(NA, NA, NA, 23, 21, 4),
    col = c(col, col, "grey50", "black", col, "black")
  )
  absent <- is.na(rows$estimate)
  flagged <- !rows$reliable & !absent
  key <- key[c(TRUE, uniform, TRUE, length(marks$bases) > 0, any(flagged), any(absent)), ]
  graphics::points(rows$dose[absent], rep(graphics::par("usr")[3], sum(absent)), pch = 4, xpd = NA)
  graphics::legend(
    "bottom", paste0(key$name, "   "), lty = key$lty, lwd = key$lwd, pch = key$pch, col = key$col,
    pt.bg = "white", ncol = 3, cex = 0.75, bty = "n", inset = c(0, 1), xpd = NA
  )
}

# Returns the series, moved so that their bars stand side by side.
draw_event_marks <- function(series, marks, uniform, col) {
  graphics::abline(v = marks$start, lty = 2, col = "grey50")
  graphics::points(marks$bases, 0 * marks$bases, pch = 23, bg = "white")
  first <- series[[1]]
  if (uniform) graphics::segments(first$dose, first$band.low, y1 = first$band.high, col = col)
  shifts <- marks$start * (0.5 - (seq_along(series) - 0.5) / length(series))
  Map(function(rows, shift) replace(rows, "dose", list(rows$dose + shift)), series, shifts)
}

# Mass points stand apart from the line, each with a bar.
draw_series <- function(rows, uniform, col, lty, lwd) {
  line <- rows[!rows$apart, ]
  apart <- rows[rows$apart, ]
  if (uniform) draw_ribbon(line$dose, line$band.low, line$band.high, col, 0.12)
  draw_ribbon(line$dose, line$conf.low, line$conf.high, col, 0.22)
  graphics::lines(line$dose, line$estimate, col = col, lty = lty, lwd = lwd)
  graphics::segments(apart$dose, apart$conf.low, apart$dose, apart$conf.high, col = col, lwd = lwd)
  for (bound in intersect(c("lower", "upper"), names(rows))) {
    graphics::lines(line$dose, line[[bound]], col = col, lty = 5)
    graphics::points(apart$dose, apart[[bound]], col = col, pch = "-", cex = 2)
  }
  symbols <- ifelse(rows$reliable, 20, 21)
  graphics::points(rows$dose, rows$estimate, pch = symbols, col = col, bg = "white")
}

# A dose without an estimate breaks the ribbon, and one that stands alone gets a bar.
draw_ribbon <- function(dose, low, high, col, opacity) {
  fill <- grDevices::adjustcolor(col, opacity)
  known <- is.finite(low) & is.finite(high)
  for (run in split(which(known), cumsum(!known)[known])) {
    if (length(run) == 1) {
      graphics::segments(dose[run], low[run], y1 = high[run], col = fill, lwd = 8, lend = "butt")
    } else {
      outline <- c(low[run], rev(high[run]))
      graphics::polygon(dose[c(run, rev(run))], outline, col = fill, border = NA)
    }
  }
}

draw_averages <- function(rows, title, col, ...) {
  heights <- rev(seq_len(nrow(rows)))
  ends <- rows[names(rows) %in% c(limit_names, "lower", "upper")]
  canvas <- list(
    x = range(unlist(ends), 0, finite = TRUE), y = c(0.5, nrow(rows) + 0.5),
    type = "n", xlab = title, ylab = "", yaxt = "n"
  )
  do.call(graphics::plot.default, utils::modifyList(canvas, list(...)))
  graphics::abline(v = 0, lty = 2)
  graphics::segments(rows$conf.low, heights, rows$conf.high, heights, col = col, lwd = 2)
  symbols <- ifelse(rows$reliable, 19, 21)
  graphics::points(rows$estimate, heights, pch = symbols, col = col, bg = "white")
  draw_reliability_key(rows)
  for (bound in intersect(c("lower", "upper"), names(rows))) {
    graphics::points(rows[[bound]], heights, pch = "|", col = col)
  }
  graphics::text(rows$estimate, heights, joined(rows$term, as.character(rows$series)), pos = 3)
}

plot_diagnostics <- function(fit) {
  check_curve(fit)
  found <- diagnostics(fit)
  gaps <- fit$balance[seq_len(min(length(fit$balance), 5))]
  panels <- list(
    "Rows" = stats::setNames(found[c("n_local", "ess")], c("In the window", "Effective")),
    "Share" = stats::setNames(
      found[c("floored", "max_weight")], c("Almost no chance of the dose", "Largest weight")
    ),
    "Standardised difference" = if (length(gaps) > 0) gaps else found["imbalance"]
  )
  panels <- lapply(panels, Filter, f = function(values) any(is.finite(values)))
  panels <- panels[lengths(panels) > 0]
  joint <- ncol(fit$grid) > 1
  dose <- if (joint) seq_len(nrow(found)) else fit$grid[[1]]
  before <- graphics::par(mfrow = c(length(panels), 1), mar = c(4, 4, 1, 1))
  on.exit(graphics::par(before))
  for (title in names(panels)) {
    values <- as.matrix(panels[[title]])[order(dose), , drop = FALSE]
    span <- range(0, values, finite = TRUE)
    styles <- seq_len(ncol(values))
    graphics::matplot(
      sort(dose), values, type = if (joint) "p" else "o", pch = styles, lty = styles, col = styles,
      xlab = if (joint) "Row of the grid" else names(fit$grid), ylab = title,
      ylim = span + c(0, 0.3 * diff(span))
    )
    graphics::legend("top", colnames(values), pch = styles, col = styles, bty = "n", horiz = TRUE)
  }
  invisible(fit)
}
