# Fits each model to the cells on standard input, and prints its best time and log-likelihood.
suppressMessages(library(gnm))
cells <- read.csv(file("stdin"))
cells <- transform(cells, x = factor(age), t = factor(year), c = factor(year - age),
                   z = age - mean(unique(age)))
cells$z2 <- cells$z^2 - mean(unique(cells[c("age", "z")])$z^2)
terms <- c(lc = "x + Mult(x, t)", cbd = "t + z:t", apc = "x + t + c", m7 = "t + z:t + z2:t + c",
           plat2 = "x + t + z:t + c", rh = "x + Mult(x, t) + c")
for (name in names(terms)) {
  model <- as.formula(paste("deaths ~ -1 + offset(log(exposure)) +", terms[name]))
  times <- logliks <- c()
  for (seed in 1:5) {
    set.seed(seed)
    start <- Sys.time()
    fit <- suppressWarnings(gnm(model, family = poisson, data = cells, verbose = FALSE))
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
    mean <- fitted(fit)
    logliks <- c(logliks, sum(cells$deaths * log(mean) - mean - lgamma(cells$deaths + 1)))
  }
  cat("=", name, min(times), sprintf("%.4f", max(logliks)), median(times), "\n")
}
