# Run in this folder. Writes reports.csv, and reports.json: the numbers and the printout of each result.
suppressMessages(for (p in c("MASS", "nnet", "car", "lmtest", "AER", "pscl", "lme4", "geepack")) library(p, character.only = TRUE))
options(useFancyQuotes = FALSE, warn = -1)
set.seed(15)
n <- 150
d <- data.frame(x = round(rnorm(n), 2), f = sample(c("a", "b", "c"), n, TRUE), subject = rep(1:30, each = 5))
d$z <- round(0.6 * d$x + 0.5 * (d$f == "c") + rnorm(n), 2)
eta <- 0.4 * d$x + 0.5 * (d$f == "b") + rnorm(30, sd = 0.5)[d$subject]
d$hit <- rbinom(n, 1, plogis(eta))
d$count <- rnbinom(n, 4, mu = exp(1 + eta)) * rbinom(n, 1, 0.8)
d$size <- round(rgamma(n, 8, 8 / exp(eta)), 3)
d$grade <- as.character(cut(eta + rlogis(n), c(-Inf, -0.5, 1, Inf), c("g1", "g2", "g3")))
d$z[c(4, 77)] <- NA
write.csv(d, "reports.csv", row.names = FALSE, quote = FALSE)
gappy <- read.csv("reports.csv", stringsAsFactors = TRUE)
d <- na.omit(gappy)

out <- list()
# glmr has the heading of linearHypothesis from before car 3.1-3, and a colon in the names of multinom's coefficients.
as_glmr_prints <- function(text) {
  text <- sub("^\nLinear hypothesis test:", "Linear hypothesis test\n\nHypothesis:", text)
  gsub("g2.", "g2:", text, fixed = TRUE)
}
keep <- function(name, x, values = as.matrix(x)) {
  out[[name]] <<- list(text = as_glmr_prints(paste(capture.output(print(x)), collapse = "\n")), values = unname(values))
}

fit <- function(kind, terms) {
  call <- switch(kind,
    lm = "lm(size ~ %s, d)", binomial = "glm(hit ~ %s, binomial, d)", poisson = "glm(count ~ %s, poisson, d)",
    Gamma = "glm(size ~ %s, Gamma('log'), d)", quasipoisson = "glm(count ~ %s, quasipoisson, d)",
    glm_nb = "glm.nb(count ~ %s, d, control = glm.control(1e-12))", firth = "glm(hit ~ %s, binomial, d, method = brglm2::brglmFit, epsilon = 1e-10)",
    glmRob = "robustbase::glmrob(count ~ %s, poisson, d, acc = 1e-10)",
    multinom = "multinom(grade ~ %s, d, trace = FALSE, reltol = 1e-14)",
    polr = "polr(grade ~ %s, d, Hess = TRUE, control = list(reltol = 1e-14))",
    zeroinfl = "zeroinfl(count ~ %s | 1, d, reltol = 1e-14)", hurdle = "hurdle(count ~ %s | 1, d, reltol = 1e-14)",
    lmer = "lmer(size ~ %s + (1 | subject), d, REML = FALSE)",
    glmer = "glmer(count ~ %s + (1 | subject), d, poisson, glmerControl('bobyqa', tolPwrss = 1e-12))",
    geeglm = "geeglm(count ~ %s, poisson, d, id = subject, corstr = 'exchangeable', control = geese.control(1e-10))")
  eval(str2lang(sprintf(call, terms)), globalenv())
}
for (kind in strsplit("lm binomial poisson Gamma quasipoisson glm_nb firth glmRob multinom polr zeroinfl hurdle lmer glmer geeglm", " ")[[1]]) {
  m <- fit(kind, "x + z + f")
  small <- fit(kind, "x")
  named <- function(tool) paste(tool, kind)
  prefix <- switch(kind, multinom = "g2.", zeroinfl = , hurdle = "count_", "")
  keep(named("linearHypothesis"), linearHypothesis(m, gsub("@", prefix, c("@fb = @fc", "2*@x + @z = 1"))))
  if (!kind %in% c("firth", "glmRob", "geeglm")) keep(named("lrtest"), lrtest(small, m))
  if (kind %in% c("multinom", "lmer", "glmer")) {  # waldtest fails on these, so car gives its statistic
    keep(named("joint"), linearHypothesis(m, grep("(z|fb|fc)$", sub(":", ".", colnames(vcov(m))), value = TRUE))$Chisq[2])
  } else keep(named("waldtest"), waldtest(small, m))
  if (!kind %in% c("multinom", "zeroinfl", "hurdle")) keep(named("vif"), vif(m))  # car takes their intercepts for terms
  if (kind %in% c("lm", "binomial", "poisson", "Gamma", "quasipoisson", "glm_nb", "multinom", "polr", "lmer", "glmer"))
    keep(named("Anova"), Anova(fit(kind, "x * f"), type = 3))
  if (kind %in% c("binomial", "quasipoisson", "glm_nb", "firth"))
    keep(named("Anova Wald"), Anova(fit(kind, "x * f"), type = 3, test.statistic = "Wald"))
  if (kind %in% c("lm", "binomial", "Gamma", "glm_nb", "multinom", "polr")) {
    test <- switch(kind, lm = , Gamma = "F", "Chisq")
    text <- capture.output(chosen <- stepAIC(fit(kind, "x * z"), ~ . + f, test = test))
    out[[named("stepAIC")]] <- list(text = paste(text, collapse = "\n"), values = chosen$anova$AIC)
  }
}

