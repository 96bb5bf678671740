# lme4's answers, with its optimisers tightened. Run in this folder: Rscript mixed_models.R
suppressMessages({library(lme4); library(car)})
options(useFancyQuotes = FALSE)
sleep <- read.csv("../../datasets/sleepstudy.csv")
sleep <- transform(sleep, w = rep(1:3, 60), f = rep(c("a", "b", "c"), 60), site = Subject %% 4)
sleep$shifted <- sleep$Reaction + 90 * sin(sleep$site) + c(a = -9, b = 14, c = 0)[sleep$f] * (1 + sleep$Subject %% 3) + 20 * sin(2 * sleep$Days)
sleep$Reaction[c(3, 40:47, 101)] <- NA
herds <- transform(read.csv("../../datasets/cbpp.csv"), period = factor(period), row = 1:56)
linear <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
general <- glmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9), tolPwrss = 1e-13)
cases <- "cbind(incidence, size - incidence) ~ period + (1 | herd)"
models <- list(
  slopes = list("Reaction ~ Days + f + (Days | Subject)", "sleep"),
  weighted = list("Reaction ~ Days + offset(w) + (Days || Subject)", "sleep", REML = FALSE, weights = "w", subset = "Days > 0"),
  crossed = list("shifted ~ Days * f + (1 | Days) + (Days | Subject)", "sleep", weights = "w"),
  nested = list("shifted ~ log(Days + 1) + (1 | site/Subject/f)", "sleep"),
  logit = list(cases, "herds", family = c("binomial", "logit")),
  probit = list(cases, "herds", family = c("binomial", "probit")),
  quadrature = list(cases, "herds", family = c("binomial", "cloglog"), nAGQ = 11),
  overdispersed = list("incidence/size ~ period + (1 | herd) + (1 | row)", "herds", family = c("binomial", "logit"), weights = "size"),
  rates = list("incidence ~ period + (1 | herd)", "herds", family = c("poisson", "log"), offset = "log(size)")
)
fit <- function(model) {
  arguments <- c(list(as.formula(model[[1]]), data = as.name(model[[2]])), model[-(1:2)])
  for (code in intersect(names(model), c("weights", "subset", "offset"))) arguments[[code]] <- str2lang(model[[code]])
  if (is.null(model$family)) return(do.call("lmer", c(arguments, control = quote(linear))))
  arguments$family <- call(model$family[1], model$family[2])
  do.call("glmer", c(arguments, control = quote(general)))
}
printed <- function(x) grep("^Control:", capture.output(print(x)), value = TRUE, invert = TRUE)
answers <- lapply(models, function(model) {
  m <- fit(model)
  rows <- c(1, 20, 50)
  effects <- as.data.frame(ranef(m))
  list(
    model = unname(model[1:2]), options = model[-(1:2)], fixef = fixef(m), errors = sqrt(diag(as.matrix(vcov(m)))), logLik = c(logLik(m)),
    variances = as.data.frame(VarCorr(m))[c("grp", "sdcor")], effects = effects[seq(1, nrow(effects), 9), ],
    coef = unlist(coef(m)[[1]][2, , drop = FALSE]), fitted = fitted(m)[rows], hat = suppressWarnings(hatvalues(m))[rows],
    residuals = sapply(c("response", "pearson", "deviance", "working"), function(type) unname(residuals(m, type)[rows]), simplify = FALSE),
    anova = anova(m)[["F value"]], wald = Anova(m)$Chisq, drop1 = drop1(m, test = "Chisq")$LRT[-1]
  )
})
m <- fit(models$slopes); g <- fit(models$logit); small <- update(m, . ~ . - f)
jsonlite::write_json(list(
  models = answers,
  text = list(
    summary = printed(summary(m)), weighted = printed(fit(models$weighted)), generalized = printed(g), VarCorr = printed(VarCorr(m)),
    anova = printed(anova(small, m)), drop1 = printed(drop1(m, test = "Chisq")), Anova = printed(Anova(m))
  ),
  profile = list(slopes = confint(m), logit = confint(g, level = 0.9)),
  satterthwaite = unname(coef(summary(lmerTest::as_lmerModLmerTest(m)))[, "df"]),
  abbreviations = local({
    names <- c("(Intercept)", "factor(Days)1", "factor(Days)10", "poly(w * Days, 3)1", "poly(w * Days, 3)2", "international business", "a b c d", "I(x^2):Sex", "treatmentAlpha", "treatmentAlphas")
    list(names = names, six = unname(abbreviate(names, 6)), eleven = unname(abbreviate(names, 11)))
  })
), "mixed_models.json", digits = 8, auto_unbox = TRUE, dataframe = "columns")
