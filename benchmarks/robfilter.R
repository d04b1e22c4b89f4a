# Times R's robfilter for kernels.py, and prints the CPU seconds taken.
# Arguments: min_width, max_width, test_size, recent_size, then CSV files.
# A file of one column goes through adore.filter, and one of several through madore.filter.
suppressMessages(library(robfilter))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[1:4])
stretches <- lapply(arguments[-(1:4)], function(file) as.matrix(read.csv(file, header = FALSE)))

taken <- system.time(capture.output(for (y in stretches) {
  if (ncol(y) == 1) {
    adore.filter(y[, 1], min.width = sizes[1], max.width = sizes[2], p.test = sizes[3], width.search = "geometric")
  } else {
    madore.filter(y, min.width = sizes[1], max.width = sizes[2], test.sample.size = sizes[3],
                  width.search = "geometric", rtr.size = sizes[3], NA.sample.size = sizes[4], minNonNAs = sizes[4] / 2)
  }
}))
cat(taken[["user.self"]] + taken[["sys.self"]], "\n")
