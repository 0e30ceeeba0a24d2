# Installs this package and those that it needs. From a clone, run: Rscript r-package/install.R

# Outside a console, R neither asks for a mirror nor offers to make a personal library.
repos <- getOption("repos")
repos[repos == "@CRAN@"] <- "https://cloud.r-project.org"
if (file.access(.libPaths()[1], 2) != 0) {
  personal <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1]][1]
  dir.create(personal, recursive = TRUE, showWarnings = FALSE)
  .libPaths(c(personal, .libPaths()))
}

# The versions are those of DESCRIPTION.
needed <- c(reticulate = "1.28", generics = "0.0")
for (package in names(needed)) {
  if (system.file(package = package) == "" || packageVersion(package) < needed[[package]]) {
    install.packages(package, repos = repos)
  }
}

options(warn = 2) # install.packages() only warns when it fails
install.packages("r-package", repos = NULL, type = "source")
