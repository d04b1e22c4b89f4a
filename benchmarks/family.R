# Times robfilter for family.py: the CPU seconds of one pass over a series.
# Arguments: a file of readings, and calls on the series y. Prints one line a call.
suppressMessages(library(robfilter))
arguments <- commandArgs(trailingOnly = TRUE)
y <- scan(arguments[1], quiet = TRUE)

cpu <- function() sum(proc.time()[c("user.self", "sys.self")])
for (call in lapply(arguments[-1], str2lang)) {
  # The best of as many passes as fit in a quarter of a second, timed in tens where one is too quick for R's clock.
  best <- Inf
  began <- cpu()
  passes <- 1
  while (cpu() - began < 0.25 || best == Inf) {
    start <- cpu()
    capture.output(for (pass in seq_len(passes)) suppressWarnings(eval(call)))
    taken <- cpu() - start
    if (taken < 0.02) passes <- passes * 10 else best <- min(best, taken / passes)
  }
  cat(best, "\n")
}
