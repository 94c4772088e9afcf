# Each function takes the data `d` and further arguments for the package, and returns a list of
# numbers. Coefficients have a row for each lambda: output after output, each with its intercept first.

given <- function(...) Filter(Negate(is.null), list(...))

surv <- function(y) do.call(survival::Surv, unname(as.list(as.data.frame(y))))

log_family <- function(name, variance, unit_deviance) {
  family <- poisson()
  family$family <- name
  family$variance <- variance
  family$dev.resids <- function(y, mu, wt) wt * unit_deviance(y, mu)
  family$aic <- function(...) NA
  family
}

tweedie_log <- function(power) {
  a <- 1 - power
  b <- 2 - power
  log_family("Tweedie", function(mu) mu^power, function(y, mu) 2 * (y^b / (a * b) - y * mu^a / a + mu^b / b))
}

negative_binomial_log <- function(size) {
  log_family("NB", function(mu) mu + mu^2 / size, function(y, mu) {
    2 * (dnbinom(y, size, mu = y, log = TRUE) - dnbinom(y, size, mu = mu, log = TRUE))
  })
}

glmnet_arguments <- function(d, ..., family = d$family) {
  glmnet::glmnet.control(factory = TRUE)
  glmnet::glmnet.control(epsnr = 1e-14, mxitnr = 1000)
  y <- d$y
  # glmnet takes the events in the second column.
  if (d$family == "binomial" && is.matrix(y)) y <- y[, 2:1]
  if (d$family == "cox") y <- surv(y)
  if (!is.null(d$strata)) y <- glmnet::stratifySurv(y, d$strata)
  # These would take minutes at the tightest threshold.
  slow <- d$family %in% c("cox", "multinomial") && ncol(d$X) > nrow(d$X)
  given(
    x = d$X, y = y, family = family, weights = d$weights, offset = d$offset,
    penalty.factor = d$factors, thresh = if (slow) 1e-13 else 1e-20, maxit = 1e7, ...
  )
}

by_lambda <- function(coefficients) {
  if (!is.list(coefficients)) coefficients <- list(coefficients)
  t(do.call(rbind, lapply(coefficients, as.matrix)))
}

glmnet_path <- function(d, ...) {
  arguments <- glmnet_arguments(d, ...)
  lams <- do.call(glmnet::glmnet, arguments)$lambda
  # Given its own sequence, it also solves the first value, which it otherwise takes as infinite.
  fit <- do.call(glmnet::glmnet, c(arguments, list(lambda = lams)))
  list(lams = lams, params = by_lambda(coef(fit)))
}

# The fit is to the odd rows, and the scores are of the even ones.
glmnet_assess <- function(d, ...) {
  rows <- function(values, which) if (is.matrix(values)) values[which, , drop = FALSE] else values[which]
  part <- function(which) c(d["family"], lapply(d[names(d) != "family"], rows, which))
  odd <- seq_len(nrow(d$X)) %% 2 == 1
  lams <- c(0.1, 0.05, 0.02)
  fit <- do.call(glmnet::glmnet, glmnet_arguments(part(odd), lambda = lams, ...))
  new <- glmnet_arguments(part(!odd))
  scores <- glmnet::assess.glmnet(fit, new$x, new$y, weights = new$weights, newoffset = new$offset)
  c(list(assessed = lams), lapply(scores, as.numeric))
}

glmnet_cross_validate <- function(d, ..., type.measure = "deviance", relax = FALSE) {
  arguments <- glmnet_arguments(d, ...)
  lams <- do.call(glmnet::glmnet, arguments)$lambda
  if (arguments$thresh > 1e-20) {
    lams <- lams[1:40]
    arguments$thresh <- 1e-20
  }
  # Without a given sequence, it interpolates each fold's own.
  do.call(
    glmnet::cv.glmnet,
    c(arguments, list(lambda = lams, foldid = d$folds, type.measure = type.measure, relax = relax))
  )
}

glmnet_cv <- function(d, ...) {
  cv <- glmnet_cross_validate(d, ...)
  list(lams = cv$lambda, mean = cv$cvm, se = cv$cvsd, choices = c(cv$lambda.min, cv$lambda.1se))
}

glmnet_relaxed_cv <- function(d, ...) {
  cv <- glmnet_cross_validate(d, ..., relax = TRUE)$relaxed
  best <- cv$statlist[[which(cv$gamma == cv$gamma.min)]]
  list(lams = best$lambda, mean = best$cvm, se = best$cvsd, choices = c(cv$lambda.min, cv$lambda.1se))
}

