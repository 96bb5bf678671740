# Writes tests/reference/files/, in which R 4.5, haven and foreign store the same tables.
folder <- "tests/reference/files"
dir.create(folder, showWarnings = FALSE)
at <- function(name) file.path(folder, name)

trial <- data.frame(
  dose = factor(c("mid", "low", NA, "high"), c("low", "mid", "high", "huge")),
  n = c(3L, NA, 0L, 100L),
  x = c(0, 1.5, NA, -2),
  town = c("Zürich", NA, "Bern", "Chur"),
  day = as.Date(c("2021-03-01", "1950-01-02", NA, "2021-03-04"))
)
rich <- trial
rownames(rich) <- c("a", "b", "c", "d")
rich$pain <- ordered(c("mild", "none", "bad", "none"), c("none", "mild", "bad"))
rich$ok <- c(TRUE, NA, FALSE, TRUE)
rich$code <- as.character(c(1, NA, 0.1 + 0.2, 10))
rich$at <- as.POSIXct("2021-03-01 12:30", "Europe/Zurich") + c(0, NA, 60, 120)
rich$y <- cbind(dead = 1:4, alive = 4:1)
rich$z <- scale(1:4, scale = FALSE)
rich$sex <- haven::labelled_spss(c(2, 1, 9, 2), c(woman = 2, man = 1), na_values = 9)

saveRDS(trial, at("trial.rds"))
saveRDS(trial, at("ascii.rds"), ascii = TRUE, compress = FALSE)
saveRDS(trial, at("old.rds"), version = 2, compress = "bzip2")
saveRDS(rich, at("rich.rds"))
saveRDS(1:3, at("vector.rds"))
saveRDS(list(first = trial, second = trial[c(4, 2), ]), at("list.rds"))
one_cell <- function(x) data.frame(x = x)
saveRDS(list(one_cell(1), one_cell(2), a = one_cell(3), a = one_cell(4), b = 5), at("unnamed.rds"))
helper <- function(x) stop("called")
save(trial, helper, file = at("trial.rda"), compress = "xz")
counts <- as.table(array(1:4, c(2, 2), list(sex = c("M", "F"), ill = c("yes", "no"))))
grid <- matrix(1:4, 2, dimnames = list(c("a", "b"), c("u", "v")))
save(trial, counts, grid, file = at("several.RData"))

haven::write_dta(trial, at("trial.dta"))
haven::write_sav(trial, at("trial.sav"))
haven::write_sav(trial, at("trial.zsav"), compress = "zsav")
haven::write_sas(trial[-1], at("trial.sas7bdat"))
haven::write_xpt(trial[-1], at("trial.xpt"))
haven::write_xpt(trial[-1], at("five.xpt"), version = 5)
foreign::write.dta(trial[1:3], at("old.dta"))
coded <- data.frame(
  age = haven::labelled(c(31, 99, 40), c(refused = 99)),
  twice = haven::labelled(c(1, 2, 3), c(a = 1, other = 2, other = 3)),
  sex = haven::labelled(c(2, 1, 2), c(woman = 1, man = 2))
)
haven::write_dta(coded, at("coded.dta"))
haven::write_sav(coded, at("coded.sav"))

# A workspace as save.image leaves it. Forcing the promise or calling the function would stop.
fit <- glm(x ~ n, data = trial)
bytes <- as.raw(1:3)
delayedAssign("later", stop("forced"))
cube <- data.frame(x = 1:2)
cube$y <- array(1:8, c(2, 2, 2))
save(fit, bytes, later, helper, trial, cube, file = at("workspace.RData"), eval.promises = FALSE, compress = "xz")

