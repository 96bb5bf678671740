# R's answers for what follows a fit. Run here: Rscript inference.R [n] [folder]
# Each call is tried on every model, and one answer in n (default 5) is stored. n = 1 gives them all.
suppressMessages({library(MASS); library(car); library(sandwich); library(lmtest); library(broom); library(splines)})
options(useFancyQuotes = FALSE, warn = -1)
given <- commandArgs(TRUE)
every <- if (length(given)) as.integer(given[1]) else 5
folder <- if (length(given) > 1) given[2] else "."

set.seed(11)
n <- 48
d <- data.frame(x = round(rnorm(n), 2), u = round(runif(n, 1, 3), 2), v = round(rnorm(n), 2),
                a = sample(c("p", "q", "r"), n, TRUE), b = sample(c("no", "yes"), n, TRUE),
                firm = sample(7, n, TRUE), year = sample(5, n, TRUE), trials = sample(4:15, n, TRUE),
                w = sample(3, n, TRUE), t = round(runif(n, 0.5, 2), 1))
eta <- with(d, 0.5 * x + 0.4 * (a == "q") - 0.3 * (b == "yes") + 0.15 * v)
d <- within(d, {
  count <- rpois(n, 5 * t * exp(eta))
  s <- rbinom(n, trials, plogis(eta - 0.4))
  event <- rbinom(n, 1, plogis(2 * eta))
  amount <- round(rgamma(n, 8, 8 / (6 + 2 * eta)), 2)
  y <- round(3 + 2 * eta + rnorm(n), 2)
  twice <- 2 * x
  gappy <- replace(u, c(3, 17, 30), NA)
  w0 <- replace(w, c(2, 9, 25), 0)
})
write.csv(d, file.path(folder, "inference_data.csv"), row.names = FALSE)

model <- function(formula, family = NULL, link = NULL, ...) list(formula = formula, family = family, link = link, options = list(...))
models <- list(
  cbind = model("cbind(s, trials - s) ~ x + a * b", "binomial"),
  cbind_weights = model("cbind(s, trials - s) ~ x + b", "binomial", "cloglog", weights = "w"),
  proportion = model("s/trials ~ a + x", "binomial", "probit", weights = "trials", subset = "u > 1.3"),
  binary = model("event ~ x + gappy + b", "binomial", na_action = "na.exclude"),
  cauchit = model("cbind(s, trials - s) ~ x * b - 1", "binomial", "cauchit"),
  quasibinomial = model("cbind(s, trials - s) ~ a + poly(x, 2)", "quasibinomial", weights = "w0"),
  offset_term = model("count ~ x + a + gappy + offset(log(t))", "poisson"),
  offset_argument = model("count ~ a + x + b - 1", "poisson", offset = "log(t)"),
  aliased = model("count ~ x + twice + a + u", "poisson", weights = "w"),
  empty_cell = model("count ~ a * b + x", "poisson", "sqrt", subset = 'a != "r" | b != "no"'),
  zero_weights = model("count ~ x + b + gappy", "poisson", weights = "w0", offset = "log(t)", na_action = "na.exclude"),
  quasipoisson = model("count ~ b * x + a + twice + offset(log(t))", "quasipoisson"),
  slope_only = model("count ~ 0 + u + t", "poisson", "identity", start = c(1, 1)),
  intercept_only = model("count ~ 1", "poisson", offset = "log(t)"),
  gamma = model("amount ~ x + a + u", "Gamma"),
  gamma_log = model("amount ~ x * b + u", "Gamma", "log", weights = "w0"),
  inverse_gaussian = model("amount ~ x + b", "inverse.gaussian", "identity", weights = "w"),
  gaussian = model("y ~ x + a * b + u", "gaussian", weights = "w", offset = "t"),
  gaussian_log = model("amount ~ x + b + gappy", "gaussian", "log"),
  lm = model("y ~ (x + a + b)^2 + u + log(t) + I(x^2) + sqrt(trials) + factor(w > 1)"),
  lm_weights = model("y ~ x + a + gappy", weights = "w", na_action = "na.exclude", subset = "-5"),
  lm_zero_weights = model("y ~ ns(x, 2) + b", weights = "w0"),
  lm_offset = model("y ~ x + b + offset(t)"),
  lm_aliased = model("y ~ x + a * b + twice", subset = 'a != "r" | b != "no"'),
  lm_no_intercept = model("y ~ a + x + b - 1"),
  lm_nested = model("y ~ a/x", contrasts = list(a = "contr.sum")),
  lm_empty = model("y ~ 0"),
  glm_empty = model("count ~ 0 + offset(log(5 * t))", "poisson"),
  saturated = model("count ~ x + u", "poisson", subset = "1:3"),
  lm_saturated = model("y ~ x + u", subset = "1:3")
)

