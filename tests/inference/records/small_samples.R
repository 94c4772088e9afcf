# Writes small_samples.csv: Rscript small_samples.R
suppressMessages({library(lmerTest); library(clubSandwich)})
rows <- function(case, estimate, std_err, df, p)
  data.frame(case, name = names(estimate), estimate, std_err, df, pvalue = p, row.names = NULL)
joint <- function(case, f, df, p) rows(case, c(joint = f), NA, df, p)

mixed <- function(case, formula, data) {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
  fit <- suppressMessages(lmer(formula, data, control = control))
  table <- coef(summary(fit))
  test <- contest(fit, diag(nrow(table))[-1, , drop = FALSE])
  rbind(rows(case, table[, 1], table[, 2], table[, 3], table[, 5]),
        joint(case, test[["F value"]], test$DenDF, test[["Pr(>F)"]]))
}
clustered <- function(case, formula, data, cluster) {
  fit <- lm(formula, data)
  V <- vcovCR(fit, cluster = cluster, type = "CR2")
  table <- coef_test(fit, V)
  test <- Wald_test(fit, constrain_zero(seq_along(coef(fit))[-1]), V)
  rbind(rows(case, coef(fit), table$SE, table$df_Satt, table$p_Satt),
        joint(case, test$Fstat, test$df_denom, test$p_val))
}

chicks <- transform(as.data.frame(ChickWeight), Chick = as.integer(as.character(Chick)))
chicks <- transform(chicks, rich = as.numeric(Diet %in% 3:4))
few <- subset(chicks, Chick %in% c(1, 8, 15, 16, 18, 31, 36, 44))
found <- rbind(
  mixed("intercepts", weight ~ Time + rich + (1 | Chick), few),
  mixed("slopes", weight ~ Time * rich + (Time | Chick), chicks),
  mixed("independent", weight ~ Time + rich + (Time || Chick), few),
  mixed("singular", Yield ~ 1 + I(seq_along(Yield) %% 2) + (1 | Batch), Dyestuff2),
  clustered("few clusters", weight ~ Time + rich, few, few$Chick),
  clustered("many clusters", weight ~ Time * rich, chicks, chicks$Chick)
)
write.csv(found, "small_samples.csv", row.names = FALSE)
