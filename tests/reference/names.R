# R's coefficients, and predictions, for formulas that use things from outside the data. Run in this folder: Rscript names.R
library(splines)
set.seed(11)
d <- data.frame(x = round(runif(40, 1, 9), 2), z = round(rnorm(40), 2), g = sample(c("a", "b", "c"), 40, TRUE), id = rep(1:8, 5))
d$y <- rpois(40, exp(0.2 * d$x))
part <- subset(d[order(d$x), ], z > -0.8)
new <- transform(d[c(8, 3, 31), ], x = c(2, 5, 7))
other <- data.frame(x = 1:50, id = c(rep(1:2, 24), 5, 7))
S <- c(2, 3, 5); knots <- c(3, 6); price <- c(c = 3, a = 1, b = 7); dose <- (1:8)^2; v <- "z"; both <- c("x", "z")
all_rows <- glm(y ~ x, poisson, d)
own <- lm(z ~ x, part)

whole <- c(
  "I((x - mean(d$x)) / sd(d$x))", "I(x - median(other$x))", "I(x > quantile(d$x, 0.4))", "I(id %in% S)", "I(id %in% other$id)",
  "I(id %in% d$id[d$x > 8])", "ns(x, knots = knots)", "cut(x, c(0, knots, 10))", "cut(x, quantile(d$x), include.lowest = TRUE)",
  "pmax(x - knots[2], 0)", "price[g]", "I(dose[id] - mean(dose))", "I(other$x[id]^2)", "I(x - d$x[1])", "I(x - mean(d[[v]]))",
  "I(x - mean(d[d$g == 'a', 'x']))", "I(x / nrow(d))", "I(x * coef(own)[2])", "I(x * coef(own)[['x']])", "I(x * all_rows$coef[2])",
  "I(x / sd(resid(all_rows)))", "I(x / sqrt(vcov(own)[2, 2]))", "z + offset(coef(all_rows)[2] * x)"
)
# R works these out afresh from the new rows, so its predictions are not stored.
learnt <- c(
  "I(x - x[1])", "I(x - x[length(x)])", "I(x / max(x))", "I(x - tail(x, 1))", "I(x - mean(x[g == 'a']))", "rank(x)",
  "as.numeric(factor(g))", "cut(x, 3)", "I(id %in% id[x > 8])", "I(x > x[which.max(z)])", "scale(x)[, 1]",
  "part$x", "part[, 'x']", "log(part[['x']])", "part[[v]]", "part[, 2]", "as.matrix(part[, both])"
)
fitted_rows <- c(
  "residuals(own)", "I(fitted(own)^2)", "predict(own)", "hatvalues(own)", "own$residuals", "abs(rstandard(own))",
  "predict(all_rows, part, type = 'response')", "model.matrix(own)[, 2]", "seq_along(x)", "cumsum(z)"
)
case <- function(right, predicts = FALSE) {
  m <- glm(as.formula(paste("y ~", right)), poisson, part)
  list(right = right, coef = as.list(coef(m)), new = if (predicts) unname(predict(m, new)))
}
answers <- list(data = d, whole = lapply(whole, case, TRUE), learnt = lapply(learnt, case), fitted_rows = lapply(fitted_rows, case))
jsonlite::write_json(answers, "names.json", auto_unbox = TRUE, digits = 12, dataframe = "columns")