# Objects that nest deeply, share compiled code or refer to packages, before and after a table.
inner <- compiler::cmpfun(function(x) x + 1)
outer <- function(x) NULL
body(outer) <- call("{", call("<-", quote(g), inner), quote(g(x)), quote(for (i in x) switch(i, a = 1, 2)))
outer <- compiler::cmpfun(outer)
long <- str2lang(paste(rep("x", 1500), collapse = "+"))
Point <- setClass("Point", representation(x = "numeric"))
odd <- list(
  new("Point", x = 1), new("externalptr"), sum, `if`, 1i, as.raw(255), expression(a), 1:1e9, emptyenv(), baseenv(),
  .BaseNamespaceEnv, asNamespace("stats"), as.environment("package:stats"), list2env(list(a = 1)),
  (function(...) environment())(1, 2), as.pairlist(alist(a = ))
)
many <- paste0("v", 1:1100)
for (name in many) assign(name, 0)
for (ascii in c(FALSE, TRUE)) {
  objects <- c("outer", "long", "odd", if (!ascii) many, "trial", "inner")
  suppressWarnings(save(list = objects, file = at(if (ascii) "ascii.RData" else "crowded.RData"), ascii = ascii, compress = "xz"))
}
saveRDS(data.frame(a = 1:1e9), at("billion.rds"))

faulty <- function(x) structure(list(a = 1:3, x = x), class = "data.frame", row.names = c(NA, -3L))
coded_as <- function(contrasts, g = gl(3, 1)) faulty(`contrasts<-`(g, value = contrasts))
saveRDS(list(
  short = faulty(1:2), no_level = faulty(structure(1:3, levels = "a", class = "factor")),
  list = faulty(list(1, 2, 3:4)), complex = faulty(1i * 1:3), raw = faulty(as.raw(1:3)),
  POSIXlt = faulty(as.POSIXlt(trial$day[1:3])), Period = faulty(lubridate::minutes(1:3)),
  endless = faulty(.Date(c(0, Inf, NA))), zone = faulty(.POSIXct(1:3, "Nowhere")),
  sum = coded_as(contr.sum(3)), helmert = coded_as(contr.helmert(3)), SAS = coded_as(contr.SAS(3)),
  poly = coded_as(contr.poly(3)), named = coded_as("contr.sum"), own = coded_as(contr.treatment(3, 2)),
  default = coded_as(contr.treatment(3)), default_ordered = coded_as(contr.poly(3), ordered(1:3)),
  unmarked = faulty(c("a", "b", rawToChar(as.raw(c(0x5a, 0xfc)))))
), at("special.rds"))

