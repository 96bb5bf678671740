# Writes effects.json: emmeans' and car's answers, and average effects from numerical derivatives of predict.
# Run it in this folder, with R 4.5 and emmeans 2.0. Each case gives the call as glmr writes it, then as R does.
suppressMessages({library(emmeans); library(MASS); library(nnet); library(pscl); library(car); library(lme4); library(sandwich)})
set.seed(15)
n <- 90
d <- data.frame(a = sample(c("lo", "mid", "up-2"), n, TRUE, c(.5, .3, .2)), b = sample(c("p", "q"), n, TRUE),
                k = sample(c(1, 2, 5, 10), n, TRUE), s = rbinom(n, 1, .3), flag = runif(n) < .5, x = round(rlnorm(n, 1, .5), 2),
                z = round(rnorm(n), 2), t = sample(5:40, n, TRUE), w = sample(1:4, n, TRUE), id = rep(1:15, 6))
eta <- with(d, .4 * (a == "mid") - .3 * (b == "q") + .4 * z + .3 * s + .1 * x - .5 + rnorm(15, sd = .5)[id])
d <- transform(d, count = rpois(n, t * exp(eta) / 4) * (runif(n) < .75), hit = rbinom(n, t, plogis(eta)),
               size = round(rgamma(n, 6, 1 / exp(eta)), 2), grade = cut(eta + rlogis(n), c(-Inf, -.6, .7, Inf), c("g1", "g2", "g3")))
d$z[7] <- NA
d$arm <- c("u", "v", "w")[d$id %% 3 + 1]
d$gap <- ifelse(d$a == "up-2", "p", d$b)

cases <- list()
model <- function(code, fit) {m <<- fit; model_code <<- code}
add <- function(...) cases[[length(cases) + 1]] <<- list(model = model_code, ...)
case <- function(code, result, text = TRUE, tolerance = 1e-6) {
  result <- suppressMessages(result)
  table <- suppressMessages(as.data.frame(if (!isS4(result) && !is.data.frame(result)) result[[2]] else result))
  lines <- suppressMessages(capture.output(print(result)))
  if (!grepl("df=", code)) lines <- lines[!grepl("user-specified", lines)]  # multinom is given normal quantiles
  # glmr keeps the shorter forms of these two.
  lines <- sub("<0.0001", " <.0001", lines, fixed = TRUE)
  lines <- sub(". Consider using", "", lines[!grepl("regrid() if you want", lines, fixed = TRUE)], fixed = TRUE)
  add(code = code, numbers = unname(as.matrix(table[sapply(table, is.numeric)])), tolerance = tolerance,
      text = if (text) lines else list())
}

model('glm("count ~ a * b + factor(k) + s + flag + poly(x, 2) + z + offset(log(t))", poisson, d, weights="w")',
      glm(count ~ a * b + factor(k) + s + flag + poly(x, 2) + z + offset(log(t)), poisson, d, weights = w))
e <- suppressMessages(emmeans(m, ~ k))
case('emmeans(m, "~ 1")', emmeans(m, ~ 1))
case('emmeans(m, "~ 1 | b")', emmeans(m, ~ 1 | b))
case('emmeans(m, ["flag", "s"], by="b")', emmeans(m, c("flag", "s"), by = "b"))
case('emmeans(m, "~ a | x * s", at={"x": [1, 10.5], "a": ["mid", "lo"]})', emmeans(m, ~ a | x * s, at = list(x = c(1, 10.5), a = c("mid", "lo"))))
for (w in c("proportional", "outer", "cells", "flat"))
  case(sprintf('emmeans(m, "~ a | s", weights="%s", at={"k": [1, 2, 5]})', w), emmeans(m, ~ a | s, weights = w, at = list(k = c(1, 2, 5))))
