# What both kinds of plot show: a data frame with a row for each point.

plot_data <- function(x, level = 0.95, bounds = NULL, groups = TRUE) {
  shown <- at_level(x, level)
  view <- x$source$view
  rows <- data.frame(
    term = shown$table$term, dose = as.double(shown$grid[[1]]),
    shown$table[c("estimate", limit_names)], band = shown$uniform,
    reliable = reliable_rows(x, shown$table), series = series_of(shown$grid), row.names = NULL
  )
  if (view$kind == "difference" && !is_average(x)) {
    rows$series <- joined(paste0(x$glance$by, "=", shown$table[[2]]), rows$series)
  }
  if (!is.null(bounds)) rows[c("lower", "upper")] <- checked_bounds(bounds, x)
  if (!is.null(reference <- x$source$reference)) {
    zero <- rows[1, ]
    zero[vapply(zero, is.numeric, NA)] <- null_value(x)
    zero[c("term", "dose", "reliable")] <- list("reference", reference[[1]], TRUE)
    zero$series <- series_of(reference)
    rows <- rbind(rows, zero)
  }
  rows$apart <- is_event_study(x) | (view$kind != "slope" & rows$dose %in% x$source$mass_points)
  if (groups && length(x$groups) > 0) {
    each <- lapply(x$groups, plot_data, level)
    rows <- stack_series(c(list(rows), each), c("All", paste0(x$glance$by, "=", names(each))))
  }
  if (!any(is.finite(rows$estimate))) abort("There is no estimate to plot: see diagnostics(fit).")
  rows$series <- factor(rows$series, unique(rows$series))
  rows[order(rows$series, rows$dose), ]
}

# A result of the first release has no such column.
reliable_rows <- function(x, table) {
  if ("reliable" %in% names(table)) table$reliable else !table$term %in% x$source$unreliable
}

# A joint dose has one line along the first treatment for each value of the others.
series_of <- function(grid) {
  labels <- Map(function(name, dose) paste0(name, "=", dose), names(grid)[-1], grid[-1])
  known <- length(labels) > 0 && !anyNA(grid)
  if (known) do.call(paste, c(unname(labels), sep = ", ")) else character(nrow(grid))
}

joined <- function(first, second) {
  ifelse(second == "", first, paste0(first, ", ", second))
}

stack_series <- function(frames, titles) {
  columns <- unique(unlist(lapply(frames, names)))
  named <- Map(function(rows, title) {
    rows[setdiff(columns, names(rows))] <- NA
    rows$series <- joined(title, as.character(rows$series))
    rows
  }, frames, titles)
  rows <- do.call(rbind, c(unname(named), make.row.names = FALSE))
  rows$series <- factor(rows$series, unique(rows$series))
  rows
}

comparison_data <- function(x, level) {
  axes <- unique(lapply(x$results, function(one) if (!is_average(one)) names(one$grid)))
  if (length(axes) > 1) {
    abort("One plot needs results that are all average effects, or all along the same axis.")
  }
  if (length(unique(lapply(x$results, is_ratio))) > 1) {
    abort("One plot cannot show ratios, which have a log axis, beside other estimates.")
  }
  stack_series(lapply(x$results, plot_data, level, groups = FALSE), names(x$results))
}

checked_bounds <- function(bounds, x) {
  ours <- is.data.frame(bounds) && all(c("lower", "upper") %in% names(bounds)) &&
    isTRUE(all.equal(bounds$estimate, x$table$estimate))
  if (!ours) abort("bounds must be what confounding_bounds() returned for these same estimates.")
  bounds[c("lower", "upper")]
}

is_average <- function(x) {
  view <- x$source$view
  isTRUE(x$about$has_no_axis) ||
    view$kind %in% c("average", "least squares", "overall") || identical(view$of, "average")
}

is_event_study <- function(x) {
  x$source$view$kind == "event"
}

has_zero_line <- function(x) {
  if (is.null(x$about)) x$source$view$kind != "curve" else !x$about$is_level
}

# Where an event study marks its start, and its base periods.
event_marks <- function(x) {
  bases <- as.double(unlist(x$about$bases))
  list(start = -min(diff(sort(c(x$grid[[1]], bases)))) / 2, bases = bases)
}

# The heights that a figure must show. In an event study, the intervals of estimates that are not
# reliable can be so wide that they would flatten the rest, so they may run off the figure.
height_range <- function(rows, x, uniform) {
  limits <- rows[c(limit_names, if (uniform) c("band.low", "band.high"))]
  if (is_event_study(x) && any(rows$reliable & rows$conf.high > rows$conf.low, na.rm = TRUE)) {
    limits <- limits[rows$reliable, ]
  }
  others <- rows[names(rows) %in% c("estimate", "lower", "upper")]
  range(unlist(limits), unlist(others), if (has_zero_line(x)) null_value(x), finite = TRUE)
}

interval_names <- function(level) {
  paste0(format(100 * level), "% ", c("pointwise interval", "uniform band"))
}

dose_label <- function(x) {
  if (is_event_study(x)) "Time since the start" else names(x$grid)[1]
}

# Results that share a figure may be of different things, such as two doses' event studies.
shared_label <- function(results) {
  paste(unique(vapply(results, axis_label, "")), collapse = "\nor ")
}

axis_label <- function(x) {
  view <- x$source$view
  if (has_zero_line(x) && !view$kind %in% c("slope", "contrast") && !is.null(x$about)) {
    return(x$about$name)
  }
  if (isTRUE(nzchar(x$about$scale))) {
    return(x$about$name)
  }
  switch(view$kind,
    curve = paste("Mean", x$source$outcome),
    slope = paste("Slope of", x$source$outcome, "along", c(view$treatment, names(x$grid))[1]),
    average = paste("Average effect on", x$source$outcome),
    paste("Difference in mean", x$source$outcome)
  )
}