# Every kind of column. readings.json holds what R and haven read back from each file.
readings <- list()
record <- function(key, table) {
  readings[[key]] <<- lapply(table, function(x) {
    if (inherits(x, "haven_labelled")) x <- haven::as_factor(haven::zap_missing(x))
    if (is.factor(x)) return(list(kind = if (is.ordered(x)) "ordered" else "factor", values = as.character(x), levels = I(levels(x))))
    if (is.character(x)) return(list(kind = "text", values = as.vector(x)))
    if (inherits(x, c("Date", "POSIXct"))) return(list(kind = "time", values = as.numeric(x) * if (inherits(x, "Date")) 86400 else 1))
    list(kind = if (is.logical(x)) "logical" else "number", values = sprintf("%.17g", as.numeric(x)))
  })
}
with_scipen <- function(scipen, x) {
  old <- options(scipen = scipen)
  on.exit(options(old))
  as.character(x)
}
# R stores a sequence or as.character() compactly only until it is used, so each file gets fresh ones.
kinds <- function() structure(class = "data.frame", row.names = 4:1, list(
  rising = 3:6, falling = 4:1, through_zero = 1:-2, large = 3e9:(3e9 + 3), large_falling = (3e9 + 3):3e9,
  double = as.numeric(4:1), sorted = sort(c(3, 1, 4, 2)), wrapped = .Internal(wrap_meta(8:5, 0L, 0L)),
  wrapped_text = sort(c("b", "a", "d", "c")), wrapped_logical = .Internal(wrap_meta(c(TRUE, NA, FALSE, TRUE), 0L, 0L)),
  sequence_text = as.character(4:1), integer_text = as.character(c(100000L, NA, -1L, 123456L)),
  double_text = as.character(c(1e5, 1e-4, 1 / 3, 123456.7)), special_text = as.character(c(NA, NaN, -Inf, -0)),
  large_text = as.character(c(1e15, 123456789012, 1e-300, -0.00012)), fixed_text = with_scipen(10, c(1e5, 1e-4, 1e20, 2)),
  special = c(NA, NaN, Inf, -Inf), no_logical = rep(NA, 4), no_integer = rep(NA_integer_, 4), no_text = rep(NA_character_, 4),
  text = c("", "NA", "a\\?b? \"c\"\n", iconv("Genève", "UTF-8", "latin1")), as_is = I(c("é", "€", "字", NA)),
  numbered = factor(c(10, 2, NA, 1e5)), ordered = ordered(c(3, 1, 2, 1), 3:1), no_levels = factor(rep(NA, 4)),
  date = as.Date(c("0001-01-01", "9999-12-31", NA, "1969-12-31")), falling_date = .Date(4:1),
  time = as.POSIXct(c("1500-06-01 01:02:03.5", "9999-12-31 00:00:00", NA, "2021-10-31 02:30:00"), "UTC"),
  local = .POSIXct(c(0, 1.6e9, NA, 1e10), "America/New_York"),
  minutes = as.difftime(c(1, 90, NA, 3000), units = "mins"), weeks = as.difftime(4:1, units = "weeks"),
  hms = hms::hms(c(1, 90000, NA, -5)), duration = lubridate::dhours(c(1, 25, NA, 0)),
  labelled = haven::labelled(c(2, 1, haven::tagged_na("a"), 2), c(no = 1, yes = 2)),
  labelled_text = haven::labelled(c("m", "f", "f", NA), c(woman = "f", man = "m")),
  range = haven::labelled_spss(c(1, 97, 99, 2), c(a = 1, b = 2), na_range = c(90, Inf))
))
saveRDS(kinds(), at("kinds.rds"))
saveRDS(kinds(), at("kinds_ascii.rds"), ascii = TRUE, compress = "xz")
saveRDS(kinds(), at("kinds_2.rds"), version = 2)
native <- gzfile(at("kinds_native.rds"), "wb")
invisible(serialize(kinds(), native, xdr = FALSE))
close(native)
record("kinds.rds", readRDS(at("kinds.rds")))

nested <- data.frame(id = bit64::as.integer64(c("9007199254740993", NA, "-5")), small = bit64::as.integer64(3:1))
nested$inner <- data.frame(a = 3:1, b = c("x", "y", "z"))
nested$m <- matrix(6:1, 3)
nested$half <- cbind(1:3, b = 4:6)
shapes <- list(
  nested = nested, empty = trial[0, ], two = data.frame(a = 2:1, row.names = 2:1),
  bare = as.table(array(8:1, c(2, 2, 2))), gaps = table(x = c("a", NA, "a"), useNA = "ifany"),
  flat = ftable(Titanic[1:3, , , ], row.vars = 1:2)
)
dimnames(shapes$bare) <- NULL
saveRDS(shapes, at("shapes.rds"))
for (name in c("bare", "gaps", "flat")) record(paste0("shapes.rds:", name), as.data.frame(readRDS(at("shapes.rds"))[[name]]))

