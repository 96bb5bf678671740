# R's fits by multinom, polr, zeroinfl and hurdle, with its optimisers tightened. Run in this folder: Rscript likelihood.R
suppressMessages({ library(MASS); library(nnet); library(pscl); library(car); library(sandwich); library(lmtest) })
options(useFancyQuotes = FALSE, warn = -1)
wine <- read.csv("../../datasets/wine.csv", stringsAsFactors = TRUE)
wine$rating <- ordered(wine$rating)
people <- housing[rep(1:72, housing$Freq), ]
tight <- c(multinom = "trace = FALSE, Hess = TRUE, reltol = 1e-16, maxit = 5000",
           polr = "Hess = TRUE, control = list(reltol = 1e-16, maxit = 5000)",
           zeroinfl = "reltol = 1e-16", hurdle = "reltol = 1e-16")
printed <- function(x) paste(capture.output(print(x)), collapse = "\n")
first <- function(x) if (is.matrix(x)) unname(x[1:4, seq_len(min(ncol(x), 5)), drop = FALSE]) else unname(x[1:4])

case <- function(kind, formula, data, ...) {
  options <- list(...)
  code <- names(options) %in% c("weights", "offset", "subset")
  given <- paste0(sub("_", ".", names(options)), " = ", ifelse(code, options, sprintf('"%s"', options)), ", ", collapse = "")
  m <- eval(str2lang(sprintf("%s(%s, data = %s, %s%s)", kind, formula, data, if (length(options)) given else "", tight[kind])), globalenv())
  counts <- kind %in% c("zeroinfl", "hurdle")
  types <- if (counts) c("response", "count", "zero", "prob") else "probs"
  found <- list(kind = kind, formula = formula, data = data, options = options, names = rownames(vcov(m)),
                estimates = unname(c(t(coef(m)), m$zeta)), errors = unname(sqrt(diag(vcov(m)))), AIC = AIC(m), BIC = BIC(m),
                predict = sapply(types, function(type) first(predict(m, get(data)[c(70, 3, 41, 8), ], type = type)), simplify = FALSE),
                fit = printed(m), summary = printed(summary(m)))
  if (kind == "polr" && grepl("offset", formula)) found$predict$probs <- first(fitted(m)[c(70, 3, 41, 8), ])  # predict drops it
  if (kind != "polr") found$residuals <- first(residuals(m))
  if (counts || data == "people" && kind == "polr") found$sandwich <- unname(sqrt(diag(sandwich(m))))
  if (counts) found$clustered <- unname(sqrt(diag(vcovCL(m, cluster = seq_len(m$n) %% 30))))
  found
}

cases <- list(
  case("multinom", "Sat ~ Infl * Cont + Type", "housing", weights = "Freq"),
  case("multinom", "Cont ~ Infl", "housing", weights = "Freq"),
  case("multinom", "cbind(art, kid5, ment) ~ fem + log(phd)", "bioChemists", subset = "art > 0"),
  case("polr", "Sat ~ Infl * Cont", "people"),
  case("polr", "Sat ~ Infl + offset(Freq/50)", "housing", weights = "Freq", method = "probit"),
  case("polr", "rating ~ temp + contact", "wine", method = "loglog"),
  case("polr", "rating ~ temp * contact", "wine", method = "cloglog"),
  case("zeroinfl", "art ~ fem + mar + I(ment/10)", "bioChemists", link = "probit"),
  case("zeroinfl", "art ~ fem + ment | log1p(ment)", "bioChemists", dist = "negbin"),
  case("zeroinfl", "art ~ fem + ment | log1p(ment) + mar", "bioChemists", weights = "kid5 + 1"),
  case("zeroinfl", "art ~ fem | log1p(ment) + offset(-phd/4)", "bioChemists", link = "cloglog", offset = "log(phd)"),
  case("zeroinfl", "art ~ fem + ment | 1", "bioChemists", link = "log"),
  case("hurdle", "art ~ fem + ment | mar + phd", "bioChemists", dist = "negbin", link = "cauchit"),
  case("hurdle", "art ~ fem + kid5", "bioChemists", dist = "geometric", zero_dist = "poisson", weights = "kid5 + 1"),
  case("hurdle", "art ~ fem + offset(log(phd)) | kid5", "bioChemists", zero_dist = "geometric")
)

p <- polr(Sat ~ Infl + Type + Cont, people, Hess = TRUE, control = list(reltol = 1e-16))
m <- multinom(Sat ~ Infl + Cont, people, trace = FALSE, reltol = 1e-16)
z <- zeroinfl(art ~ fem + ment, bioChemists, reltol = 1e-16)
plain <- glm(art ~ fem + ment, poisson, bioChemists)
invisible(capture.output(measures <- lapply(list(polr = p, multinom = m, zeroinfl = z, glm = plain), function(x) unname(pR2(x)))))
shifted <- lapply(c(Cont ~ Infl + offset(Freq/50), Sat ~ Infl + offset(cbind(0, Freq/50, Freq/40))),
                  function(f) c(t(coef(multinom(f, people, trace = FALSE, reltol = 1e-16)))))
# Brant's overall statistic from its definition. car's poTest leaves one block of the covariance untransposed.
above <- lapply(1:2, function(k) glm(as.integer(Sat) > k ~ Infl + Type + Cont, binomial, people, epsilon = 1e-14))
x <- model.matrix(above[[1]])
between <- vcov(above[[1]]) %*% crossprod(x, x * fitted(above[[2]]) * (1 - fitted(above[[1]]))) %*% vcov(above[[2]])
gap <- (coef(above[[1]]) - coef(above[[2]]))[-1]
brant <- poTest(p)
brant$chisq <- drop(gap %*% solve((vcov(above[[1]]) + vcov(above[[2]]) - between - t(between))[-1, -1], gap))
# car 3.1's Anova gives each term of these fits the statistic of the coefficient before it, so its
# linearHypothesis supplies the numbers. Each term here has one coefficient.
count_part_tests <- function(fit, type) {
  table <- suppressWarnings(Anova(fit, type = type))
  slopes <- names(coef(fit))[1 + seq_len(nrow(table))]
  tests <- lapply(slopes, function(name) linearHypothesis(fit, as.numeric(names(coef(fit)) == name))[2, ])
  table$Chisq <- sapply(tests, `[[`, "Chisq")
  table$`Pr(>Chisq)` <- sapply(tests, `[[`, "Pr(>Chisq)")
  table
}
tools <- list(offsets = shifted, poTest = printed(brant), brant = brant$chisq, confint = unname(suppressMessages(confint(p))), pR2 = measures,
              anova = printed(anova(m, update(m, . ~ . - Cont))), drop1 = printed(drop1(z, test = "Chisq")),
              Anova = printed(count_part_tests(z, 2)),
              Anova3 = printed(count_part_tests(hurdle(art ~ fem * kid5 | mar, bioChemists, reltol = 1e-16), 3)),
              coeftest = unname(coeftest(z)[, 4]), vuong = paste(capture.output(vuong(z, plain)), collapse = "\n"))
writeLines(jsonlite::toJSON(list(cases = cases, tools = tools), digits = I(9), auto_unbox = TRUE), "likelihood.json")