# A row of weight zero must act as if deleted, so R is given the data without it.
fit <- function(spec) {
  options <- spec$options
  code <- intersect(names(options), c("weights", "offset", "subset"))
  options[code] <- lapply(options[code], str2lang)
  if (identical(spec$options$weights, "w0")) options$subset <- quote(w0 > 0)
  names(options) <- sub("_", ".", names(options))
  if (!is.null(spec$family)) options$family <- as.call(c(as.name(spec$family), spec$link))
  call <- c(as.name(if (is.null(spec$family)) "lm" else "glm"), formula = str2lang(spec$formula), data = quote(d), options)
  eval(as.call(call), globalenv())
}

is_glm <- function(m) inherits(m, "glm")
known <- function(m) family(m)$family %in% c("binomial", "poisson")
default_test <- function(m, dispersion) if (is_glm(m) && (known(m) || !is.null(dispersion))) "Chisq" else "F"
scope_of <- function(scope) if (is.list(scope)) lapply(scope, as.formula) else if (grepl("~", scope[1])) as.formula(scope) else scope
with_se <- function(p) if (is.list(p)) cbind(p$fit, p$se.fit) else p
# R 4.2 always prints a glm's residuals; later versions do so when asked.
printed <- function(x) paste(capture.output(x), collapse = "\n")
complete <- function(m) { if (!is.null(m$na.action)) class(m$na.action) <- "omit"; m }

in_r <- list(
  anova = function(m, test = default_test(m, dispersion), dispersion = NULL) {
    stopifnot(is_glm(m) || (test == "F" && is.null(dispersion)))
    anova(m, test = test, dispersion = dispersion)
  },
  anova_between = function(m, changes, test = default_test(m, NULL)) {
    do.call(anova, c(lapply(changes, function(change) update(m, as.formula(change))), test = test))
  },
  Anova = function(m, type = 2, test_statistic = NULL, vcov = NULL) {
    stopifnot(is_glm(m) || is.null(test_statistic), is.null(vcov) || is_glm(m) != is.null(test_statistic))
    arguments <- list(complete(m), type = type, test.statistic = test_statistic, vcov. = if (!is.null(vcov)) get(vcov)(m))
    suppressMessages(do.call(Anova, Filter(Negate(is.null), arguments)))
  },
  drop1 = function(m, scope, ...) if (missing(scope)) drop1(m, ...) else drop1(m, scope_of(scope), ...),
  add1 = function(m, scope, ...) add1(m, scope_of(scope), ...),
  step = function(m, scope, ...) {
    text <- printed(last <- if (missing(scope)) step(m, ...) else step(m, scope_of(scope), ...))
    path <- last$anova
    stopifnot(lengths(gregexpr("AIC=", text)) == nrow(path)) # R leaves out of its path a last step that raised AIC
    if (!is_glm(m) && !is.null(list(...)$scale)) names(path)[6] <- "Cp" # R says so only if it took a step
    list(text = paste(text, printed(path), sep = "\n"), table = coef(last))
  },
  confint = function(m, ...) matrix(suppressMessages(confint(m, ...)), ncol = 2, dimnames = dimnames(confint.default(m, ...))),
  confint_default = confint.default,
  dose_p = function(m, ...) { doses <- dose.p(m, ...); list(text = printed(doses), table = unname(cbind(c(doses), attr(doses, "SE")))) },
  sandwich = sandwich,
  vcovHC = vcovHC,
  vcovCL = function(m, cluster, ...) vcovCL(complete(m), d[rownames(m$model), all.vars(as.formula(cluster))], ...),
  coeftest = function(m, vcov = NULL, ...) coeftest(m, if (!is.null(vcov)) get(vcov), ...),
  summary = function(m, show_residuals = FALSE, digits = 4, ...) {
    stopifnot(is_glm(m) || is.null(list(...)$dispersion))
    text <- printed(print(summary(m, ...), digits = digits, show.residuals = show_residuals))
    list(text = text, table = if (m$rank) coef(summary(m, ...)))
  },
  print = function(m) list(text = printed(m)),
  logLik = function(m) {
    value <- logLik(m)
    if (startsWith(family(m)$family, "quasi")) attr(value, "df") <- m$rank # glmr counts no dispersion without a likelihood
    list(text = printed(value), table = c(value))
  },
  residuals = function(m, ...) list(table = residuals(m, ...)),
  predict = function(m, newdata = FALSE, se_fit = FALSE, type = "response", interval = "none", ...) {
    stopifnot(!is_glm(m) || interval == "none")
    rows <- if (newdata) list(d[c(1, 3, 4, 8), ])
    list(table = unname(with_se(do.call(predict, c(list(m), rows, se.fit = se_fit, type = type, interval = interval, ...)))))
  },
  tidy = function(m, conf_int = FALSE, ...) list(table = as.data.frame(suppressMessages(tidy(m, conf.int = conf_int, ...)))[-1]),
  glance = function(m) list(table = as.data.frame(glance(m))),
  augment = function(m, se_fit = FALSE) {
    table <- as.data.frame(augment(m, se_fit = se_fit))
    if (is_glm(m)) table <- dplyr::relocate(table, .std.resid, .after = .resid) # glmr's order, which was broom's
    list(table = `rownames<-`(table[grepl("^\\.[^r]|^\\.resid", names(table))], rownames(m$model)))
  }
)

