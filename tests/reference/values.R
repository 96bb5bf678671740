# R's model matrices for everyday functions and for dates. Run in this folder: Rscript values.R
library(splines)
Sys.setenv(TZ = "America/New_York")
d <- data.frame(
  x = c(3, 1, 4, 1.5, 5, 9, 2, 6, 5.5, 3.5, 8, 7), k = rep(c(2, 1, 3), 4),
  g = c("a", NA, "b", "a", "c", "b", NA, "c", "a", "b", "c", "a"), word = rep(c("T", "false", "True", "F"), 3),
  written = sprintf("%d/%d/2021", 13:24, 1:12),
  day = as.Date("2020-11-01") + c(0, 9, 30, 31, 61, 70, 120, 151, 152, 200, 242, 250),
  time = as.POSIXct("2021-03-13 20:30") + 3600 * 5 * (0:11)
)
d$f <- factor(rep(c("u", "v", "w"), each = 4), c("t", "u", "v", "w"))
d$y <- sin(1:12)

by_row <- c(
  "paste(g, k > 1)", "paste0('k', k, f)", "paste(k, 1e5, sep = '_')", "addNA(g)", "addNA(f, ifany = TRUE)", "factor(g, exclude = NULL)",
  "factor(g, exclude = 'a')", "factor(k, exclude = c(1, NA))", "factor(g, c(NA, 'c', 'b', 'a'), exclude = NULL)", "factor(addNA(g))",
  "factor(g, exclude = NULL, labels = c('p', 'q', 'r', 'none'))", "relevel(addNA(g), 4)", "as.numeric(addNA(g))",
  "is.na(as.character(addNA(g)))", "as.numeric(droplevels(f)) + I(as.numeric(f)^2)", "I(f == levels(f)[3])", "I(x / nlevels(f))",
  "relevel(f, levels(f)[4])", "complete.cases(x, g)", "as.logical(word) + as.logical(k - 1)", "I(x / length(x)) + I(k / nrow(d))",
  "as.matrix(x)", "polym(x, k, degree = 2)", "polym(x, k, degree = 2, raw = TRUE)", "poly(x, 9)", "asinh(x) + acosh(x) + atanh(x / 10) + sinh(k)",
  "qlogis(x / 10) + plogis(x, 4, k) + qnorm(x / 10, 1, 2) + pnorm(x, mean(x), sd(x))",
  "pnorm(x, lower.tail = FALSE, log.p = TRUE) + qnorm(-x, 1, 2, FALSE, TRUE) + qlogis(-x, log.p = TRUE) + plogis(x, lower.tail = FALSE)",
  "C(factor(k), , 1)", "cut(x, 3, , TRUE)", "C(factor(k), t(cbind(c(1, 1), c(-1, 1), c(0, -2))))",
  "bs(x, knots = c(1, 5))", "bs(x, knots = c(5, 9))", "bs(x, knots = c(1, 4, 4, 9), degree = 2, intercept = TRUE)", "ns(x, knots = c(1, 5))",
  "I(x / diff(range(d$x)))", "bs(x, knots = 4, Boundary.knots = range(d$x, 10))", "factor(k, levels = unique(d$k))", "factor(f, rev(levels(d$f)))",
  "match(g, c('c', NA, 'a', 'c'))", "match(k, c(3, 1))", "C(factor(f), , 1) + C(factor(word), treatment, 2)", "I(x - mean(d[d$k == 1, ]$x))"
)
dates <- c(
  "I(day + 30 > '2021-03-01')", "I(day - 9 == '2020-11-01')", "I(1 + day <= as.Date('2020/12/2'))", "I(day - min(day))", "I(day > mean(day))",
  "I(max(day) - 10 < day)", "pmin(day, as.Date('2021-01-01'))", "I(day %in% as.Date(c('2020-12-01', '2021-04-01')))", "factor(pmax(day + 1, max(day) - 60))",
  "as.Date(written, '%d/%m/%Y')", "as.Date(k, origin = '2020-02-28')", "as.Date(as.character(day))", "factor(as.Date(time, tz = 'America/New_York'))",
  "factor(as.Date(time, tz = 'Asia/Tokyo'))", "I(time >= '2021-03-14 12:30')", "I(time < '2021-03-15')", "I(time == '2021-03-14 01:30:00')",
  "cut(day, 'month')", "cut(day, '2 months')", "cut(day, 'quarter')", "cut(day, 'years')", "cut(day, '10 weeks')", "cut(day, '100 days')",
  "cut(day, '9 weeks', start.on.monday = FALSE)", "cut(day, 'quarter', right = TRUE)", "cut(day, 3)", "cut(day, 4, labels = FALSE)",
  "cut(day, as.Date(c('2020-11-01', '2021-01-01', '2021-07-09')))", "cut(day, as.Date(c('2020-11-01', '2021-01-01', '2021-07-09')), include.lowest = TRUE)",
  "cut(day, seq(as.Date('2020-10-31'), by = '4 months', length.out = 4))", "cut(day, seq(min(day), max(day) + 120, by = 'quarter'))",
  "cut(day, seq(min(day), max(day) + 100, 100))", "cut(time, 'DSTday')", "cut(time, '18 hours')", "cut(time, 2)",
  "ns(day, knots = as.Date('2021-02-01'))"
)
whole <- c(
  "rep(1:2, 6) + rep(c(0, 5), each = 6) + rep(1:3, c(2, 3, 7)) + rep(1:5, length.out = 12)", "rep(c('p', 'q'), times = 2, each = 3)",
  "seq(12) + I(seq_along(x)^2) + I(seq(x)^3) + I(seq_len(12)^4)", "seq(2, by = 3, length.out = 12)", "seq(to = 2, length = 12)", "seq(0, 1, along.with = x)",
  "gl(3, 4) + gl(2, 1, 12, labels = c('lo', 'hi'))", "gl(3, 2, 12, ordered = TRUE)", "I(x - x[which.max(k)]) + I(k * which.min(x))",
  "I(seq_along(x) %in% which(g != 'a'))", "c(0, head(x, -1)) + c(tail(x, -1), 0) + c(head(k, 8), tail(x, 4))", "I(day > median(day))",
  "complete.cases(d)", "I(row.names(d) %in% c('2', '5'))", "I(x * length(d) + ncol(d))",
  "cumsum(x) + rev(k) + c(0, diff(day)) + sort(x) + sort(k, decreasing = TRUE)", "factor(word, sort(unique(word)))", "I(x - range(x)[2])",
  "I(k * length(unique(g)) + x * length(sort(g)))", "I(day > range(day)[1] + 60)",
  "ave(x, g) + I(x - ave(x, k, x > 4, FUN = mean))", "ave(match(g, c('b', 'c', 'a')), x > 6.5)", "duplicated(g) + c(0, 0, diff(x, 2))",
  "x[order(g)] + order(k, decreasing = TRUE) + d[12:1, ]$x"
)
case <- function(right) {
  x <- model.matrix(lm(as.formula(paste("y ~", right)), d))
  list(right = right, columns = colnames(x), rows = as.integer(rownames(x)), sums = drop(sin(seq_len(nrow(x))) %*% x))
}
answers <- list(
  data = transform(d, day = format(day), time = format(time)),
  by_row = lapply(by_row, case), dates = lapply(dates, case), whole = lapply(whole, case)
)
jsonlite::write_json(answers, "values.json", auto_unbox = TRUE, digits = 12, dataframe = "columns", na = "null")