case('emmeans(m, "~ k * s * flag", weights=[1, 2, 3, 0, 5, 6])', emmeans(m, ~ k * s * flag, weights = c(1, 2, 3, 0, 5, 6)))
case('emmeans(m, "~ k", offset=0, type="response", infer=True)', emmeans(m, ~ k, offset = 0, type = "response", infer = TRUE))
case('emmeans(m, "~ k", vcov=sandwich, df=20)', emmeans(m, ~ k, vcov. = sandwich(m), df = 20))
case('confint(emmeans(m, "pairwise ~ a", type="response"), level=0.9)', confint(emmeans(m, pairwise ~ a, type = "response"), level = 0.9))
case('summary(emmeans(m, "~ k"), null=1.5, side=">", infer=True, adjust="tukey")', summary(e, null = 1.5, side = ">", infer = TRUE, adjust = "tukey"))
case('summary(emmeans(m, "~ k"), adjust="scheffe")', summary(e, adjust = "scheffe"))
for (adjust in c("tukey", "sidak", "bonferroni", "scheffe", "holm", "hochberg", "fdr", "BY", "none"))
  case(sprintf('pairs(emmeans(m, "~ k"), adjust="%s", infer=True)', adjust), pairs(e, adjust = adjust, infer = TRUE), tolerance = 1e-5)
for (method in c("poly", "eff", "del.eff")) case(sprintf('contrast(emmeans(m, "~ k"), "%s", type="response")', method), contrast(e, method, type = "response"))
for (method in c("consec", "trt.vs.ctrl", "trt.vs.ctrlk"))
  case(sprintf('contrast(emmeans(m, "~ k"), "%s", infer=True)', method), contrast(e, method, adjust = "mvt", infer = TRUE), FALSE, 3e-3)
case('contrast(emmeans(m, "~ k"), "trt.vs.ctrl", ref=[2, "k5"], reverse=True, adjust="none")', contrast(e, "trt.vs.ctrl", ref = 2:3, reverse = TRUE, adjust = "none"))
case('contrast(emmeans(m, "~ k"), {"sum": [1, 1, 0, 0]}, type="response")', contrast(e, list(sum = c(1, 1, 0, 0)), type = "response"))
case('contrast(emmeans(m, "~ a * b"), interaction=["consec", "pairwise"], type="response")', contrast(emmeans(m, ~ a * b), interaction = c("consec", "pairwise"), type = "response"))
case('pairs(emmeans(m, "~ a * b"), by="a")', pairs(emmeans(m, ~ a * b), by = "a"))
case('pairs(pairs(emmeans(m, "~ b | a")), by=None)', pairs(pairs(emmeans(m, ~ b | a)), by = NULL))
case('summary(pairs(emmeans(m, "~ a | b")), by=None, adjust="holm")', summary(pairs(emmeans(m, ~ a | b)), by = NULL, adjust = "holm"))

