# R values in forms that reticulate carries faithfully. Left to itself it turns a logical NA into
# True, a character NA into "NA" and an integer NA into a large negative number.

# Every column travels as the bytes of its doubles, with NaN for NA; text as codes and labels.
pack_column <- function(values, name, is_time = FALSE) {
  if (inherits(values, "POSIXlt")) {
    values <- as.POSIXct(values)
  }
  if (inherits(values, "integer64")) {
    # Without bit64's as.double() method, the bits would be misread.
    if (!isNamespaceLoaded("bit64")) bad_data(name, " is an integer64. Run library(bit64) first.")
    values <- as.double(values)
  }
  if (!typeof(values) %in% c("logical", "integer", "double", "character")) {
    bad_data(name, " is of type ", typeof(values), ". Use numbers, text, factors or dates.")
  }
  kind <- if (is.factor(values)) "factor" else typeof(values)
  if (is_time && inherits(values, c("Date", "POSIXct"))) {
    kind <- "date"
    values <- as.POSIXct(format(values, "%Y-%m-%d %H:%M:%S"), tz = "UTC") # as the wall clock has it
  }
  labels <- NULL
  if (kind == "factor") {
    labels <- levels(values)
    labels[is.na(labels)] <- "<NA>" # addNA() makes a category of the missing values
  } else if (kind == "character") {
    labels <- unique(as.character(values[!is.na(values)]))
    values <- match(values, labels)
  }
  numbers <- as.double(unclass(values))
  numbers[is.na(values)] <- NaN
  list(
    name = enc2utf8(name),
    kind = if (is_time && is.ordered(values)) "ordered" else kind,
    bytes = writeBin(numbers, raw()),
    labels = as.list(enc2utf8(as.character(labels)))
  )
}

# Doses: a vector, a list of vectors to cross, a table of points, or the name of a rule.
pack_grid <- function(grid, treatments) {
  doses <- function(values) {
    if (!is.numeric(values)) {
      abort("grid must hold numbers, or be \"wide\"; got one of class ", class(values)[1], ".")
    }
    as.list(as.double(values))
  }
  if (is.null(grid)) {
    return(NULL)
  }
  if (identical(unname(grid), "wide")) {
    return(list(doses = "wide", points = FALSE))
  }
  if (NCOL(grid) > 1) {
    grid <- as.data.frame(grid)
  } else if (length(treatments) > 1 && !is.list(grid)) {
    grid <- as.list(grid)
  }
  if (is.list(grid) && is.null(names(grid))) {
    abort("grid must name the treatment of each of its elements: ", toString(treatments), ".")
  }
  list(
    doses = if (is.list(grid)) lapply(grid, doses) else doses(grid),
    points = is.data.frame(grid)
  )
}

# reticulate drops a vector's names, which here say which treatment a value belongs to.
by_treatment <- function(value, treatments) {
  if (is.null(names(value))) {
    return(value)
  }
  stray_name <- length(value) == 1 && length(treatments) == 1 && !is.list(value)
  if (stray_name) unname(value) else as.list(value) # quantile() names its result "50%"
}

unpack_frame <- function(columns, rows = NULL) {
  if (length(columns) == 0) {
    return(data.frame(row.names = rows))
  }
  columns <- lapply(columns, function(values) {
    values <- unlist(values)
    if (is.double(values)) replace(values, is.nan(values), NA) else values
  })
  data.frame(columns, row.names = rows, check.names = FALSE)
}
