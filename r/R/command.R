# Finding the mrlang command, and running it. No shell is involved, and what the user gives travels in a file.

SETUP_ADVICE <- paste(
  "To install it, run mrlang::mr_setup(\"path/to/mrlang\"), with the path of a clone or a wheel, or a git URL.",
  "To use one that you have, put its full path in the environment variable MRLANG.",
  sep = "\n"
)
POLL_MS <- 200
# How long a command that was interrupted has to tidy up, before it is killed.
GRACE_MS <- 3000

# The commands whose version has been checked in this session.
accepted <- new.env()

mr_command <- function() {
  command <- find_command()
  stamp <- paste(command, file.mtime(command))
  if (is.null(accepted[[stamp]])) {
    check_version(command)
    accepted[[stamp]] <- TRUE
  }
  command
}

find_command <- function() {
  named <- Sys.getenv("MRLANG")
  candidates <- if (nzchar(named)) {
    c(path.expand(named), if (basename(named) == named) Sys.which(named))
  } else {
    c(private_program("mrlang"), Sys.which("mrlang"))
  }
  found <- candidates[file.exists(candidates) & !dir.exists(candidates)]
  if (length(found)) {
    return(file.path(normalizePath(dirname(found[[1]]), winslash = "/"), basename(found[[1]])))
  }
  if (nzchar(named)) {
    setup_fault("The variable MRLANG names ", named, ", but there is no such program. Correct it, or unset it.")
  }
  setup_fault("The mrlang command is not installed.")
}

check_version <- function(command) {
  said <- tryCatch(
    processx::run(command, "--version", error_on_status = FALSE, timeout = 120, env = child_environment())$stdout,
    error = function(problem) ""
  )
  theirs <- regmatches(said, regexec("^mrlang ([0-9]+\\.[0-9]+)", said))[[1]][2]
  ours <- as.character(utils::packageVersion("mrlang")[, 1:2])
  if (is.na(theirs)) {
    setup_fault(command, " does not run as the mrlang command.")
  }
  if (theirs != ours) {
    setup_fault(
      "This R package needs mrlang ", ours, ", but ", command, " is ", trimws(said), ". ",
      "Install the package and the command from the same release."
    )
  }
}

setup_fault <- function(...) {
  stop(errorCondition(paste0(..., "\n", SETUP_ADVICE), class = "mrlang_setup_error"))
}

# What a user has set for another Python, or for their terminal, must not reach ours.
child_environment <- function() {
  variables <- unclass(Sys.getenv())
  if ("LD_LIBRARY_PATH" %in% names(variables)) {
    variables[["LD_LIBRARY_PATH"]] <- without_system_folders(variables[["LD_LIBRARY_PATH"]])
  }
  unwanted <- grepl("^(PYTHON.*|PIP_(USER|TARGET|PREFIX)|FORCE_COLOR|TTY_COMPATIBLE)$", toupper(names(variables)))
  c(variables[nzchar(names(variables)) & !unwanted], PYTHONIOENCODING = "utf-8")
}

# R puts the system's libraries first on this path, where the system's libpython would displace the one that our Python
# was built with. They are searched last in any case.
without_system_folders <- function(path) {
  folders <- strsplit(path, ":", fixed = TRUE)[[1]]
  system <- grepl("^(/usr(/local)?)?/lib(64)?(/[[:alnum:]_]+-linux-gnu)?/?$", folders)
  paste(folders[nzchar(folders) & !system], collapse = ":")
}

# Send a request to the command, and return its reply.
# `saved` maps names of folders to fits that the command is to find there. `collect` reads any files that it leaves.
ask <- function(request, saved = list(), progress = FALSE, collect = function(reply, folder) reply) {
  command <- mr_command()
  folder <- tempfile("mrlang", tempdir(check = TRUE))
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  for (name in names(saved)) {
    dir.create(file.path(folder, name))
    writeBin(saved[[name]]$files[["posterior.nc"]], file.path(folder, name, "posterior.nc"))
  }
  json <- jsonlite::toJSON(request, auto_unbox = TRUE, digits = NA, na = "null", null = "null")
  writeBin(charToRaw(enc2utf8(json)), file.path(folder, "request.json"))

  errors <- file.path(folder, "errors.txt")
  status <- run_to_end(command, c("--from-r", folder), errors, if (progress) progress_line())
  if (!file.exists(file.path(folder, "reply.json"))) {
    no_reply(command, status, read_text(errors))
  }
  reply <- jsonlite::parse_json(read_text(file.path(folder, "reply.json")))
  if (!is.null(reply$fault)) {
    input_fault(with_r_advice(reply$fault))
  }
  reply$text <- as.character(reply$text)
  collect(reply, folder)
}

no_reply <- function(command, status, said) {
  if (identical(status, 2L) && grepl("usage: mrlang", said, fixed = TRUE)) {
    setup_fault(command, " is from a release of mrlang that cannot work with this R package.")
  }
  stop_in_full(errorCondition(
    paste0("mrlang stopped before it had an answer (exit status ", status, ").\n", said),
    class = "mrlang_crash"
  ))
}

# Run a program, giving each line of its output to `listener`. However R leaves this function, the program has ended.
run_to_end <- function(program, arguments, errors, listener = NULL) {
  child <- processx::process$new(
    program, arguments,
    stdout = "|", stderr = errors, env = child_environment(), encoding = "UTF-8",
    cleanup_tree = TRUE, windows_hide_window = TRUE
  )
  on.exit({
    suspendInterrupts(end_child(child))
    if (!is.null(listener)) listener(NULL)
  })
  repeat {
    running <- child$is_alive()
    child$poll_io(POLL_MS)
    lines <- child$read_output_lines()
    if (length(lines) && !is.null(listener)) listener(lines)
    if (!running && !length(lines)) break
  }
  child$get_exit_status()
}

end_child <- function(child) {
  if (child$is_alive()) {
    try(child$interrupt(), silent = TRUE)
    child$wait(GRACE_MS)
    try(child$kill_tree(), silent = TRUE)
    child$kill()
  }
}

# A listener that keeps one line of the console up to date. NULL clears the line.
progress_line <- function() {
  shown <- ""
  show <- function(text) {
    if (text != shown) message("\r", formatC(text, width = -60), if (!nzchar(text)) "\r", appendLF = FALSE)
    shown <<- text
  }
  stage <- ""
  done <- 0
  began <- NULL
  show("Reading the study")
  function(lines) {
    if (is.null(lines)) {
      return(show(""))
    }
    for (fields in strsplit(trimws(lines[startsWith(lines, "progress\t")]), "\t", fixed = TRUE)) {
      share <- as.numeric(fields[2])
      now <- proc.time()[["elapsed"]]
      if (fields[3] != stage || share < done) began <<- c(share = share, time = now)
      stage <<- fields[3]
      done <<- share
      left <- time_left(share - began[["share"]], 1 - share, now - began[["time"]])
      show(sprintf("%s %.0f%%%s", stage, 100 * share, left))
    }
  }
}

# From the pace so far, once there has been time to measure it.
time_left <- function(done, to_do, seconds) {
  if (seconds < 2 || done <= 0) {
    return("")
  }
  left <- seconds * to_do / done
  if (left < 90) sprintf(", about %.0f s left", left) else sprintf(", about %.0f min left", left / 60)
}

read_bytes <- function(path) readBin(path, "raw", file.size(path))

read_text <- function(path) {
  text <- rawToChar(read_bytes(path))
  Encoding(text) <- "UTF-8"
  text
}

`%||%` <- function(value, otherwise) if (is.null(value)) otherwise else value