ask <- function(name, ...) list(name = name, options = list(...))
nested <- c("~ .", "~ . + v", "~ . + v * factor(year)", "~ .")
calls <- list(
  tests = c(
    lapply(c("Chisq", "F", "Rao", "Cp"), function(test) ask("anova", test = test)),
    lapply(c("Chisq", "F", "Rao", "Cp"), function(test) ask("anova_between", changes = nested, test = test)),
    lapply(c("none", "Chisq", "F", "Rao"), function(test) ask("drop1", test = test)),
    lapply(c("Chisq", "F", "Rao"), function(test) ask("add1", scope = "~ . + v * factor(year) + twice", test = test)),
    lapply(c("F", "Wald"), function(test) ask("Anova", test_statistic = test)),
    list(ask("anova"), ask("anova", dispersion = 1.7), ask("anova_between", changes = c("~ . + v", "~ .")),
         ask("Anova"), ask("Anova", type = 3), ask("Anova", type = 3, test_statistic = "F"), ask("Anova", vcov = "sandwich"),
         ask("Anova", test_statistic = "Wald", vcov = "sandwich"),
         ask("drop1", scope = "~ .", k = 3.5), ask("drop1", scale = 1.5, test = "Chisq"),
         ask("add1", scope = c("v", "I(v^2)"), scale = 1.5, k = 3, test = "Chisq"), ask("add1", scope = "~ (. + v)^2"))
  ),
  selection = list(
    ask("step"), ask("step", k = 6, direction = "both"), ask("step", scope = "~ . * v + factor(year)", test = "Chisq"),
    ask("step", scope = list(lower = "~ x", upper = "~ . + v + trials"), k = 4, steps = 2),
    ask("step", scope = "~ . + v + firm", direction = "forward", k = 1), ask("step", scale = 1.2)
  ),
  intervals = c(
    lapply(c("const", "HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5"), function(type) ask("vcovHC", type = type)),
    lapply(c("HC0", "HC1", "HC2", "HC3"), function(type) ask("vcovCL", cluster = "~ firm", type = type)),
    list(ask("vcovCL", cluster = "~ firm + year"), ask("vcovCL", cluster = "~ firm + year + w", cadjust = FALSE, fix = TRUE),
         ask("vcovCL", cluster = "~ firm + year", multi0 = TRUE, type = "HC1"), ask("vcovCL", cluster = "~ firm + y", type = "HC3"),
         ask("sandwich", adjust = TRUE), ask("coeftest"), ask("coeftest", vcov = "sandwich", df = 9),
         ask("confint"), ask("confint", level = 0.99), ask("confint", parm = 2, level = 0.8),
         ask("confint_default", level = 0.995), ask("dose_p", p = c(0.25, 0.5)))
  ),
  reports = c(
    lapply(c("deviance", "pearson", "working", "response", "partial"), function(type) ask("residuals", type = type)),
    list(ask("print"), ask("summary"), ask("summary", dispersion = 2.5), ask("summary", correlation = TRUE),
         ask("summary", show_residuals = TRUE), ask("summary", digits = 6, show_residuals = TRUE), ask("summary", digits = 2),
         ask("logLik"), ask("predict", se_fit = TRUE), ask("predict", newdata = TRUE, se_fit = TRUE, type = "link"),
         ask("predict", newdata = TRUE, se_fit = TRUE, type = "terms"), ask("predict", newdata = TRUE, interval = "confidence"),
         ask("predict", newdata = TRUE, interval = "prediction", level = 0.9),
         ask("tidy"), ask("tidy", conf_int = TRUE, exponentiate = TRUE), ask("glance"), ask("augment", se_fit = TRUE))
  )
)

