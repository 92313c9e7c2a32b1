# R's values, in the form that mrlang/cli/bridge.py reads.

FIT_OPTIONS <- c(
  "method", "seed", "level", "chains", "draws", "warmup", "target_accept", "cores", "checks", "guide", "engine"
)

# `given` holds the caller's `...`: options of the fit, more tables, and settings of the model.
study_request <- function(action, study, data, given, read, settings) {
  given <- named_values(given, "Every argument after `data`")
  is_option <- names(given) %in% FIT_OPTIONS
  several <- is.list(data) && !is.data.frame(data)
  values <- named_values(
    c(given[!is_option], named_values(settings, "Every setting"), if (several) named_values(data, "Every table")),
    "Every setting"
  )
  is_table <- vapply(values, is.data.frame, logical(1)) | names(values) %in% if (several) names(data)
  is_fit <- inherits(study, "mrlang_fit") && action %in% c("plan", "simulate", "calibrate", "sensitivity")
  request <- c(list(action = action), if (!is_fit) study_part(study), list(
    tables = encode_each(values[is_table], encode_table),
    settings = encode_each(values[!is_table], encode_value),
    read = encode_each(named_values(read, "Every option in `read`"), encode_value),
    options = encode_each(given[is_option], encode_option)
  ))
  if (!several && !is.null(data)) request$table <- encode_table(data, "data")
  request
}

# Names of models and files hold no line breaks, and a study of one line has a bracket or a brace.
study_part <- function(study) {
  if (!is.character(study) || !length(study) || anyNA(study)) {
    input_fault("`study` must be the name of a library model, the path of a .mr file, or the text of a study.")
  }
  text <- paste(as_utf8(study, "`study`"), collapse = "\n")
  is_text <- grepl("\n", text, fixed = TRUE) ||
    (grepl("^\\s*(use|study|import)\\s|[({]", text) && !endsWith(text, ".mr") && !file.exists(text))
  if (is_text) list(text = text, label = attr(study, "label") %||% "<study>") else list(study = one_path(study, "study"))
}

# NULL leaves the default, as it does throughout R.
named_values <- function(values, what) {
  values <- as.list(values)
  if (length(values) && (is.null(names(values)) || !all(nzchar(names(values))))) {
    input_fault(what, " needs a name, as in `name = value`.")
  }
  if (anyDuplicated(names(values))) {
    input_fault("`", names(values)[anyDuplicated(names(values))], "` is given twice. Give it once.")
  }
  Filter(Negate(is.null), values)
}

# The result has names even when it is empty, so that it is an object in JSON.
encode_each <- function(values, encode) {
  structure(unname(Map(encode, values, names(values))), names = as_utf8(as.character(names(values)), "A name"))
}

one_text <- function(value, name) {
  if (!is.character(value) || length(value) != 1 || is.na(value) || !nzchar(value)) {
    input_fault("`", name, "` must be one piece of text.")
  }
  as_utf8(value, paste0("`", name, "`"))
}

one_path <- function(value, name) {
  path <- one_text(value, name)
  if (startsWith(path, "~")) as_utf8(path.expand(value), paste0("`", name, "`")) else path
}

one_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) input_fault("`", name, "` must be TRUE or FALSE.")
  isTRUE(value)
}

as_utf8 <- function(text, what) {
  text <- as.character(text)
  unmarked <- Encoding(text) == "unknown"
  # A session with no encoding of its own, as under cron, would turn each accent into a code such as <c3>.
  if (l10n_info()[["UTF-8"]] || Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")) {
    Encoding(text[unmarked]) <- "UTF-8"
  }
  text <- enc2utf8(text)
  if (!all(validUTF8(text))) {
    input_fault(
      what, " holds text that is not valid in its encoding, at position ", which(!validUTF8(text))[1], ".\n",
      "  Read the file again with its encoding, as in read.csv(file, fileEncoding = \"windows-1252\")."
    )
  }
  text
}

encode_option <- function(value, name) {
  if (!(is.numeric(value) || is.character(value)) || length(value) != 1 || is.na(value) || is.infinite(value)) {
    input_fault("`", name, "` must be one number or one word.")
  }
  as.vector(value)
}

# The units that a header can name. In `hours_per_day` the first of them counts.
TIME_UNITS <- c(
  hours = "hour|hrs|_hr?$", mins = "minute|mins", secs = "seconds|secs", days = "day|night", weeks = "week"
)

