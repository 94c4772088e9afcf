# Writes R's model matrix for each formula, on the training rows and then on the new rows.
# Usage: Rscript formulas.R training.csv new.csv formulas.txt
library(splines)
paths <- commandArgs(trailingOnly = TRUE)

read_rows <- function(path) {
  rows <- read.csv(path, na.strings = "")
  rows$d <- as.Date(rows$d)
  rows$f <- factor(rows$f, c("low", "mid", "high"))
  rows
}
training <- read_rows(paths[1])
new <- read_rows(paths[2])

listed <- function(values) sprintf("[%s]", paste(values, collapse = ","))

as_json <- function(frame) {
  matrix <- model.matrix(terms(frame), frame)
  offset <- model.offset(frame)
  stopifnot(nrow(matrix) > 0, all(is.finite(matrix)), all(is.finite(offset)))
  columns <- vapply(seq_len(ncol(matrix)), function(j) listed(sprintf("%.11g", matrix[, j])), "")
  sprintf('{"rows":%s,"columns":%s,"offset":%s}',
          listed(as.integer(rownames(frame)) - 1), listed(columns), listed(sprintf("%.11g", offset)))
}

attempt <- function(value) tryCatch(suppressWarnings(value), error = function(error) "null")

for (text in readLines(paths[3])) {
  frame <- NULL
  # As in lm() and its predict().
  fitted <- attempt(as_json(frame <- model.frame(as.formula(text), training, drop.unused.levels = TRUE)))
  predicted <- if (fitted == "null") "null" else attempt({
    coding <- attr(model.matrix(terms(frame), frame), "contrasts")
    rows <- model.frame(delete.response(terms(frame)), new, xlev = .getXlevels(terms(frame), frame))
    for (name in names(coding)) if (is.factor(rows[[name]])) contrasts(rows[[name]]) <- coding[[name]]
    as_json(rows)
  })
  cat(sprintf('{"training":%s,"new":%s}\n', fitted, predicted))
}
