# Writes the synthetic classes*.rds and session.RData in this folder.
# Needs R with haven, hms and data.table. Run it here: Rscript make_classes.R
library(haven)

d <- data.frame(falling = 4:1, large = 3e9:(3e9 - 3), sorted = sort(c(3, 1, 9, 2)))
d$digits <- as.character(c(0.1 + 0.2, NA, 1e5, 1 / 3))
d$day <- as.Date(c(0, Inf, -Inf, 2932896))
d$berlin <- as.POSIXct(c("2024-01-01", "2024-07-01", NA, "1950-01-01"), tz = "Europe/Berlin")
d$no_zone <- .POSIXct(1704067200 + c(0, 0.25, 1, 2), "")
d$stay <- hms::hms(hours = c(25, 100, NA, -1))
d$clock <- data.table::as.ITime(3600 * 1:4)
d$hours <- as.difftime(c(25, 30, 48, 100), units = "hours")
d$days <- as.difftime(1:4, units = "days")
d$letter <- labelled_spss(c("a", "b", NA, "x"), c(A = "a", B = "b"), na_values = "x")
d$tagged <- labelled(c(1, 2, tagged_na("a"), 1), c(Yes = 1, No = 2, Refused = tagged_na("a")))
d$foreign <- structure(c(0, 1, 0, 1), value.labels = c(Control = "1", Treated = "0"))
d$text <- c(iconv("Köln", "UTF-8", "latin1"), "a b?\"\\", "é\n", "")
d$month <- structure(2024 + 0:3 / 4, class = "yearmon")
d$scaled <- matrix(c(-1.5, 0, 0.5, 1))
d$square <- matrix(1:8, 4)
d$bytes <- as.raw(9:12)

saveRDS(d, "classes.rds")
for (form in list(list("text", TRUE, TRUE), list("hex", NA, TRUE), list("native", FALSE, FALSE))) {
  file <- gzfile(paste0("classes_", form[[1]], ".rds"), "wb")
  writeBin(serialize(d, NULL, ascii = form[[2]], xdr = form[[3]]), file)
  close(file)
}

# One table, after every kind of object that is no table.
options(keep.source = FALSE)
trial <- data.frame(x = 6:1, y = c(0, 1, 0, 1, 1, 0))
fit <- glm(y ~ x, binomial, trial)
plain <- function(a, ...) a + 1
compiled <- compiler::cmpfun(function(x) function(z) switch(z, a = sin(x), b = for (i in x) i))
circular <- new.env()
circular$self <- circular
delayedAssign("promise", 1 + 1, assign.env = circular)
dots <- (function(...) environment())(1, 2)
Span <- setClass("Span", contains = "numeric", representation(unit = "character"))
others <- list(
  sum, `if`, 1i, expression(a + b), 1:1e9, .BaseNamespaceEnv, as.environment("package:stats"),
  Span(1, unit = "h"), rlang::new_weakref(circular), data.table::data.table(a = 1)
)
many <- paste0("v", 1:1200)
for (name in many) assign(name, 1)
objects <- c("fit", "plain", "compiled", "circular", "dots", "others", many, "trial")
suppressWarnings(save(list = objects, file = "session.RData", compress = "xz"))
