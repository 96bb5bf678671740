# Regenerates extensions.json. Run it from this folder: Rscript extensions.R
suppressMessages({library(MASS); library(statmod); library(brglm2); library(robustbase); library(sandwich)})
options(useFancyQuotes = FALSE)
set.seed(5)
n <- 60
d <- data.frame(x = round(rnorm(n), 2), g = rep(c("a", "b", "c"), 20), t = sample(1:4, n, TRUE),
                w = sample(1:3, n, TRUE), m = sample(c(1, 8, 40, 3000), n, TRUE))
d$count <- rnegbin(n, d$t * exp(0.7 + 0.5 * d$x + 0.6 * (d$g == "b")), 2)
d$huge <- rpois(n, 1e6 * exp(0.2 * d$x))
d$amount <- round(rgamma(n, 4, 4 / exp(1 + 0.3 * d$x)), 3)
d$s <- rbinom(n, d$m, plogis(-0.4 + 0.8 * d$x))
d$binary <- rbinom(n, 1, plogis(d$x))
d$apart <- as.numeric(d$x > 0.1)
d$empty <- d$count * (d$g != "c")
errors <- function(m, ...) unname(sqrt(diag(vcov(m, ...))))
run <- function(code) eval(str2lang(code))
each <- function(codes, f) sapply(codes, function(code) f(run(code)), simplify = FALSE)

# Each key is both R code and, with _ for the dot in a function's name, Python code.
mu <- c(0.001, 0.2, 0.5, 0.97)
links <- sapply(c("identity", "log", "logit", "probit", "cloglog", "cauchit", "inverse", "sqrt", "1/mu^2"),
  function(name) with(make.link(name), list(eta = linkfun(mu), slope = mu.eta(linkfun(mu)))), simplify = FALSE)
y <- c(0.1, 0.25, 0.5, 0.75)
families <- each(
  c("gaussian()", "binomial()", "poisson()", "Gamma()", "inverse.gaussian()", "quasibinomial()", "quasipoisson()",
    "quasi()", "quasi(power(1/3), 'mu(1-mu)')", "quasi('log', 'mu')", "quasi('log', 'mu^2')", "quasi('log', 'mu^3')",
    "tweedie()", "tweedie(1)", "tweedie(1.5)", "tweedie(2, 0)", "tweedie(3.5, 0.5)"),
  function(f) list(family = f$family, link = f$link, eta = f$linkfun(mu), variance = f$variance(mu),
                   deviance = f$dev.resids(y, mu, rep(2, 4))))
fits <- each(
  c("glm('count ~ x + g', negative.binomial(2), d)", "glm('count ~ x + g', negative.binomial(0.5, 'sqrt'), d)",
    "glm('count ~ x + g', tweedie(1.3, 0), d)", "glm('count ~ x', tweedie(2, 0), d)", "glm('amount ~ x', tweedie(2.5), d)",
    "glm('amount ~ x', tweedie(0, 0), d)", "glm('count ~ x + g', quasi('log', 'mu'), d)",
    "glm('I((s + 1) / (m + 2)) ~ x', quasi('probit', 'mu(1-mu)'), d)", "glm('amount ~ x', quasi(power(0.5), 'mu^3'), d)",
    "glm('amount ~ x', quasi('inverse', 'mu^2'), d)", "glm('amount ~ x', quasi('log'), d)"),
  function(m) list(coef = unname(coef(m)), errors = errors(m), deviance = m$deviance, null = m$null.deviance,
                   aic = m$aic, iter = m$iter, family = m$family$family))

tight <- glm.control(1e-13, 100)
nb <- function(m) list(coef = unname(coef(m)), errors = errors(m), theta = m$theta, theta_se = m$SE.theta,
                       deviance = m$deviance, null = m$null.deviance, aic = m$aic, bic = BIC(m))
full <- glm.nb(count ~ x + g + offset(log(t)), d, control = tight)
small <- update(full, . ~ . - g)
printed <- capture.output(summary(full))
negbin <- list(
  full = nb(full), weighted = nb(update(full, weights = w)), sqrt = nb(glm.nb(count ~ x, d, link = sqrt, control = tight)),
  summary = printed[-seq_len(grep("^Coefficients", printed) - 1)], anova = capture.output(anova(full, small)),
  confint = unname(suppressMessages(confint(full))), drop1 = drop1(full, test = "Chisq")$LRT[-1],
  sequential = suppressWarnings(anova(full))$Deviance[-1], sandwich = unname(sandwich(full)),
  hat = unname(hatvalues(full)), rstudent = unname(rstudent(full)), cook = unname(cooks.distance(full)),
  pearson = unname(residuals(full, "pearson")), se_fit = unname(predict(full, type = "response", se.fit = TRUE)$se.fit),
  step = deparse(formula(step(update(full, . ~ . + amount + w), trace = 0))))

estimates <- function(m) list(coef = unname(coef(m)), errors = errors(m), pearson = unname(residuals(m, "pearson"))[1:5],
                              se_fit = unname(predict(m, type = "response", se.fit = TRUE)$se.fit)[1:5])
case <- function(formula, family, link) list(formula = formula, family = family, link = link)
family_of <- function(k) do.call(k$family, list(k$link))
firth <- lapply(
  list(case("apart ~ x", "binomial", "logit"), case("apart ~ x + g", "binomial", "probit"),
       case("cbind(s, m - s) ~ x", "binomial", "cloglog"), case("binary ~ x", "binomial", "cauchit"),
       case("empty ~ g + x + offset(log(t))", "poisson", "log"), case("count ~ g", "poisson", "sqrt"),
       case("count ~ 0 + x", "poisson", "log")),
  function(k) {
    m <- glm(as.formula(k$formula), family_of(k), d, method = "brglmFit", epsilon = 1e-11, maxit = 1000)
    c(k, estimates(m), list(deviance = m$deviance, null = m$null.deviance, aic = m$aic, confint = unname(confint(m))))
  })
mqle_fit <- function(formula, family) glmrob(as.formula(formula), family, d, acc = 1e-12, maxit = 2000)
mqle <- lapply(
  list(case("count ~ x + g + offset(log(t))", "poisson", "log"), case("count ~ g", "poisson", "sqrt"),
       case("huge ~ x", "poisson", "log"), case("cbind(s, m - s) ~ x", "binomial", "logit"),
       case("cbind(s, m - s) ~ x", "binomial", "probit"), case("binary ~ x", "binomial", "logit")),
  function(k) {
    m <- mqle_fit(k$formula, family_of(k))
    # robustbase leaves the trials out of its deviance residuals.
    c(k, estimates(m)[1:2], list(weights = m$w.r, deviance_residuals = unname(residuals(m) * sqrt(m$ni))[1:5]))
  })
wald <- anova(mqle_fit("count ~ x", poisson), mqle_fit("count ~ x + g", poisson), test = "Wald")$Test.Stat[2]
jsonlite::write_json(
  list(data = as.list(d), mu = mu, y = y, links = links, families = families, fits = fits, negbin = negbin,
       firth = firth, mqle = mqle, wald = wald),
  "extensions.json", digits = I(13), auto_unbox = TRUE, na = "null")
