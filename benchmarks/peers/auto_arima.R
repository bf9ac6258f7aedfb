# Searches each series on standard input, one to a line, and prints its best time and AICc.
suppressMessages(library(forecast))
lines <- readLines(file("stdin"))
for (number in seq_along(lines)) {
  series <- as.numeric(strsplit(lines[number], " ")[[1]])
  times <- c()
  for (run in 1:3) {
    start <- Sys.time()
    fit <- auto.arima(series)
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  cat("=", number, min(times), fit$aicc, "\n")
}
