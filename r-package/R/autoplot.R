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
  line <- function(rows) rows[!rows$apart, ]
  apart <- function(rows) rows[rows$apart, ]
  dodge <- ggplot2::position_dodge(0.04 * diff(range(rows$dose)))
  interval <- ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high)
  band <- ggplot2::aes(ymin = .data$band.low, ymax = .data$band.high)
  shapes <- ggplot2::aes(shape = ifelse(.data$reliable, "Reliable", "Not reliable"))
  layers <- list(
    if (several) ggplot2::aes(colour = .data$series, fill = .data$series),
    if (x$source$view$kind != "curve") ggplot2::geom_hline(yintercept = 0, linetype = 2),
    if (uniform && !several) ribbon_layer(band, line, 0.12),
    ribbon_layer(interval, line, 0.22),
    ggplot2::geom_line(if (several) ggplot2::aes(linetype = .data$series), line, na.rm = TRUE),
    ggplot2::geom_point(shapes, line, na.rm = TRUE),
    if (any(rows$apart)) ggplot2::geom_linerange(interval, apart, position = dodge, na.rm = TRUE),
    if (any(rows$apart)) ggplot2::geom_point(shapes, apart, position = dodge, na.rm = TRUE),
    lapply(intersect(c("lower", "upper"), names(rows)), bound_layers, line, apart),
    ggplot2::scale_shape_manual(
      NULL, values = c(Reliable = 16, "Not reliable" = 1),
      guide = if (all(rows$reliable)) "none" else "legend"
    ),
    ggplot2::labs(x = names(x$grid)[1], y = axis_label(x)),
    ggplot2::labs(colour = NULL, fill = NULL, linetype = NULL)
  )
  ggplot2::ggplot(rows, ggplot2::aes(.data$dose, .data$estimate, group = .data$series)) + layers
}

ribbon_layer <- function(mapping, data, opacity) {
  ggplot2::geom_ribbon(mapping, data, alpha = opacity, colour = NA, na.rm = TRUE)
}

bound_layers <- function(bound, line, apart) {
  mapping <- ggplot2::aes(y = .data[[bound]])
  list(
    ggplot2::geom_line(mapping, line, linetype = 5, na.rm = TRUE, show.legend = FALSE),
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
