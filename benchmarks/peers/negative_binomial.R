# Fits three negative binomial models to the cells on standard input, and prints each one's best
# time and log-likelihood.
suppressMessages({library(MASS); library(gnm)})
cells <- read.csv(file("stdin"))
cells <- transform(cells, x = factor(age), t = factor(year), c = factor(year - age),
                   centred = age - mean(age))

ready <- function(formula) {
  design <- model.matrix(formula, cells)
  found <- qr(design)
  design[, found$pivot[seq_len(found$rank)]]
}
linear <- function(design) function() {
  fit <- glm.nb(cells$deaths ~ design - 1 + offset(log(cells$exposure)))
  list(mean = fitted(fit), theta = fit$theta)
}
lee_carter <- function() {
  model <- deaths ~ offset(log(exposure)) + Mult(x, t)
  fit <- gnm(model, eliminate = x, family = poisson, data = cells, verbose = FALSE)
  theta <- Inf
  repeat {
    before <- theta
    theta <- as.numeric(theta.ml(cells$deaths, fitted(fit), limit = 50))
    if (abs(log(theta / before)) < 1e-4) break
    fit <- gnm(model, eliminate = x, family = negative.binomial(theta), data = cells,
               start = coef(fit), verbose = FALSE)
  }
  list(mean = fitted(fit), theta = theta)
}
models <- list(apc = linear(ready(~ x + t + c)), cbd = linear(ready(~ t + t:centred - 1)),
               lc = lee_carter)
for (name in names(models)) {
  times <- c()
  for (seed in 1:3) {
    set.seed(seed)
    start <- Sys.time()
    fit <- suppressWarnings(models[[name]]())
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  loglik <- sum(dnbinom(cells$deaths, size = fit$theta, mu = fit$mean, log = TRUE))
  cat("=", name, min(times), sprintf("%.4f", loglik), "\n")
}