model('lm("log(size + 1) ~ a * log(x) + b + splines::ns(z, 2)", d, subset="x < 7")', lm(log(size + 1) ~ a * log(x) + b + splines::ns(z, 2), d, subset = x < 7))
case('emmeans(m, "pairwise ~ a", type="response")', emmeans(m, pairwise ~ a, type = "response"), tolerance = 1e-5)
case('pairs(emmeans(m, "~ a * b"), infer=True)', pairs(emmeans(m, ~ a * b), infer = TRUE), tolerance = 1e-5)
case('pairs(emmeans(m, "~ a"), infer=True, adjust="scheffe")', pairs(emmeans(m, ~ a), infer = TRUE, adjust = "scheffe"))
case('emtrends(m, "pairwise ~ a", var="log(x)")', emtrends(m, pairwise ~ a, var = "log(x)"), FALSE, 1e-5)
for (response in c("sqrt(size)", "log10(size)", "log1p(size)", "size", "log(size + 1/2)", "sqrt(size + 0.5)", "2 * sqrt(size)", "scale(size)")) {
  model(sprintf('lm("%s ~ b + z", d)', response), lm(as.formula(paste(response, "~ b + z")), d))
  case('emmeans(m, "pairwise ~ b", type="response")', emmeans(m, pairwise ~ b, type = "response"))
}
model('glm("count ~ a + b + poly(x, 2)", poisson, d)', glm(count ~ a + b + poly(x, 2), poisson, d))
case('emmeans(m, "revpairwise ~ a | b", regrid="response")', emmeans(m, revpairwise ~ a | b, regrid = "response"))
case('emtrends(m, "~ x", var="x", at={"x": [1, 4]})', emtrends(m, ~ x, var = "x", at = list(x = c(1, 4))))
model('glm("sqrt(size) ~ a + z", Gamma("log"), d)', glm(sqrt(size) ~ a + z, Gamma("log"), d))
case('emmeans(m, "pairwise ~ a", type="response")', emmeans(m, pairwise ~ a, type = "response"), tolerance = 1e-5)
model('glm("cbind(hit, t - hit) ~ a + b + flag", binomial, d, weights="w")', glm(cbind(hit, t - hit) ~ a + b + flag, binomial, d, weights = w))
for (w in c("proportional", "outer", "cells")) case(sprintf('emmeans(m, "~ b", weights="%s")', w), emmeans(m, ~ b, weights = w))
model('glm("count ~ b + x + offset(log(t)) + offset(log(x))", poisson, d)', glm(count ~ b + x + offset(log(t)) + offset(log(x)), poisson, d))
case('emmeans(m, "~ b", type="response")', emmeans(m, ~ b, type = "response"))
case('emmeans(m, "~ b", at={"t": 100})', emmeans(m, ~ b, at = list(t = 100)))
case('emtrends(m, "~ b", var="x")', emtrends(m, ~ b, var = "x"), FALSE)
case('emtrends(m, "~ b", var="x", regrid="response")', emtrends(m, ~ b, var = "x", regrid = "response"), tolerance = 1e-5)
model('glm("size ~ a + z", Gamma, d)', glm(size ~ a + z, Gamma, d))
case('emmeans(m, "~ a", type="response")', emmeans(m, ~ a, type = "response"))
model('glm("cbind(hit, t - hit) ~ a + z", binomial("probit"), d)', glm(cbind(hit, t - hit) ~ a + z, binomial("probit"), d))
case('emmeans(m, "pairwise ~ a", type="response")', emmeans(m, pairwise ~ a, type = "response"))
case('deltaMethod(m, "exp(amid) / z^2", rhs=1, level=0.9)', deltaMethod(m, "exp(amid) / z^2", rhs = 1, level = 0.9), FALSE)
case('deltaMethod(m, "b1/b3", sandwich, parameterNames=["b0", "b1", "b2", "b3"])', deltaMethod(m, "b1/b3", vcov. = sandwich(m), parameterNames = paste0("b", 0:3)))
model('glm_nb("count ~ b + z", d, offset="log(t)")', glm.nb(count ~ b + z + offset(log(t)), d))
case('emmeans(m, "~ b", type="response")', emmeans(m, ~ b, type = "response"), tolerance = 1e-5)
model('glm("count ~ a * gap + z", quasipoisson, d)', glm(count ~ a * gap + z, quasipoisson, d))
case('emmeans(m, "pairwise ~ a")', emmeans(m, pairwise ~ a))
for (adjust in c("tukey", "sidak", "bonferroni", "holm", "hochberg", "fdr", "BY"))
  case(sprintf('pairs(emmeans(m, "~ a | gap"), adjust="%s", infer=True)', adjust), pairs(emmeans(m, ~ a | gap), adjust = adjust, infer = TRUE), tolerance = 1e-5)
case('confint(emmeans(m, "~ a * gap"), adjust="sidak")', confint(emmeans(m, ~ a * gap), adjust = "sidak"))