ncvreg_call <- function(d, linear, survival, ...) {
  library(ncvreg)
  arguments <- given(X = d$X, y = d$y, penalty.factor = d$factors, eps = 1e-11, max.iter = 1e6, warn = FALSE, ...)
  if (d$family == "cox") do.call(survival, arguments) else do.call(linear, c(arguments, family = d$family))
}

ncvreg_path <- function(d, ...) {
  fit <- ncvreg_call(d, "ncvreg", "ncvsurv", ...)
  convex <- if (is.null(fit$convex.min)) length(fit$lambda) else fit$convex.min
  finite <- is.finite(colSums(fit$beta))
  list(lams = fit$lambda, params = t(fit$beta[, finite]), convex = convex)
}

ncvreg_mfdr <- function(d, ...) {
  fit <- ncvreg_call(d, "ncvreg", "ncvsurv", returnX = TRUE, ...)
  count <- if (is.null(fit$convex.min)) length(fit$lambda) else fit$convex.min - 1
  count <- min(count, sum(is.finite(colSums(fit$beta))) - 1)
  rates <- mfdr(fit)[seq_len(count), ]
  middle <- fit$lambda[ceiling(count / 2)]
  local <- local_mfdr(fit, middle, method = "kernel")
  if (!is.data.frame(local)) local <- local$pen.vars
  list(
    lams = fit$lambda[seq_len(count)], false = rates$EF, selected = rates$S, mfdr = rates$mFDR,
    middle = middle, z = local$z, local = local$mfdr
  )
}

ncvreg_cv <- function(d, ...) {
  if (d$family == "cox") {
    # cv.ncvsurv permutes the folds by the order of the times, and depends on the columns' centres.
    d$folds <- d$folds[order(order(d$y[, 1]))]
    d$X <- scale(d$X, scale = FALSE)
  }
  cv <- ncvreg_call(d, "cv.ncvreg", "cv.ncvsurv", fold = d$folds, ...)
  within <- which(cv$cve <= cv$cve[cv$min] + cv$cvse[cv$min])
  list(lams = cv$lambda, mean = cv$cve, se = cv$cvse, choices = cv$lambda[c(cv$min, within[1])])
}

coxph_fit <- function(d, ties) {
  strata <- survival::strata
  frame <- data.frame(d$X, stratum = if (is.null(d$strata)) 1 else d$strata, known = if (is.null(d$offset)) 0 else d$offset)
  frame$time <- surv(d$y)
  frame$weight <- if (is.null(d$weights)) 1 else d$weights
  terms <- c(names(frame)[seq_len(ncol(d$X))], "offset(known)", if (!is.null(d$strata)) "strata(stratum)")
  fit <- survival::coxph(
    reformulate(terms, "time"), frame, weights = weight, ties = ties, robust = FALSE,
    control = survival::coxph.control(eps = 1e-13, toler.chol = 1e-14)
  )
  times <- quantile(d$y[, ncol(d$y) - 1], c(0.2, 0.5, 0.8))
  curves <- summary(survival::survfit(fit, frame[1:4, ], conf.type = "log-log"), times = times, extend = TRUE)
  sandwich <- function(...) {
    scores <- as.matrix(residuals(fit, type = "dfbeta", weighted = TRUE, ...))
    sqrt(colSums(scores^2))
  }
  list(
    errors = c(sqrt(diag(fit$var)), sandwich(), sandwich(collapse = seq_len(nrow(frame)) %% 20)),
    estimate = coef(fit), llf = fit$loglik[2], concordance = fit$concordance["concordance"],
    residuals = residuals(fit), times = times,
    zph = sapply(c("km", "rank", "identity", "log"), function(one) survival::cox.zph(fit, one)$table[, "chisq"]),
    schoenfeld = apply(as.matrix(residuals(fit, type = "schoenfeld", weighted = FALSE)), 2, sort),
    survival = as.numeric(curves$surv), bands = c(curves$std.err, curves$lower, curves$upper)
  )
}

# A mixture's estimates have a row for each component: its share, its sigma, then its coefficients.
best_of <- function(run) {
  set.seed(1)
  fits <- lapply(1:10, function(i) tryCatch(suppressWarnings(run()), error = function(e) list(llf = -Inf)))
  fits[[which.max(vapply(fits, function(fit) fit$llf, 0))]]
}

