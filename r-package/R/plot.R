plot.dmlcont_estimates <- function(x, level = 0.95, uniform = TRUE, ...) {
  shown <- at_level(x, level)
  rows <- data.frame(
    dose = shown$grid[[1]],
    shown$table[c("estimate", "conf.low", "conf.high")],
    band = shown$uniform,
    reliable = !shown$table$term %in% x$source$unreliable
  )
  if (!any(is.finite(rows$estimate))) {
    abort("There is no estimate to plot: see diagnostics(fit).")
  }
  joint <- ncol(shown$grid) > 1
  uniform <- uniform && !joint
  zero <- if (x$source$view$kind != "curve") 0
  heights <- c("estimate", "conf.low", "conf.high", if (uniform) c("band.low", "band.high"))
  canvas <- list(
    x = range(rows$dose), y = range(unlist(rows[heights]), zero, finite = TRUE), type = "n",
    xlab = names(shown$grid)[1], ylab = axis_label(x)
  )
  do.call(graphics::plot.default, utils::modifyList(canvas, list(...)))
  if (joint) {
    draw_joint(rows, shown$grid[-1])
  } else {
    rows <- rows[order(rows$dose), ]
    if (uniform) draw_ribbon(rows$dose, rows$band.low, rows$band.high, 0.12)
    draw_ribbon(rows$dose, rows$conf.low, rows$conf.high, 0.22)
    draw_line(rows, colour = 1)
  }
  graphics::abline(h = zero, lty = 2)
  invisible(x)
}

axis_label <- function(x) {
  view <- x$source$view
  switch(view$kind,
    curve = paste("Mean", x$source$outcome),
    slope = paste("Slope of", x$source$outcome, "along", c(view$treatment, names(x$grid))[1]),
    contrast = paste("Difference in mean", x$source$outcome)
  )
}

# A dose without an estimate breaks the ribbon, and one that stands alone gets a bar.
draw_ribbon <- function(dose, low, high, opacity) {
  fill <- grDevices::gray(0, opacity)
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

draw_line <- function(rows, colour, type = 1) {
  graphics::lines(rows$dose, rows$estimate, col = colour, lty = type, lwd = 2)
  graphics::points(
    rows$dose, rows$estimate,
    pch = ifelse(rows$reliable, 20, 21), col = colour, bg = "white"
  )
}

# One line along the first treatment for each value of the others.
draw_joint <- function(rows, others) {
  labels <- Map(function(name, dose) paste0(name, "=", dose), names(others), others)
  labels <- do.call(paste, c(unname(labels), sep = ", "))
  groups <- split(rows, factor(labels, unique(labels)))
  for (i in seq_along(groups)) {
    group <- groups[[i]][order(groups[[i]]$dose), ]
    graphics::segments(group$dose, group$conf.low, y1 = group$conf.high, col = i)
    draw_line(group, colour = i, type = i)
  }
  styles <- seq_along(groups)
  graphics::legend("topleft", names(groups), col = styles, lty = styles, lwd = 2, bty = "n")
}
