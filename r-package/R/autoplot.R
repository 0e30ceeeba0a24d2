# Figures in ggplot2. These methods are registered only when it is loaded.

utils::globalVariables(".data")

autoplot.dmlcont_estimates <- function(object, level = 0.95, uniform = TRUE, bounds = NULL, ...) { # nolint
  warn_unused(...)
  ggplot_of(plot_data(object, level, bounds), object, uniform)
}

autoplot.dmlcont_comparison <- function(object, level = 0.95, ...) { # nolint
  warn_unused(...)
  ggplot_of(comparison_data(object, level), object$results[[1]], uniform = FALSE)
}

ggplot_of <- function(rows, x, uniform) {
  if (is_average(x)) {
    return(ggplot_averages(rows, axis_label(x)))
  }
  several <- nlevels(rows$series) > 1
  width <- if (is_event_study(x)) -event_marks(x)$start else 0.04 * diff(range(rows$dose))
  dodge <- ggplot2::position_dodge(width)
  interval <- ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high)
  band <- if (uniform && !several) ggplot2::aes(ymin = .data$band.low, ymax = .data$band.high)
  shapes <- ggplot2::aes(shape = ifelse(.data$reliable, "Reliable", "Not reliable"))
  layers <- list(
    if (several) ggplot2::aes(colour = .data$series, fill = .data$series),
    if (has_zero_line(x)) ggplot2::geom_hline(yintercept = 0, linetype = 2),
    if (is_event_study(x)) event_layers(event_marks(x), band),
    if (!all(rows$apart)) line_layers(interval, band, shapes, several),
    if (any(rows$apart)) bar_layers(interval, shapes, dodge),
    lapply(intersect(c("lower", "upper"), names(rows)), bound_layers),
    ggplot2::scale_shape_manual(
      NULL, values = c(Reliable = 16, "Not reliable" = 1),
      guide = if (all(rows$reliable)) "none" else "legend"
    ),
    ggplot2::labs(x = dose_label(x), y = axis_label(x)),
    ggplot2::labs(colour = NULL, fill = NULL, linetype = NULL)
  )
  ggplot2::ggplot(rows, ggplot2::aes(.data$dose, .data$estimate, group = .data$series)) + layers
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

event_layers <- function(marks, band) {
  list(
    ggplot2::geom_vline(xintercept = marks$start, linetype = 2, colour = "grey50"),
    ggplot2::scale_x_continuous(breaks = function(limits) unique(round(pretty(limits, 8)))),
    ggplot2::annotate("point", marks$bases, 0 * marks$bases, shape = 23, fill = "white", size = 2),
    if (!is.null(band)) ggplot2::geom_linerange(band, linewidth = 0.25, na.rm = TRUE)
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
    ggplot2::geom_pointrange(ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high)) +
    bounds +
    ggplot2::labs(x = title, y = NULL)
}