# A time of day is a difftime too, but is no length of time. The other two classes are lubridate's.
is_duration <- function(values) inherits(values, c("difftime", "Duration", "Period")) && !inherits(values, "hms")

# R chooses a difftime's unit by itself, so the header has to say which is meant. If it does not, the cells keep their
# unit as text, which stops a model that reads them and no other.
in_named_unit <- function(values, header) {
  if (!inherits(values, "difftime")) values <- as.difftime(as.numeric(values), units = "secs")
  named <- Find(function(unit) grepl(TIME_UNITS[[unit]], header, ignore.case = TRUE), names(TIME_UNITS))
  if (is.null(named)) {
    ifelse(is.na(values), NA_character_, paste(as.numeric(values), units(values)))
  } else {
    as.numeric(values, units = named)
  }
}

encode_vector <- function(values, name, what) {
  if (is_duration(values)) values <- in_named_unit(values, name)
  if (inherits(values, "POSIXt")) {
    # The time is taken as the clock showed it in the column's own zone. In UTC it might be another day.
    type <- "time"
    cells <- format(values, "%Y-%m-%dT%H:%M:%S")
  } else if (inherits(values, "Date")) {
    type <- "date"
    cells <- format(values, "%Y-%m-%d")
  } else if (!is.atomic(values) || !is.null(dim(values)) || is.complex(values) || is.raw(values)) {
    input_fault(what, " holds a list or a matrix, not plain values.\n  Remove it, or make a column of each part.")
  } else if (is.logical(values)) {
    type <- "logical"
    cells <- as.character(values)
  } else if (is.factor(values) || is.character(values) || inherits(values, c("integer64", "hms"))) {
    type <- "text"
    cells <- as_utf8(values, what)
  } else {
    type <- "number"
    cells <- sprintf("%.17g", as.numeric(values))
  }
  cells[is.na(values)] <- NA
  list(name = name, type = type, cells = I(unname(cells)))
}

encode_value <- function(value, name) {
  what <- paste0("The setting `", name, "`")
  if (length(value) > 1 && !is.null(names(value)) && !inherits(value, "POSIXlt")) {
    input_fault(what, " has names, which would be ignored.\n  Put its values in the right order, and use unname().")
  }
  if (is_duration(value)) {
    fix <- "Give a number, as with as.numeric(x, units = \"days\")."
    input_fault(what, " is a length of time, whose unit would be lost.\n  ", fix)
  }
  if (inherits(value, "POSIXlt")) value <- as.POSIXct(value)
  if (is.matrix(value)) value <- lapply(seq_len(nrow(value)), function(row) as.list(unname(value[row, ])))
  if (!is.list(value) && !is.atomic(value)) input_fault(what, " must be numbers, text or dates.")
  if (is.list(value) || length(value) != 1) {
    return(list(items = lapply(unname(as.list(value)), encode_value, name)))
  }
  if (is.na(value)) {
    input_fault(what, " is NA.\n  Give it a value, or NULL for its default, or \"none\" for nothing.")
  }
  encode_vector(value, name, what)
}

encode_table <- function(table, name) {
  if (is.matrix(table) && !is.null(colnames(table))) table <- as.data.frame(table)
  if (is.character(table) && length(table) == 1) {
    return(list(path = one_path(table, name)))
  }
  if (!is.data.frame(table)) {
    input_fault("The table `", name, "` must be a data frame or the path of one file.")
  }
  headers <- as_utf8(names(table), paste0("The header of `", name, "`"))
  rows <- rows_in_order(table, name)
  columns <- lapply(seq_along(table), function(i) {
    column <- encode_vector(table[[i]], headers[i], paste0("The column `", headers[i], "` of `", name, "`"))
    column$cells <- column$cells[rows]
    column
  })
  list(columns = columns)
}

# mrlang takes text labels in the order of the rows. A factor whose levels were put in order by hand says otherwise.
rows_in_order <- function(table, name) {
  rows <- seq_len(nrow(table))
  first <- if (length(table)) table[[1]]
  by_hand <- is.ordered(first) || (is.factor(first) && is.unsorted(levels(first)))
  if (!by_hand || anyNA(first) || !is.unsorted(unique(as.integer(first)))) {
    return(rows)
  }
  message("The rows of `", name, "` were sorted by the levels of `", names(table)[1], "`. Row numbers follow that order.")
  order(as.integer(first))
}
