# Carries values between R and jaxassess. session.py runs this when R imports the package.
#
# reticulate's own conversions turn a logical NA into TRUE and drop a vector's names, and its older versions
# know neither NumPy 2 nor pandas 3. These methods serve jaxassess and what it returns, and no other module.

python_half <- function(name, ..., module = "values") {
  half <- reticulate::import(paste0("jaxassess.from_r.", module), convert = FALSE)
  reticulate::py_call(reticulate::py_get_attr(half, name), ...)
}

refuse <- function(place, ...) stop("`", place, "` ", ..., call. = FALSE)

# From R to Python. `place` names the value in an error.

as_plain <- function(x) {
  if (inherits(x, "integer64")) return(as.double(x))
  if (is.factor(x) || inherits(x, c("Date", "POSIXt"))) as.character(x) else as.vector(unclass(x))
}

vector_to_python <- function(x) python_half("vector", as.list(unname(x)), as.list(unname(is.na(x))))

frame_to_python <- function(x, place) {
  columns <- lapply(seq_along(x), function(at) {
    column <- as_plain(x[[at]])
    if (!is.atomic(column) || length(column) != nrow(x)) {
      refuse(place, "has a list or a matrix in its column '", names(x)[at], "'. Give each column single values.")
    }
    column
  })
  labels <- if (is.character(attr(x, "row.names"))) as.list(rownames(x))
  python_half("frame", as.list(names(x)), lapply(columns, typeof), lapply(columns, vector_to_python), labels)
}

list_to_python <- function(x, place) {
  keys <- names(x)
  if (!is.null(keys) && (anyNA(keys) || !all(nzchar(keys)) || anyDuplicated(keys))) {
    refuse(place, "has names that are blank or repeated. Give each entry its own name, or use unname().")
  }
  places <- if (is.null(keys)) paste0(place, "[[", seq_along(x), "]]") else paste0(place, "$", keys)
  items <- lapply(seq_along(x), function(at) to_python(x[[at]], places[at]))
  names(items) <- keys
  items
}

to_python <- function(x, place) {
  if (is.null(x) || is.function(x) || inherits(x, "python.builtin.object")) return(x)
  if (inherits(x, "formula")) return(paste(deparse(x, width.cutoff = 500), collapse = " "))
  if (is.data.frame(x)) return(frame_to_python(x, place))
  if (is.list(x) && !inherits(x, "POSIXlt")) return(list_to_python(x, place))
  if (!is.atomic(x) && !inherits(x, "POSIXlt")) {
    refuse(place, "is a ", class(x)[1], ", which Python cannot take. Give numbers, text, a list or a data frame.")
  }
  values <- as_plain(x)
  if (length(dim(x)) > 1) return(python_half("array", vector_to_python(values), as.list(dim(x))))
  if (!is.null(names(x))) return(list_to_python(structure(as.list(values), names = names(x)), place))
  # As in Python, 2001 is a whole number, which also serves wherever any number does.
  if (is.double(values) && isTRUE(all(abs(values) <= .Machine$integer.max & values == round(values)))) {
    values <- as.integer(values)
  }
  if (length(values) != 1) return(vector_to_python(values))
  if (is.na(values)) refuse(place, "is NA. Give a value, or leave it out.")
  values
}

# From Python to R.

build <- function(part, objects) {
  if (part$kind == "null") return(NULL)
  if (part$kind == "object") {
    return(adopt(reticulate::py_get_item(objects, part$position), part$callable))
  }
  if (part$kind == "vector") {
    value <- as.vector(unlist(part$values), part$type)
    value[unlist(part$missing) + 1] <- NA
  } else {
    value <- lapply(part$items, build, objects)
  }
  if (!is.null(part$shape)) dim(value) <- unlist(part$shape)
  if (!is.null(part$names)) names(value) <- as.character(unlist(part$names))
  if (part$kind != "frame") return(value)
  labels <- if (is.null(part$labels)) .set_row_names(part$rows) else make.unique(unlist(part$labels))
  structure(value, class = "data.frame", row.names = labels)
}

to_r <- function(object) {
  described <- python_half("described", object)
  build(reticulate::py_to_r(reticulate::py_get_item(described, 0L)), reticulate::py_get_item(described, 1L))
}

# A Python object whose members and calls go through these conversions too.
adopt <- function(object, callable) {
  adopted <- object
  if (callable) {
    adopted <- function(...) {
      arguments <- list(...)
      places <- if (is.null(names(arguments))) character(length(arguments)) else names(arguments)
      places[!nzchar(places)] <- paste("argument", which(!nzchar(places)))
      arguments[] <- Map(to_python, arguments, places)
      keys <- as.list(names(arguments))
      result <- to_r(python_half("called", object, unname(arguments), keys, module = "arguments"))
      if (is.null(result)) invisible(result) else result
    }
    attributes(adopted) <- attributes(reticulate::py_to_r(object))
  }
  class(adopted) <- union("jaxassess_object", class(adopted))
  adopted
}

member <- function(x, name) {
  if (!is.character(name)) return(to_r(reticulate::py_get_item(x, to_python(name, "the index"))))
  to_r(python_half("member", x, name))
}

package_member <- function(x, name) {
  # After import(convert = FALSE), the caller has asked for Python's own objects.
  converts <- is.character(utils::getS3method("$", "python.builtin.object")(x, "__name__"))
  if (converts) member(x, name) else NextMethod()
}

for (generic in c("$", "[[")) {
  registerS3method(generic, "jaxassess_object", member)
  registerS3method(generic, "jaxassess.from_r.session.Package", package_member)
}
