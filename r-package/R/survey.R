# A design from the package survey, as the data.

# Its weights, clusters and strata; NULL for anything that is no design.
survey_roles <- function(design) {
  if (!inherits(design, c("survey.design", "svyrep.design", "svyimputationList"))) {
    return(NULL)
  }
  others <- c(
    svyrep.design = "replicate weights", twophase = "two phases", twophase2 = "two phases",
    pps = "sampling without replacement, with unequal chances", DBIsvydesign = "a database",
    svyimputationList = "several imputations"
  )
  kind <- c(others[intersect(class(design), names(others))], if (isTRUE(design$pps)) others["pps"])
  if (length(kind) > 0 || !inherits(design, "survey.design2")) {
    bad_data(
      "data is a survey design with ", c(kind, paste("the class", class(design)[1]))[1],
      ", which dmlcont cannot use. Give svydesign() the weights, clusters and strata alone."
    )
  }
  unused <- c(
    if (!is.null(design$fpc$popsize)) "finite-population correction",
    if (!is.null(design$postStrata)) "calibration"
  )
  if (length(unused) > 0) {
    caution(
      "The standard errors take no credit for the design's ", paste(unused, collapse = " or "),
      ", so the intervals may be a little wide. Its weights, clusters and strata are used."
    )
  }
  # As in survey without that correction, only the first stage of clusters counts.
  clustered <- anyDuplicated(design$cluster[[1]]) > 0
  roles <- list(
    weights = unname(1 / design$prob),
    cluster = if (clustered) design$cluster[[1]],
    strata = if (design$has.strata) design$strata[[1]]
  )
  structure(roles,
    sources = design_sources(design),
    clusters = if (clustered) names(design$cluster)[1],
    sampled = design$fpc$sampsize[, 1]
  )
}

# The columns that the design's parts were made from. Its call cannot tell, since subset(),
# update() and calibrate() put their own in its place.
design_sources <- function(design) {
  data <- design$variables
  of_parts <- function(parts, role, other_form = parts) {
    unlist(lapply(seq_len(ncol(parts)), function(j) {
      name <- c(colnames(parts)[j], "")[1]
      named <- named_columns(name, data)
      if (length(named) > 0 || name == "id") {
        return(spent_columns(named, stats::setNames(list(parts[, j]), name), role, data))
      }
      is_part <- function(column) {
        is_copy(column, parts[, j], role) || is_copy(column, other_form[, j], role)
      }
      names(Filter(is_part, data))
    }))
  }
  # Without clusters, survey numbers the rows and calls that id. A measurement is something else.
  measured_id <- is.numeric(data[["id"]]) && any(data[["id"]] %% 1 != 0, na.rm = TRUE)
  fpc <- design$fpc
  unique(c(
    setdiff(of_parts(design$cluster, "cluster"), if (measured_id) "id"),
    if (design$has.strata) of_parts(design$strata, "strata"),
    of_parts(design$allprob, "weights", 1 / design$allprob),
    if (!is.null(fpc$popsize)) of_parts(fpc$popsize, "fpc", fpc$sampsize / fpc$popsize)
  ))
}

# A part is named for its column, or for a term such as factor(region). One that was given as a
# vector has a name of survey's own, and can be known only by its values.
named_columns <- function(name, data) {
  if (name %in% c("ids", "strata", "weights", "probs")) {
    return(NULL)
  }
  in_term <- tryCatch(all.vars(str2lang(name)), error = function(error) NULL)
  intersect(if (name %in% names(data)) name else in_term, names(data))
}

is_copy <- function(column, part, role) {
  if (!is.atomic(column) || length(column) != length(part)) {
    return(FALSE)
  }
  if (!is.numeric(part)) {
    # With nest = TRUE, survey puts the stratum and a dot before each label.
    return(all(endsWith(paste0(".", part), paste0(".", column))))
  }
  values <- function(x) as.double(x) / if (role == "weights") sum(as.double(x)) else 1
  is.numeric(column) && isTRUE(all.equal(values(part), values(unclass(column))))
}

with_survey <- function(roles, survey) {
  roles <- Filter(Negate(is.null), roles)
  for (name in intersect(names(roles), names(survey))) {
    bad_data(
      "data is a survey design, which sets the ", name, ". Leave that argument out, and give it ",
      "to svydesign()", if (name == "cluster") " as ids", "."
    )
  }
  c(roles, Filter(Negate(is.null), c(survey)))
}

# A calibrated design's subset keeps the other rows, with a weight of zero.
inside_design <- function(rows, survey) {
  if (is.null(survey)) {
    return(rows)
  }
  rows <- rows[!survey$weights[rows] %in% 0]
  if (length(rows) == 0) bad_data("No row of the design is left. Check its subset's condition.")
  rows
}

# How many sampling units of each stratum have no row among those used. They stay in the design
# with a sum of zero, since a subpopulation's share of a stratum is random too. Each row that is
# used gets its stratum's count.
units_left_out <- function(by_row, rows, survey) {
  if (is.null(by_row$strata)) {
    return(NULL)
  }
  strata <- by_row$strata[[1]]
  units <- c(by_row$cluster, by_row$unit, list(seq_along(strata)))[[1]]
  known <- !is.na(strata) & !is.na(units)
  strata <- match(strata, unique(strata))
  pairs <- strata + max(strata) * as.double(match(units, unique(units)))
  count <- function(rows) {
    rows <- rows[known[rows]]
    tabulate(strata[rows[!duplicated(pairs[rows])]], max(strata))
  }
  in_data <- sampled <- count(seq_along(strata))
  if (!is.null(survey)) sampled[strata] <- attr(survey, "sampled")
  if (!is.null(survey) && !is.null(by_row$unit) && is.null(by_row$cluster)) {
    # The design has counted rows, and a rollout's sampling units are the panel's.
    if (any(sampled > tabulate(strata))) caution_uncounted(names(by_row$unit))
    sampled <- in_data
  }
  (sampled - count(rows))[strata[rows]]
}

caution_uncounted <- function(unit) {
  caution(
    "The design is a subset that has no clusters, so it cannot say how many units (", unit,
    ") it leaves out, and the standard errors may be too small. Give svydesign() ids = ~", unit,
    ", or give the whole design and the argument subset."
  )
}
