\name{describe_methods}
\alias{describe_methods}
\title{A paragraph on the methods of a fit}
\description{Prints how a fit was made, with its settings and the works to cite.}
\usage{
describe_methods(fit)
}
\arguments{\item{fit}{A result of \code{\link{dml}}.}}
\value{The text, invisibly.}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  describe_methods(dml(mag ~ depth, quakes, grid = c(100, 550), learner = "lasso"))
}
}