model('glmer("cbind(hit, t - hit) ~ a + z + (1 | id)", binomial, d)', glmer(cbind(hit, t - hit) ~ a + z + (1 | id), d, binomial))
case('emmeans(m, "pairwise ~ a", type="response")', emmeans(m, pairwise ~ a, type = "response"), FALSE, 2e-3)
# In a balanced design Kenward and Roger's degrees of freedom are Satterthwaite's.
model('lmer("log(size) ~ arm + (1 | id)", d)', lmer(log(size) ~ arm + (1 | id), d))
case('emmeans(m, "~ arm", type="response")', emmeans(m, ~ arm, type = "response"), FALSE, 1e-4)
case('pairs(emmeans(m, "~ arm"), infer=True)', pairs(emmeans(m, ~ arm), infer = TRUE), FALSE, 1e-4)
model('multinom("grade ~ a + b + z", d)', multinom(grade ~ a + b + z, d, trace = FALSE, reltol = 1e-15))
case('emmeans(m, "~ grade | b")', emmeans(m, ~ grade | b, df = Inf), tolerance = 1e-5)
case('emmeans(m, "pairwise ~ b | grade", mode="latent")', emmeans(m, pairwise ~ b | grade, mode = "latent", df = Inf), FALSE, tolerance = 1e-5)
case('emtrends(m, "~ grade", var="z")', emtrends(m, ~ grade, var = "z", df = Inf), tolerance = 1e-5)
for (method in c("logistic", "cloglog")) {
  model(sprintf('polr("grade ~ a + b + z", d, method="%s")', method), eval(bquote(polr(grade ~ a + b + z, d, Hess = TRUE, method = .(method), control = list(reltol = 1e-15)))))
  case('emmeans(m, "pairwise ~ a")', emmeans(m, pairwise ~ a), tolerance = 1e-4)
  case('emmeans(m, "~ cut | b", mode="linear.predictor", type="response")', emmeans(m, ~ cut | b, mode = "linear.predictor", type = "response"), tolerance = 1e-4)
  for (mode in c("cum.prob", "exc.prob")) case(sprintf('emmeans(m, "~ b * cut", mode="%s")', mode), emmeans(m, ~ b * cut, mode = mode), tolerance = 1e-4)
  case('emmeans(m, "~ grade", mode="prob")', emmeans(m, ~ grade, mode = "prob"), tolerance = 1e-4)
  case('emmeans(m, "~ b", mode="mean.class")', emmeans(m, ~ b, mode = "mean.class"), tolerance = 1e-4)
}
model('zeroinfl("count ~ a + b + z | b + x", d)', zeroinfl(count ~ a + b + z | b + x, d[-7, ], reltol = 1e-15))
for (mode in c("response", "count", "zero")) case(sprintf('emmeans(m, "~ b", mode="%s")', mode), emmeans(m, ~ b, mode = mode), tolerance = 1e-4)
for (mode in c("count", "zero")) case(sprintf('emmeans(m, "pairwise ~ b", mode="%s", lin_pred=True)', mode), emmeans(m, pairwise ~ b, mode = mode, lin.pred = TRUE), tolerance = 1e-4)
model('zeroinfl("count ~ b + offset(log(t)) | 1", d)', zeroinfl(count ~ b + offset(log(t)) | 1, d, reltol = 1e-15))
case('emmeans(m, "~ b")', emmeans(m, ~ b), tolerance = 1e-4)
model('glmer("count ~ b + offset(log(t)) + (1 | id)", poisson, d)', glmer(count ~ b + offset(log(t)) + (1 | id), d, poisson))
case('emmeans(m, "~ b", type="response")', emmeans(m, ~ b, type = "response"), FALSE, 2e-3)
model('hurdle("count ~ a + b + z", d)', hurdle(count ~ a + b + z, d, reltol = 1e-15))
for (mode in c("response", "count", "prob0")) case(sprintf('emmeans(m, "~ b", mode="%s")', mode), emmeans(m, ~ b, mode = mode), tolerance = 1e-4)
case('emmeans(m, "~ b", mode="zero", lin_pred=True)', emmeans(m, ~ b, mode = "zero", lin.pred = TRUE), tolerance = 1e-4)

# Average effects: `f` takes a function that predicts on new data, and `put` puts coefficients into the fit.
rows <- d[-7, ]
set <- function(...) transform(rows, ...)
average <- function(code, f, values = coef(m), put = function(b) {m$coefficients <- b; m}, type = "response", v = vcov(m), columns = '[["estimate", "std_error"]]') {
  at <- function(b) c(f(function(new) predict(put(b), new, type = type)))
  jacobian <- matrix(sapply(seq_along(values), function(j) {h <- 1e-4 * (seq_along(values) == j); (at(values + h) - at(values - h)) / 2e-4}), ncol = length(values))
  add(code = paste0(code, columns), numbers = unname(cbind(at(values), sqrt(diag(jacobian %*% v %*% t(jacobian))))), tolerance = 1e-4, text = list())
}
slope <- function(p, name) {up <- down <- rows; up[[name]] <- up[[name]] + 1e-4; down[[name]] <- down[[name]] - 1e-4; (p(up) - p(down)) / 2e-4}
model('glm("count ~ a * log(x) + poly(z, 2) + x:z + factor(k) + s + offset(log(t))", poisson, d[d.z.notna()])',
      glm(count ~ a * log(x) + poly(z, 2) + x:z + factor(k) + s + offset(log(t)), poisson, rows))
