# Each function takes the data `d` and further arguments for the package, and returns a list of
# numbers. Coefficients have a row for each lambda, the intercept first.

given <- function(...) Filter(Negate(is.null), list(...))

glmnet_arguments <- function(d, ...) {
  # glmnet takes the events in the second column.
  y <- if (d$family == "binomial" && is.matrix(d$y)) d$y[, 2:1] else d$y
  given(
    x = d$X, y = y, family = d$family, weights = d$weights, offset = d$offset,
    penalty.factor = d$factors, thresh = 1e-20, maxit = 1e8, ...
  )
}

glmnet_path <- function(d, ...) {
  arguments <- glmnet_arguments(d, ...)
  lams <- do.call(glmnet::glmnet, arguments)$lambda
  # Given its own sequence, it also solves the first value, which it otherwise takes as infinite.
  fit <- do.call(glmnet::glmnet, c(arguments, list(lambda = lams)))
  list(lams = lams, params = t(as.matrix(coef(fit))))
}

glmnet_cv <- function(d, ..., type.measure = "deviance") {
  arguments <- glmnet_arguments(d, ...)
  lams <- do.call(glmnet::glmnet, arguments)$lambda
  # Without a given sequence, it interpolates each fold's own.
  cv <- do.call(
    glmnet::cv.glmnet,
    c(arguments, list(lambda = lams, foldid = d$folds, type.measure = type.measure))
  )
  list(lams = cv$lambda, mean = cv$cvm, se = cv$cvsd, choices = c(cv$lambda.min, cv$lambda.1se))
}

ncvreg_arguments <- function(d, ...) {
  given(
    X = d$X, y = d$y, family = d$family, penalty.factor = d$factors,
    eps = 1e-11, max.iter = 1e6, warn = FALSE, ...
  )
}

ncvreg_path <- function(d, ...) {
  fit <- do.call(ncvreg::ncvreg, ncvreg_arguments(d, ...))
  convex <- if (is.null(fit$convex.min)) length(fit$lambda) else fit$convex.min
  list(lams = fit$lambda, params = t(fit$beta), convex = convex)
}

ncvreg_cv <- function(d, ...) {
  cv <- do.call(ncvreg::cv.ncvreg, ncvreg_arguments(d, fold = d$folds, ...))
  within <- which(cv$cve <= cv$cve[cv$min] + cv$cvse[cv$min])
  list(lams = cv$lambda, mean = cv$cve, se = cv$cvse, choices = cv$lambda[c(cv$min, within[1])])
}