# Where R is wrong, or glmr differs on purpose, R's answer is no reference.
comparable <- function(name, m, call) {
  is <- function(...) call$name %in% c(...)
  rao <- identical(call$options$test, "Rao")
  intercept <- attr(terms(m), "intercept") == 1
  !any(
    m$df.residual == 0 && !is("residuals", "predict", "tidy", "coeftest"), # the rest is rounding noise
    m$df.residual == 0 && !is.null(call$options$vcov),
    m$rank == 0 && is("predict", "augment", "confint"), # R loses newdata and miscounts the rows
    rao && is("drop1", "add1") && !intercept, # R centres the residuals all the same
    rao && is("add1") && !is.null(m$offset), # R subtracts the offset from the residuals
    rao && is("add1") && name %in% c("cbind_weights", "quasibinomial"), # R refits the model itself, and stops a little apart
    is("augment") && !is_glm(m) && inherits(m$na.action, "exclude"), # broom misaligns the rows
    name == "slope_only" && is("anova", "glance"), # the null deviance is infinite; R has NaN
    is("Anova") && !is.null(call$options$vcov) && anyNA(coef(m)), # R's Wald test of an aliased term is arbitrary
    is("step") && length(attr(terms(m), "term.labels")) == 0 # R takes 1 * v to be 1
  )
}

answer <- function(m, call) {
  result <- do.call(in_r[[call$name]], c(list(m), call$options))
  if (!is.list(result) || is.data.frame(result)) {
    shown <- !call$name %in% c("vcovHC", "vcovCL", "sandwich", "confint")
    result <- list(text = if (shown) printed(result), table = result)
  }
  table <- if (!is.null(result$table)) as.matrix(unclass(if (is.data.frame(result$table)) as.matrix(result$table) else result$table))
  list(text = result$text, values = unname(table), rows = as.list(rownames(table)), columns = as.list(colnames(table)))
}

fits <- lapply(models, fit)
store <- function(x, name) writeLines(jsonlite::toJSON(x, digits = I(9), auto_unbox = TRUE, null = "null", na = "null"), file.path(folder, name))
store(models, "inference_models.json")
for (topic in names(calls)) {
  cases <- list()
  for (j in seq_along(calls[[topic]])) for (i in seq_along(fits)) {
    call <- calls[[topic]][[j]]
    if ((i + j) %% every || !comparable(names(fits)[i], fits[[i]], call)) next
    found <- tryCatch(answer(fits[[i]], call), error = function(e) NULL)
    if (!is.null(found)) cases[[length(cases) + 1]] <- c(list(model = names(fits)[i], call = call$name, options = call$options), found)
  }
  store(cases, paste0("inference_", topic, ".json"))
}