flexmix_fit <- function(d, k, common = FALSE) {
  suppressMessages(library(flexmix))
  frame <- data.frame(d$X)
  formula <- as.formula(paste("y ~", paste(names(frame), collapse = "+"), if (!is.null(d$groups)) "| id"))
  frame$y <- d$y
  frame$id <- d$groups
  frame$w <- d$concomitant
  shares <- if (is.null(d$concomitant)) FLXPconstant() else FLXPmultinom(~w)
  model <- if (common) FLXMRglmfix(varFix = TRUE) else FLXMRglm(family = d$family, offset = d$offset)
  control <- list(minprior = 0, tolerance = 1e-13, iter.max = 3000)
  best_of(function() {
    fit <- flexmix(formula, frame, k = k, model = model, concomitant = shares, control = control)
    table <- t(parameters(fit))
    sigma <- if (d$family == "gaussian") table[, "sigma"] else 1
    found <- list(llf = fit@logLik, components = cbind(prior(fit), sigma, table[, seq_len(ncol(d$X) + 1)]))
    if (!is.null(d$concomitant)) found$logits <- t(parameters(fit, which = "concomitant"))
    found
  })
}

mixtools_fit <- function(d, k, common = FALSE) {
  best_of(function() {
    shared <- list(x = d$X, k = k, epsilon = 1e-11, maxit = 5000)
    capture.output(fit <- switch(d$family,
      gaussian = do.call(mixtools::regmixEM, c(shared, list(y = d$y, arbvar = !common))),
      poisson = do.call(mixtools::poisregmixEM, c(shared, list(y = d$y))),
      binomial = do.call(mixtools::logisregmixEM, c(shared, list(y = d$y[, 1], N = rowSums(d$y))))
    ))
    sigma <- if (d$family == "gaussian") fit$sigma else 1
    list(llf = fit$loglik, components = cbind(fit$lambda, sigma, t(fit$beta)))
  })
}

# The first column of X is the time.
lmer_fit <- function(d, random, reml) {
  frame <- setNames(data.frame(d$X), paste0("X", seq_len(ncol(d$X))))
  formula <- reformulate(c(names(frame), random), "y")
  frame$y <- d$y
  frame$id <- d$groups
  frame$weight <- if (is.null(d$weights)) 1 else d$weights
  control <- lme4::lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
  fit <- suppressMessages(lme4::lmer(formula, frame, REML = reml, weights = weight, control = control))
  list(
    llf = as.numeric(logLik(fit)), criteria = c(AIC(fit), BIC(fit)), fixed = lme4::fixef(fit),
    errors = sqrt(diag(as.matrix(vcov(fit)))), scale = sigma(fit)^2,
    cov_re = as.matrix(Matrix::bdiag(lme4::VarCorr(fit))), effects = as.matrix(lme4::ranef(fit)$id),
    singular = as.numeric(lme4::isSingular(fit))
  )
}

# `variant` is whether a linear model uses REML, or a generalized one's quadrature points.
multilevel_fit <- function(d, formula, columns, variant) {
  frame <- setNames(data.frame(d$X), strsplit(columns, " ")[[1]])
  formula <- as.formula(formula)
  for (name in setdiff(unlist(lapply(lme4::findbars(formula), function(bar) all.vars(bar[[3]]))),
                       all.vars(lme4::nobars(formula)))) frame[[name]] <- factor(frame[[name]])
  family <- sub("mixed ", "", d$family)
  tight <- list(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9, maxfun = 1e5))
  own <- list()
  if (family == "gaussian") {
    fit <- lme4::lmer(formula, frame, REML = variant == 1, control = do.call(lme4::lmerControl, tight))
    if (variant) own$df <- coef(summary(lmerTest::as_lmerModLmerTest(fit)))[, "df"]
  } else {
    # With the usual tolPwrss, the determinant is taken a step short of the modes.
    control <- do.call(lme4::glmerControl, c(tight, tolPwrss = 1e-13))
    at <- function(family) lme4::glmer(formula, frame, family, nAGQ = variant, control = control)
    if (family == "negative_binomial") {
      at_theta <- function(theta) at(MASS::negative.binomial(theta))
      fit <- at_theta(optimize(function(theta) -logLik(at_theta(theta)), c(1, 10), tol = 1e-4)$minimum)
    } else {
      fit <- at(switch(family, binomial = binomial(), probit = binomial("probit"), poisson = poisson()))
    }
  }
  # glmer's errors take theta as known, and its quadrature leaves out the saturated likelihood.
  if (family != "negative_binomial") own$`standard errors` <- sqrt(diag(as.matrix(vcov(fit))))
  y <- lme4::getME(fit, "y")
  trials <- weights(fit)
  saturated <- if (variant > 1) sum(dbinom(round(y * trials), trials, y, log = TRUE)) else 0
  effects <- lme4::ranef(fit, condVar = TRUE)[[1]]
  first <- seq_len(min(10, nrow(effects)))
  variances <- attr(effects, "postVar")
  spreads <- sapply(seq_len(ncol(effects)), function(j) sqrt(variances[j, j, first]))
  c(own, list(
    llf = as.numeric(logLik(fit)) + saturated, estimates = lme4::fixef(fit),
    VarCorr = as.data.frame(lme4::VarCorr(fit))$vcov, modes = as.matrix(effects)[first, , drop = FALSE],
    `conditional SDs` = spreads
  ))
}

