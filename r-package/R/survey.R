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
  written <- c(names(design$cluster), names(design$strata), names(design$allprob))
  structure(roles,
    sources = unique(c(written, all.vars(design$call))),
    clusters = if (clustered) names(design$cluster)[1]
  )
}

with_survey <- function(roles, survey) {
  roles <- Filter(Negate(is.null), roles)
  for (name in intersect(names(roles), names(survey))) {
    bad_data("data is a survey design, which sets the ", name, ". Leave that argument out.")
  }
  c(roles, Filter(Negate(is.null), c(survey)))
}