m <- lm(size ~ x * f + poly(z, 2), d)
keep("chain", waldtest(m, . ~ . - x:f, "poly(z, 2)", 1, vcov = vcovHC, test = "Chisq"))
keep("null", lrtest(m))
keep("names", linearHypothesis(m, c("2*x - 0.5 fb + 3 = 1 - x:fb", "-poly(z, 2)1", "(Intercept) = 1.25"), white.adjust = "hc1"))
keep("matrix", linearHypothesis(m, rbind(c(0, 1 / 3, -1, 1, 0, 0, 0, 0), c(0, -1, -2, 1, 2, -1, 1, 0)), c(1, 2)))
keep("aliased", linearHypothesis(lm(size ~ x + I(2 * x) + z, d), "z = 0.1", singular.ok = TRUE))
m <- lm(size ~ x * f + z * f + hit, d)
keep("predictors", v <- suppressMessages(vif(m, type = "predictor")), as.matrix(v[1:3]))
keep("plain vif", vif(lm(size ~ x + z + hit, d, weights = subject)))

m <- glm(count ~ x + offset(log(size)), poisson, d)
for (case in list(list("default", NULL, "greater"), list("squared", 2, "two.sided"), list("root", sqrt, "less"))) {
  test <- dispersiontest(m, case[[2]], case[[3]])
  keep(paste("dispersion", case[[1]]), test, c(test$statistic, test$p.value, test$estimate))
}
keep("boxcox", boxcox(size ~ x + f, data = d, plotit = FALSE)$y)
keep("boxcox weighted", sapply(c(-1, 0.5), function(l) logLik(lm((size^l - 1) / l ~ x, d, weights = subject)) + (l - 1) * sum(log(d$size))))

tables <- list(
  one = xtabs(~f, gappy), two = xtabs(count ~ f + grade, gappy), three = xtabs(~ f + grade + hit, gappy),
  sums = xtabs(z ~ f + I(x > 0), gappy, na.rm = TRUE), wide = xtabs(~ hit + subject, gappy), bound = xtabs(cbind(count, hit) ~ f + grade, gappy),
  missing = xtabs(~ I(z > 0) + f, gappy, addNA = TRUE), subset = xtabs(~ hit + subject, gappy, subset = subject < 4 & z > 0))
tables <- c(tables, list(all = prop.table(tables$one), rows = prop.table(tables$two, 1), pairs = prop.table(tables$three, c(1, 3))))
for (name in names(tables)) keep(paste("table", name), tables[[name]], as.vector(tables[[name]]))
keep("loglinear", deviance(glm(Freq ~ f * grade + hit, poisson, as.data.frame(tables$three))))

laws <- list(
  list("binom", size = 30, prob = 0.4), list("binom", size = 5, prob = 0), list("binom", size = 5, prob = 1),
  list("binom", size = 1e6, prob = 1e-5), list("pois", lambda = 3.5), list("pois", lambda = 0), list("pois", lambda = 2000),
  list("nbinom", size = 0.7, mu = 6), list("nbinom", size = 3, prob = 0.25), list("nbinom", size = 2, prob = 1),
  list("nbinom", size = Inf, mu = 2), list("norm", mean = 2, sd = 3), list("gamma", shape = 0.5, rate = 2),
  list("gamma", shape = 4, scale = 3), list("logis", location = 1, scale = 2))
x <- c(-Inf, -1, 0, 1, 5, 12, 30, 900, Inf)
p <- c(0, 1e-12, 0.03, 0.5, 0.97, 1)
out$laws <- lapply(laws, function(law) {
  f <- function(letter, at, ...) do.call(paste0(letter, law[[1]]), c(list(at), law[-1], list(...)))
  list(name = law[[1]], arguments = law[-1], d = f("d", x, log = TRUE), p = f("p", x),
       upper = f("p", x, lower.tail = FALSE, log.p = TRUE), q = f("q", p), q_upper = f("q", log(p), lower.tail = FALSE, log.p = TRUE))
})
jsonlite::write_json(out, "reports.json", digits = I(13), auto_unbox = TRUE, na = "string")