glasso_fit <- function(d, rho, standardize, diagonal) {
  S <- if (standardize) cor(d$X) else cov.wt(d$X, method = "ML")$cov
  factors <- if (is.null(d$pairs)) 1 else d$pairs
  fit <- glasso::glasso(S, rho * factors, thr = 1e-11, penalize.diagonal = diagonal)
  list(precision = fit$wi)
}

family_frame <- function(d, y = d$y) {
  frame <- data.frame(d$X)
  frame$y <- y
  frame$known <- if (is.null(d$offset)) 0 else d$offset
  frame$weight <- if (is.null(d$weights)) 1 else d$weights
  list(data = frame, formula = reformulate(c(names(frame)[seq_len(ncol(d$X))], "offset(known)"), "y"))
}

glm_nb_fit <- function(d) {
  m <- family_frame(d)
  fit <- MASS::glm.nb(m$formula, m$data, weights = weight, control = glm.control(1e-13, 200))
  list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), theta = c(fit$theta, fit$SE.theta),
    fit = c(fit$twologlik / 2, fit$aic, fit$deviance, fit$null.deviance)
  )
}

quasi_fit <- function(d) {
  m <- family_frame(d)
  fit <- summary(glm(m$formula, d$family, m$data, weights = weight, control = glm.control(1e-14, 200)))
  table <- fit$coefficients
  list(coef = table[, 1], se = table[, 2], pvalue = table[, 4], fit = c(fit$dispersion, fit$deviance))
}

polr_fit <- function(d) {
  # polr's Hessian is a difference of gradients, whose default step is too long for five digits.
  spreads <- apply(d$X, 2, sd)
  centres <- colMeans(d$X)
  d$X <- scale(d$X)
  m <- family_frame(d, factor(d$y))
  count <- ncol(d$X) + nlevels(m$data$y) - 1
  control <- list(reltol = 1e-16, maxit = 2000, ndeps = rep(1e-5, count))
  fit <- suppressWarnings(MASS::polr(m$formula, m$data, weights = weight, Hess = TRUE, control = control))
  back <- diag(c(1 / spreads, rep(1, length(fit$zeta))))
  back[-seq_along(spreads), seq_along(spreads)] <- rep(centres / spreads, each = length(fit$zeta))
  list(
    coef = drop(back %*% c(coef(fit), fit$zeta)), se = sqrt(diag(back %*% vcov(fit) %*% t(back))),
    fit = c(logLik(fit), AIC(fit), fit$deviance), predictions = fitted(fit)[1:5, ]
  )
}

crr_fit <- function(d, cause) {
  fit <- cmprsk::crr(d$y[, 1], d$y[, 2], d$X, failcode = cause, gtol = 1e-12, maxiter = 100)
  curves <- predict(fit, d$X[1:3, ])
  rows <- unique(round(seq(1, nrow(curves), length.out = 8)))
  list(
    coef = fit$coef, se = sqrt(diag(fit$var)), fit = fit$loglik,
    times = curves[rows, 1], predictions = t(curves[rows, -1])
  )
}

rq_fit <- function(d, tau) {
  m <- family_frame(d)
  fit <- suppressWarnings(quantreg::rq(update(m$formula, . ~ . - offset(known)), tau, m$data, weights = weight))
  rest <- d$y - cbind(1, d$X) %*% coef(fit)
  list(loss = sum(m$data$weight * rest * (tau - (rest < 0))))
}
