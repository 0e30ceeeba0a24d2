# Figures in ggplot2. These methods are registered only when it is loaded.

utils::globalVariables(".data")

autoplot.dmlcont_estimates <- function(object, level = 0.95, uniform = TRUE, bounds = NULL, ...) { # nolint
  warn_unused(...)
  ggplot_of(plot_data(object, level, bounds), list(object), level, uniform)
}

autoplot.dmlcont_comparison <- function(object, level = 0.95, ...) { # nolint
  warn_unused(...)
  ggplot_of(comparison_data(object, level), object$results, level, uniform = FALSE)
}

ggplot_of <- function(rows, results, level, uniform) {
  x <- results[[1]]
  if (is_average(x)) {
    return(ggplot_averages(rows, shared_label(results)))
  }
  several <- nlevels(rows$series) > 1
  uniform <- uniform && !several
  layers <- list(
    if (several) ggplot2::aes(colour = .data$series, fill = .data$series),
    if (has_zero_line(x)) ggplot2::geom_hline(yintercept = null_value(x), linetype = 2),
    if (is_ratio(x)) ggplot2::scale_y_log10(breaks = ratio_breaks),
    if (is_event_study(x)) event_layers(rows, x, level, uniform) else curve_layers(rows, uniform),
    lapply(intersect(c("lower", "upper"), names(rows)), bound_layers),
    ggplot2::labs(x = dose_label(x), y = shared_label(results)),
    ggplot2::labs(colour = NULL, fill = NULL, linetype = NULL)
  )
  ggplot2::ggplot(rows, ggplot2::aes(.data$dose, .data$estimate, group = .data$series)) + layers
}

# Those of base graphics. Near 1, ggplot2's own can all lie on one side of it.
ratio_breaks <- function(limits) grDevices::axisTicks(log10(limits), log = TRUE)

reliability_shapes <- function() {
  ggplot2::aes(shape = ifelse(.data$reliable, "Reliable", "Not reliable"))
}

reliability_scale <- function(rows, hollow = 1) {
  ggplot2::scale_shape_manual(
    NULL, values = c(Reliable = 16, "Not reliable" = hollow),
    guide = if (all(rows$reliable)) "none" else "legend"
  )
}

curve_layers <- function(rows, uniform) {
  dodge <- ggplot2::position_dodge(0.04 * diff(range(rows$dose)))
  interval <- ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high)
  band <- if (uniform) ggplot2::aes(ymin = .data$band.low, ymax = .data$band.high)
  shapes <- reliability_shapes()
  list(
    if (!all(rows$apart)) line_layers(interval, band, shapes, nlevels(rows$series) > 1),
    if (any(rows$apart)) bar_layers(interval, shapes, dodge),
    reliability_scale(rows)
  )
}

on_line <- function(rows) rows[!rows$apart, ]
apart <- function(rows) rows[rows$apart, ]

line_layers <- function(interval, band, shapes, several) {
  ribbon <- function(mapping, opacity) {
    ggplot2::geom_ribbon(mapping, on_line, alpha = opacity, colour = NA, na.rm = TRUE)
  }
  list(
    if (!is.null(band)) ribbon(band, 0.12),
    ribbon(interval, 0.22),
    ggplot2::geom_line(if (several) ggplot2::aes(linetype = .data$series), on_line, na.rm = TRUE),
    ggplot2::geom_point(shapes, on_line, na.rm = TRUE)
  )
}

bar_layers <- function(interval, shapes, dodge) {
  list(
    ggplot2::geom_linerange(interval, apart, position = dodge, linewidth = 0.7, na.rm = TRUE),
    ggplot2::geom_point(shapes, apart, position = dodge, size = 2, na.rm = TRUE)
  )
}

event_layers <- function(rows, x, level, uniform) {
  marks <- event_marks(x)
  dodge <- ggplot2::position_dodge(-marks$start)
  widths <- stats::setNames(c(0.9, 0.3), interval_names(level))
  bars <- function(low, high, name) {
    mapping <- ggplot2::aes(ymin = .data[[low]], ymax = .data[[high]], linewidth = !!name)
    ggplot2::geom_linerange(mapping, position = dodge, na.rm = TRUE)
  }
  shapes <- c(Estimate = 16, "Not reliable" = 21, "Base period" = 23, "No estimate" = 4)
  heights <- height_range(rows, x, uniform)
  list(
    ggplot2::geom_vline(
      ggplot2::aes(xintercept = .data$start, linetype = "Start"), data.frame(marks["start"]),
      colour = "grey50"
    ),
    if (uniform) bars("band.low", "band.high", names(widths)[2]),
    bars("conf.low", "conf.high", names(widths)[1]),
    ggplot2::geom_point(
      ggplot2::aes(
        y = ifelse(is.na(.data$estimate), -Inf, .data$estimate),
        shape = names(shapes)[ifelse(is.na(.data$estimate), 4, 2 - .data$reliable)]
      ),
      position = dodge, size = 2.2, fill = "white"
    ),
    ggplot2::geom_point(
      ggplot2::aes(.data$bases, 0, shape = "Base period"), data.frame(marks["bases"]),
      size = 2.2, fill = "white", inherit.aes = FALSE
    ),
    ggplot2::scale_shape_manual(NULL, values = shapes, breaks = names(shapes)),
    ggplot2::scale_discrete_manual("linewidth", name = NULL, values = widths),
    ggplot2::scale_linetype_manual(NULL, values = 2),
    ggplot2::guides(
      colour = ggplot2::guide_legend(order = 1), shape = ggplot2::guide_legend(order = 2),
      linewidth = ggplot2::guide_legend(order = 3), linetype = ggplot2::guide_legend(order = 4)
    ),
    ggplot2::scale_x_continuous(breaks = function(limits) unique(round(pretty(limits, 8)))),
    if (!all(rows$reliable)) ggplot2::coord_cartesian(ylim = heights, default = TRUE)
  )
}

bound_layers <- function(bound) {
  mapping <- ggplot2::aes(y = .data[[bound]])
  list(
    ggplot2::geom_line(mapping, on_line, linetype = 5, na.rm = TRUE, show.legend = FALSE),
    ggplot2::geom_point(mapping, apart, shape = 95, size = 6, na.rm = TRUE, show.legend = FALSE)
  )
}

ggplot_averages <- function(rows, title) {
  labels <- joined(rows$term, as.character(rows$series))
  rows$label <- factor(labels, rev(labels))
  bounds <- lapply(intersect(c("lower", "upper"), names(rows)), function(bound) {
    ggplot2::geom_point(ggplot2::aes(x = .data[[bound]]), shape = 124, size = 5)
  })
  ggplot2::ggplot(rows, ggplot2::aes(.data$estimate, .data$label)) +
    ggplot2::geom_vline(xintercept = 0, linetype = 2) +
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high)) +
    ggplot2::geom_point(reliability_shapes(), size = 2.5, fill = "white") +
    reliability_scale(rows, hollow = 21) +
    bounds +
    ggplot2::labs(x = title, y = NULL)
}