# One column for each display format, named after it.
formatted <- function(formats, attribute, values) {
  columns <- lapply(formats, function(format) `attr<-`(values, attribute, format))
  setNames(columns, paste0("f", gsub("[^A-Za-z0-9]", "_", formats)))
}
pack <- function(file, write, read, ...) {
  plain <- tempfile()
  write(tibble::as_tibble(c(...)), plain)
  record(file, read(plain))
  writeBin(memCompress(readBin(plain, "raw", 1e6), "xz"), at(file))
}
stata <- c(
  formatted(c("%td", "%tdCCYY-NN-DD", "%d", "%dD_m_Y", "%-td"), "format.stata", c(-1, 0, NA, 2936549)),
  formatted(c("%tc", "%tcHH:MM"), "format.stata", c(-1, 1.9e12 + 500, NA, 253717833600000)),
  formatted(c("%tw", "%tm", "%tq", "%th", "%ty", "%tg", "%tbsimple", "%9.2fc"), "format.stata", c(1, 2, NA, 2001)),
  # Noon on 1 January 1970; the seconds before and after the first leap second; 1 January 2020.
  formatted("%tC", "format.stata", c(315662400, 394415999, 394416001, 1893456027) * 1000),
  list(
    tagged = c(1.5, haven::tagged_na("a", "z"), NA), integer = c(1L, NA, -2147483647L, 2147483620L),
    labelled = haven::labelled(c(-1, 5, haven::tagged_na("a"), 5), c("très" = 5, no = -1, refused = haven::tagged_na("a"))),
    town = c("Zürich", "字", "a", " b"), essay = c(strrep("é", 1100), "short", strrep("é", 1100), "x")
  )
)
for (version in c(8, 12, 13, 14, 15)) {
  # haven writes UTF-8 in every version, and long strings from 13 on.
  columns <- stata[version >= 13 | names(stata) != "essay"]
  write <- function(table, path) haven::write_dta(table, path, version = version)
  pack(sprintf("formats_%d.dta.xz", version), write, function(path) haven::read_dta(path, "UTF-8"), columns)
}
for (version in c(6, 7, 8, 10)) {
  file <- sprintf("foreign_%d.dta", version)
  foreign::write.dta(data.frame(trial[1:3], town = c("Zürich", "Genève", "a", "b")), at(file), version = version)
  record(file, foreign::read.dta(at(file)))
}
spss <- c("DATE11", "ADATE10", "EDATE10", "JDATE7", "SDATE10", "DATETIME20", "YMDHMS19", "QYR8", "MOYR8", "WKYR10")
pack(
  "formats.sav.xz", haven::write_sav, haven::read_sav,
  formatted(spss, "format.spss", 86400 * c(1, 160000, NA, 3074323)),
  formatted(c("TIME8", "MTIME5", "DTIME11", "DOLLAR8.2", "PCT4"), "format.spss", c(-5, 3600.5, NA, 200000)),
  formatted(c("WKDAY3", "MONTH3"), "format.spss", c(1, 7, NA, 2)),
  list(
    declared = haven::labelled_spss(c(1, 8, 9, 2), c(a = 1, b = 2), na_values = c(8, 9)),
    range = haven::labelled_spss(c(1, -1, 99, 2), c(a = 1, b = 2), na_values = -1, na_range = c(90, Inf)),
    coded_text = haven::labelled_spss(c("m", "f", "?", "f"), c(woman = "f", man = "m"), na_values = "?"),
    essay = c(strrep("é", 300), "字", "a", " b")
  )
)
sas <- c(
  formatted(
    c("DATE9", "DDMMYY10", "MMDDYYS10", "YYMMDDN8", "WEEKDATE", "E8601DA", "WORDDATE", "JULIAN", "MONYY7", "YEAR4", "YYQ", "WEEKDAY"),
    "format.sas", c(-1, 0, NA, 2936549)
  ),
  formatted(c("DATETIME20", "E8601DT", "DATEAMPM", "DTDATE9", "B8601DN"), "format.sas", c(-1, 1.9e9 + 0.5, NA, 253717833600)),
  formatted(c("TIME8", "TIMEAMPM", "HHMM", "MMSS", "HOUR", "TOD", "E8601TM"), "format.sas", c(-5, 3600.5, NA, 200000)),
  list(tagged = c(0, haven::tagged_na("A", "Z"), NA), town = c("Zürich", "字", "a", " b"))
)
pack("formats.xpt.xz", haven::write_xpt, haven::read_xpt, sas)
pack("formats.sas7bdat.xz", haven::write_sas, haven::read_sas, sas)

lines <- vapply(readings, jsonlite::toJSON, "", auto_unbox = TRUE, digits = NA, na = "null")
writeLines(c("{", paste0('"', names(lines), '": ', lines, c(rep(",", length(lines) - 1), "")), "}"), at("readings.json"))
