# Fits each joint model to the cells on standard input, and prints its best time and log-likelihood.
suppressMessages(library(gnm))
cells <- read.csv(file("stdin"))
cells <- transform(cells, x = factor(age), t = factor(year), ix = interaction(population, age),
                   it = interaction(population, year))
terms <- c("common-factor" = "Mult(x, t)", "common-age-effect" = "Mult(x, it)",
           "joint-kappa" = "Mult(ix, t)")
for (name in names(terms)) {
  model <- as.formula(paste("deaths ~ offset(log(exposure)) +", terms[name]))
  times <- logliks <- c()
  for (seed in 1:3) {
    set.seed(seed)
    start <- Sys.time()
    fit <- suppressWarnings(gnm(model, eliminate = ix, family = poisson, data = cells,
                                verbose = FALSE))
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
    mean <- fitted(fit)
    logliks <- c(logliks, sum(cells$deaths * log(mean) - mean - lgamma(cells$deaths + 1)))
  }
  cat("=", name, min(times), sprintf("%.4f", max(logliks)), "\n")
}
