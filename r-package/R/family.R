# The name of a family, given as glm() takes it. The errors are the sandwich, so quasipoisson is
# the same fit as poisson.
family_name <- function(family) {
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) {
    if (!isTRUE(family %in% c("gaussian", "poisson", "quasipoisson"))) {
      abort("family must be gaussian or poisson; got ", deparse(family)[1], ".")
    }
    family <- getExportedValue("stats", family)()
  }
  name <- sub("^quasi(poisson)$", "\\1", family$family)
  if (!paste(name, family$link) %in% c("gaussian identity", "poisson log")) {
    abort("family must be gaussian or poisson; got ", name, " with the ", family$link, " link.")
  }
  name
}

is_ratio <- function(x) isTRUE(x$source$view$ratio)

# The height that stands for no effect.
null_value <- function(x) as.double(is_ratio(x))
