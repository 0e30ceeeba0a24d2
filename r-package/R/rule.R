# Rules. Python sees a formula's terms ready made, so R also sends the plain columns behind them.

dml_rule <- function(formula, data, on = NULL, depth = 2, grid = NULL, cost = 0, minimize = FALSE,
                     budget = NULL, learner = "auto", dose_scale = "auto", folds = NULL,
                     repeats = "auto", weights = NULL, cluster = NULL, strata = NULL,
                     small_sample = TRUE, instruments = NULL, missing = "drop", random_state = 0,
                     n_jobs = NULL, progress = "auto", subset = NULL) {
  caller <- parent.frame()
  formula <- stats::as.formula(formula, env = caller)
  split_formula(formula)
  if (base::missing(data)) data <- data_from(formula)
  more <- function(data, rows, design, by) {
    on <- pack_on(on, with_variables(data, all.vars(formula), environment(formula)), rows, design)
    list(on = on, depth = depth, cost = cost, minimize = minimize, budget = budget)
  }
  roles <- c("weights", "cluster", "strata", "instruments")
  fit_in_python("dml_rule", formula, data, roles, environment(), caller, match.call(), more)
}

pack_on <- function(on, data, rows, design) {
  terms <- lapply(design$code[-seq_len(1 + length(design$treatments))], str2lang)
  columns <- intersect(unlist(lapply(terms, all.vars)), names(data))
  columns <- Filter(function(name) is.atomic(data[[name]]) && NCOL(data[[name]]) == 1, columns)
  if (inherits(on, "formula") && length(on) == 2) {
    on <- if (!identical(on[[2]], quote(.))) {
      gsub("^`|`$", "", labels(stats::terms(on, data = data[columns])))
    }
  } else if (!is.null(on) && !is.character(on)) {
    abort("on must be a formula such as ~ age + region, or the names of columns.")
  }
  categorical <- as.character(unlist(lapply(terms, made_labels)))
  list(
    columns = pack_plain(data[rows, columns, drop = FALSE]),
    categorical = as.list(enc2utf8(categorical)),
    on = if (!is.null(on)) as.list(enc2utf8(on))
  )
}

# The columns that a term turns into labels at any depth, as relevel(factor(k), 2) does k.
made_labels <- function(term) {
  if (!is.call(term)) {
    return(NULL)
  }
  makers <- c("factor", "as.factor", "ordered", "as.ordered", "as.character", "as_factor")
  if (sub(".*::", "", deparse1(term[[1]])) %in% makers && is.name(term[[2]])) {
    return(as.character(term[[2]]))
  }
  unlist(lapply(as.list(term)[-1], made_labels))
}

pack_plain <- function(data) {
  pack <- function(values, name) {
    pack_column(plain_values(values), name, inherits(values, c("Date", "POSIXt")))
  }
  unname(Map(pack, data, names(data)))
}

rule_leaves <- function(rule) {
  if (!inherits(rule, "dmlcont_rule")) {
    abort("rule must be a result of dml_rule(); got an object of class ", class(rule)[1], ".")
  }
  rule$leaves
}

predict.dmlcont_rule <- function(object, newdata, ...) {
  warn_unused(...)
  if (missing(newdata)) abort("A rule holds no rows. Give newdata, the rows to assign.")
  newdata <- as_frame(newdata)
  if (length(absent <- setdiff(object$asks, names(newdata))) > 0) {
    bad_data("The rule asks about ", toString(absent), ", which newdata lacks.")
  }
  if (nrow(newdata) == 0) {
    return(numeric())
  }
  columns <- pack_plain(newdata[names(newdata) %in% object$asks])
  bytes <- as.raw(call_python("assign", object$source$saved, columns, nrow(newdata)))
  doses <- readBin(bytes, "double", nrow(newdata))
  stats::setNames(replace(doses, is.nan(doses), NA), rownames(newdata))
}

plot.dmlcont_rule <- function(x, col = "#d2e4f0", cex = 0.8, main = x$verdict, ...) {
  warn_unused(...)
  nodes <- x$nodes
  old <- graphics::par(mar = c(0.5, 0.5, 3.5, 0.5))
  on.exit(graphics::par(old))
  graphics::plot.new()
  graphics::plot.window(c(-0.5, max(nodes$level) + 0.5), c(max(nodes$row) + 0.5, -0.5))
  graphics::title(paste(strwrap(main, 70), collapse = "\n"), font.main = 1, cex.main = 1)
  for (k in which(nodes$level > 0)) {
    rows <- rep(c(nodes$parent_row[k], nodes$row[k]), each = 2)
    graphics::lines(nodes$level[k] - c(1, 0.5, 0.5, 0), rows, col = "grey55")
  }
  text <- nodes$text
  across <- graphics::strwidth(text) + graphics::strwidth("M")
  down <- graphics::strheight(text) + graphics::strheight("M")
  cex <- min(cex, 0.9 / max(across, abs(down))) # so that no two boxes meet
  width <- (graphics::strwidth(text, cex = cex) + graphics::strwidth("M", cex = cex)) / 2
  height <- (graphics::strheight(text, cex = cex) + graphics::strheight("M", cex = cex)) / 2
  graphics::rect(
    nodes$level - width, nodes$row - height, nodes$level + width, nodes$row + height,
    col = ifelse(nodes$leaf, col, "white"), border = "grey55"
  )
  graphics::text(nodes$level, nodes$row, text, cex = cex)
  invisible(x)
}

with_rule <- function(fit, rule) {
  fit$leaves <- unpack_frame(rule$leaves)
  fit$nodes <- unpack_frame(rule$nodes)
  fit$asks <- as.character(unlist(rule$asks))
  fit$verdict <- rule$verdict
  class(fit) <- c("dmlcont_rule", class(fit))
  fit
}
