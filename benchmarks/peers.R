# Times one R package on the problem in a folder, and writes its coefficients there.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
setwd(arguments[2])
if (!requireNamespace(peer, quietly = TRUE)) quit(status = 3)

read <- function(name) readBin(name, "double", file.size(name) / 8)
family <- arguments[3]
budget <- as.numeric(arguments[5])
y <- read("y")
if (family == "cox") y <- survival::Surv(head(y, length(y) / 2), tail(y, length(y) / 2))
X <- if (file.exists("rows")) {
  Matrix::sparseMatrix(read("rows") + 1, read("columns") + 1, x = read("X"))
} else {
  matrix(read("X"), NROW(y))
}
lams <- read("lams")

folds <- as.integer(arguments[6])

if (peer == "glmnet") {
  glmnet::glmnet.control(fdev = 0, devmax = 1) # So that it solves every lam.
  options <- list(family = family, lambda = lams)
  fitter <- if (folds) glmnet::cv.glmnet else glmnet::glmnet
} else {
  options <- list(
    family = family, penalty = "MCP", lambda = lams,
    max.iter = 1e6, convex = FALSE, returnX = FALSE, warn = FALSE
  )
  fitter <- if (folds) ncvreg::cv.ncvreg else ncvreg::ncvreg
}
if (folds) options$nfolds <- folds
solve <- function() do.call(fitter, c(list(quote(X), quote(y)), options))

seconds <- c()
while (length(seconds) < 50 && sum(seconds) < budget) {
  start <- Sys.time()
  fit <- solve()
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
params <- coef(if (!folds) fit else if (peer == "glmnet") fit$glmnet.fit else fit$fit)
params <- do.call(rbind, lapply(if (is.list(params)) params else list(params), as.matrix))
writeBin(c(min(seconds), ncol(params), as.numeric(params)), "result")
