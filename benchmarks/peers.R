# Times one R package on the problem in a folder, and writes its coefficients there.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
setwd(arguments[2])
if (!requireNamespace(peer, quietly = TRUE)) quit(status = 3)

read <- function(name) readBin(name, "double", file.size(name) / 8)
family <- arguments[3]
budget <- as.numeric(arguments[4])
y <- read("y")
X <- matrix(read("X"), length(y))
lams <- read("lams")

solve <- switch(peer,
  glmnet = {
    glmnet::glmnet.control(fdev = 0, devmax = 1) # So that it solves every lam.
    function() glmnet::glmnet(X, y, family = family, lambda = lams)
  },
  ncvreg = function() {
    ncvreg::ncvreg(X, y, family, "lasso", lambda = lams, max.iter = 1e6, convex = FALSE, returnX = FALSE)
  }
)

seconds <- c()
while (length(seconds) < 50 && sum(seconds) < budget) {
  start <- Sys.time()
  fit <- solve()
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
writeBin(c(min(seconds), as.numeric(as.matrix(coef(fit)))), "result")
