# Times R's robfilter on a CSV file for kernels.py, and prints the seconds taken.
# Arguments: file, min_width, max_width, test_size. One column runs adore.filter, and several madore.filter.
suppressMessages(library(robfilter))
arguments <- commandArgs(trailingOnly = TRUE)
y <- as.matrix(read.csv(arguments[1], header = FALSE))
sizes <- as.integer(arguments[2:4])
recent <- min(20, sizes[1])

taken <- system.time(capture.output(
  if (ncol(y) == 1) {
    adore.filter(y[, 1], min.width = sizes[1], max.width = sizes[2], p.test = sizes[3], width.search = "geometric")
  } else {
    madore.filter(y, min.width = sizes[1], max.width = sizes[2], test.sample.size = sizes[3],
                  width.search = "geometric", rtr.size = sizes[3], NA.sample.size = recent, minNonNAs = recent / 2)
  }
))
cat(taken[["user.self"]] + taken[["sys.self"]], "\n")
