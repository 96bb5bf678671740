# Quantile residuals, ROC curves and expected frequencies. Run in this folder: Rscript checks.R
suppressMessages({library(statmod); library(pROC); library(pscl); library(MASS); library(jsonlite)})
set.seed(15)
n <- 60
d <- data.frame(x = round(rnorm(n), 1), f = sample(c("a", "b", "c"), n, TRUE), w = sample(1:4, n, TRUE), size = sample(2:9, n, TRUE))
d$amount <- round(rgamma(n, 4, 4 / exp(1 + d$x / 2)), 3)
d$hit <- rbinom(n, 1, plogis(d$x))
d$answer <- ifelse(d$hit == 1, "yes", "no")
d$hits <- rbinom(n, d$size, plogis(d$x))
d$count <- rnbinom(n, 3, mu = exp(1.2 + d$x / 2)) * rbinom(n, 1, 0.75)

continuous <- lapply(list(
  list("gaussian", "identity", TRUE), list("Gamma", "inverse", FALSE), list("Gamma", "log", TRUE), list("inverse.gaussian", "log", FALSE)
), function(case) {
  d$weight <- if (case[[3]]) d$w else 1
  m <- glm(amount ~ x, get(case[[1]])(case[[2]]), d, weights = weight)
  list(family = case[[1]], link = case[[2]], weighted = case[[3]], residuals = unname(qresid(m)), fixed = unname(qresid(m, dispersion = 0.3)))
})

# Each row's probability of each count from 0 to 40.
k <- 0:40
tight <- list(reltol = 1e-15)
nb <- glm.nb(count ~ x, d)
chances <- list(
  poisson = outer(fitted(glm(count ~ x, poisson, d)), k, function(mu, k) dpois(k, mu)),
  glm_nb = outer(fitted(nb), k, function(mu, k) dnbinom(k, nb$theta, mu = mu)),
  binomial = sapply(k, dbinom, d$size, fitted(glm(cbind(hits, size - hits) ~ x, binomial, d))),
  zeroinfl = predict(zeroinfl(count ~ x | 1, d, dist = "negbin", reltol = 1e-15), type = "prob", at = k),
  hurdle = predict(hurdle(count ~ x, d, reltol = 1e-15), type = "prob", at = k)
)
counts <- Map(function(p, name) {
  y <- if (name == "binomial") d$hits else d$count
  list(expected = unname(colSums(p)), below = unname(rowSums(p * outer(y, k, ">"))), upto = unname(rowSums(p * outer(y, k, ">="))))
}, chances, names(chances))

# Grouped rows are written out, one for each trial. Fits use the first 40 rows where the rest are new.
judged <- function(p, successes, failures) {
  p <- rep(c(p, p), c(successes, failures)); y <- rep(1:0, c(sum(successes), sum(failures)))
  r <- roc(y, p, direction = "<", quiet = TRUE)
  groups <- droplevels(cut(p, unique(quantile(p, 0:10 / 10)), include.lowest = TRUE))
  observed <- rowsum(cbind(1 - y, y), groups); expected <- rowsum(cbind(1 - p, p), groups)
  list(ci = as.numeric(ci.auc(r)), ci80 = as.numeric(ci.auc(r, conf.level = 0.8)), sensitivities = r$sensitivities,
       specificities = r$specificities, thresholds = r$thresholds[is.finite(r$thresholds)],
       confusion = unclass(unname(table(p > 0.4, y))), groups = levels(groups), observed = unname(observed),
       statistic = sum((observed - expected)^2 / expected))
}
new <- d[41:60, ]
binary <- list(
  plain = judged(fitted(glm(hit ~ x + f, binomial, d)), d$hit, 1 - d$hit),
  weighted = judged(fitted(glm(hit ~ x, binomial, d, weights = w)), d$w * d$hit, d$w * (1 - d$hit)),
  grouped = judged(fitted(glm(cbind(hits, size - hits) ~ x, binomial, d)), d$hits, d$size - d$hits),
  new = judged(predict(glm(hit ~ x + f, binomial, d[1:40, ]), new, type = "response"), new$hit, 1 - new$hit),
  new_grouped = judged(predict(glm(cbind(hits, size - hits) ~ x, binomial, d[1:40, ], weights = w), new, type = "response"),
                       new$w * new$hits, new$w * (new$size - new$hits))
)
write_json(list(data = as.list(d), continuous = continuous, counts = counts, binary = binary), "checks.json", digits = 11, auto_unbox = TRUE)