average('avg_slopes(m, ["x", "z", "t", "s"])', function(p) c(mean(slope(p, "x")), mean(slope(p, "z")), mean(slope(p, "t")), mean(p(set(s = 1)) - p(set(s = 0)))))
average('avg_slopes(m, "x", by="b", wts="w", vcov=sandwich)', function(p) tapply(slope(p, "x") * rows$w, rows$b, sum) / tapply(rows$w, rows$b, sum), v = sandwich(m))
average('avg_comparisons(m, "k", comparison="ratio")', function(p) sapply(c(2, 5, 10), function(v) {r <- rows; r$k <- v; mean(p(r))}) / mean(p(set(k = 1))))
average('avg_comparisons(m, {"x": 2.5, "z": [-1, 1]})', function(p) c(mean(p(set(x = x + 2.5)) - p(rows)), mean(p(set(z = 1)) - p(set(z = -1)))))
average('avg_comparisons(m, "s", newdata=d[(d.s == 1) & d.z.notna()])', function(p) mean((p(set(s = 1)) - p(set(s = 0)))[rows$s == 1]))
average('avg_predictions(m, "s", by="x > 3")', function(p) c(tapply(p(set(s = 0)), rows$x > 3, mean), tapply(p(set(s = 1)), rows$x > 3, mean)))
model('glm("size + 20 ~ x + z", inverse_gaussian, d)', glm(size + 20 ~ x + z, inverse.gaussian, d))
average('avg_slopes(m, "x")', function(p) mean(slope(p, "x")), put = function(b) {m$coefficients <- b / 1e4; m}, values = coef(m) * 1e4, v = vcov(m) * 1e8)
model('multinom("grade ~ b * z", d)', multinom(grade ~ b * z, d, trace = FALSE, reltol = 1e-15))
average('avg_slopes(m)', function(p) c(colMeans(p(set(b = "q")) - p(set(b = "p"))), colMeans(slope(p, "z"))), c(t(coef(m))),
        function(b) {m$wts[-(1:5)] <- rbind(0, matrix(b, 4)); m}, "probs")
model('polr("grade ~ b + z", d)', polr(grade ~ b + z, d, Hess = TRUE, control = list(reltol = 1e-15)))
average('avg_slopes(m, "z")', function(p) colMeans(slope(p, "z")), c(coef(m), m$zeta), function(b) {m$coefficients <- b[1:2]; m$zeta <- b[3:4]; m}, "probs")
model('hurdle("count ~ b + z + offset(log(t)) | z", d)', hurdle(count ~ b + z + offset(log(t)) | z, d, reltol = 1e-15))
average('avg_slopes(m, "z")', function(p) mean(slope(p, "z")), put = function(b) {m$coefficients <- list(count = b[1:3], zero = b[4:5]); m})

# For these two modes emmeans' own errors disagree with the derivatives of predict.
grid <- expand.grid(a = c("lo", "mid", "up-2"), b = c("p", "q"), z = mean(rows$z), x = mean(rows$x))
put <- function(b) {m$coefficients <- list(count = b[1:5], zero = b[-(1:5)]); m}
model('zeroinfl("count ~ a + b + z | b + x", d)', zeroinfl(count ~ a + b + z | b + x, rows, reltol = 1e-15))
average('emmeans(m, "~ b", mode="prob0")', function(p) tapply(p(grid)[, 1], grid$b, mean), put = put, type = "prob", columns = '[["emmean", "SE"]]')
model('hurdle("count ~ a + b + z", d)', hurdle(count ~ a + b + z, d, reltol = 1e-15))
average('emmeans(m, "~ b", mode="zero")', function(p) tapply(p(grid), grid$b, mean), put = put, type = "zero", columns = '[["emmean", "SE"]]')

jsonlite::write_json(list(data = d, cases = cases), "effects.json", dataframe = "columns", digits = I(9), auto_unbox = TRUE, na = "string")
