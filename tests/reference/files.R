# Writes tests/reference/files/, in which R 4.2.2, haven and foreign store the same tables.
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
