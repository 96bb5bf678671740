# geepack's answers, with its tolerance tightened, and the data gee.csv. Run in this folder: Rscript gee.R
suppressMessages({library(geepack); library(emmeans)})
options(useFancyQuotes = FALSE)
set.seed(17)
K <- 50
d <- data.frame(id = rep(1:K, each = 4), week = c(0, 1, 2, 6), f = factor(rep(sample(c("a", "b", "c"), K, TRUE), each = 4)))
d <- transform(d, x = round(rnorm(4 * K), 2), w = sample(1:4, 4 * K, TRUE), n = sample(4:9, 4 * K, TRUE))
eta <- with(d, 0.4 * x + 0.3 * (f == "b") + rep(rnorm(K, 0, 0.4), each = 4))
d <- transform(d, count = rpois(4 * K, n * exp(eta)), hit = rbinom(4 * K, 1, plogis(2 * eta)),
  hits = rbinom(4 * K, n, plogis(eta)), size = round(rgamma(4 * K, 5, 5 / exp(eta)), 3),
  seen = as.numeric(runif(4 * K) < 0.8), stayed = as.numeric(rep(1:4, K) <= rep(sample(c(1:4, 4, 4), K, TRUE), each = 4)))
# Only "sparse" leaves clusters of one row.
d <- transform(d, sparse = seen * stayed, seen = pmax(seen, ave(seen, id, FUN = sum) < 2), stayed = pmax(stayed, week < 2))
write.csv(d, "gee.csv", row.names = FALSE, quote = FALSE)

tight <- geese.control(epsilon = 1e-12, maxit = 200)
fit <- function(formula, family, link, corstr, rows, ...) {
  part <- if (rows == "all") d else d[d[[rows]] == 1, ]
  extra <- lapply(list(...), function(value) if (is.character(value)) str2lang(value) else value)
  call <- list(as.formula(formula), family = get(family)(link), data = part, id = quote(id), corstr = corstr, control = tight)
  do.call(geeglm, c(call, extra))
}
after_call <- function(x) {
  digits <- options(digits = 7)  # printing a summary changes it
  on.exit(options(digits))
  lines <- capture.output(print(x))
  lines[grep("Coefficients:", lines)[1]:length(lines)]
}
answers <- function(...) {
  m <- fit(...)
  # anova forgets waves in its refits, so they are made here.
  sequential <- if (is.null(list(...)$waves)) anova(m)$X2 else
    c(summary(do.call(fit, c(deparse(update(formula(m), . ~ x)), list(...)[-1])))$coefficients$Wald[2], anova(m)$X2[2])
  list(call = list(...), coef = coef(m), vcov = vcov(m), naive = m$geese$vbeta.naiv, alpha = I(m$geese$alpha),
    scale = m$geese$gamma, residuals = head(c(residuals(m))), print = after_call(m), summary = after_call(summary(m)),
    anova = I(sequential), QIC = QIC(m))
}
models <- list(
  independence = answers("count ~ x + f + offset(log(n))", "poisson", "log", "independence", "seen"),
  exchangeable = answers("hit ~ x + f", "binomial", "probit", "exchangeable", "seen"),
  ar1 = answers("size ~ x * f", "gaussian", "identity", "ar1", "seen"),
  missed_visits = answers("count ~ x + f", "poisson", "log", "ar1", "seen", waves = "week", offset = "log(n)"),
  dropouts = answers("hit ~ x + f", "binomial", "logit", "unstructured", "stayed", waves = "week"),
  single_rows = answers("count ~ x", "poisson", "log", "exchangeable", "sparse"),
  fixed_scale = answers("count ~ x", "poisson", "log", "exchangeable", "all", scale.fix = TRUE),
  fixed_independence = answers("hit ~ x", "binomial", "cloglog", "independence", "all", scale.fix = TRUE),
  Gamma = answers("size ~ x + f", "Gamma", "inverse", "exchangeable", "seen"),
  weights = answers("size ~ x + f", "gaussian", "log", "ar1", "seen", waves = "week", weights = "w"),
  weighted_fixed = answers("count ~ x", "poisson", "log", "ar1", "all", weights = "w", scale.fix = TRUE),
  trials = answers("cbind(hits, n - hits) ~ x + f", "binomial", "logit", "unstructured", "all"))

m <- fit("hit ~ x * f", "binomial", "logit", "exchangeable", "seen")
smaller <- fit("hit ~ x + I(f == 'b')", "binomial", "logit", "exchangeable", "seen")
plain <- fit("hit ~ x", "binomial", "logit", "exchangeable", "seen")
slope <- function(beta) {
  chance <- function(h) plogis(model.matrix(~ x * f, transform(m$data, x = x + h)) %*% beta)
  mean(chance(1e-4) - chance(-1e-4)) / 2e-4
}
gradient <- apply(diag(1e-4, 6), 1, function(h) (slope(coef(m) + h) - slope(coef(m) - h)) / 2e-4)
options(digits = 7)
tools <- list(
  sequential = capture.output(anova(m)), between = capture.output(anova(plain, m)), recoded = anova(m, smaller)$X2,
  Anova = car::Anova(m, test.statistic = "Wald")$Chisq, tidy = as.matrix(broom::tidy(m, conf.int = TRUE)[-1]),
  glance = as.list(broom::glance(m)), waldtest = unlist(lmtest::waldtest(m, plain)[2, ]),
  # By default emmeans takes t on the rows less the coefficients, where geepack's own tests are normal.
  emmeans = as.matrix(summary(emmeans(m, ~ f, type = "response", df = Inf))[c(2, 3, 5, 6)]),
  naive_means = summary(emmeans(m, ~ f, vcov.method = "naive"))$SE,
  slope = c(slope(coef(m)), sqrt(gradient %*% vcov(m) %*% gradient)), predict = predict(m, d[1:3, ], type = "response"))
jsonlite::write_json(list(models = models, tools = tools), "gee.json", digits = I(10), auto_unbox = TRUE)
