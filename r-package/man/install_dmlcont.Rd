\name{install_dmlcont}
\alias{install_dmlcont}
\title{Install the Python package}
\description{
Makes the virtual environment \code{r-dmlcont}, and installs the Python package dmlcont in it. From
then on \code{library(dmlcont)} finds it, unless you name another Python with
\env{RETICULATE_PYTHON} or \code{reticulate::use_python}. It needs Python 3.10 or later, and replaces an
environment that an older Python made. reticulate prefers a project's own \code{.venv}; the error then
says so, and how to choose ours.
}
\usage{
install_dmlcont(source = ".", extras = NULL)
}
\arguments{
\item{source}{The folder of a clone of the project, its \code{git+https://} address, or a wheel. The
  package is not on PyPI, so a bare name is refused.}
\item{extras}{Any of \code{"torch"} for the networks, and \code{"r"} for the learners that run in R.}
}
\value{The path of the environment's Python, invisibly.}
\examples{
\dontrun{
install_dmlcont("~/dmlcont")
}
}
