# Makes sim_strata.json from sim_ties.csv: Rscript sim_strata.R > sim_strata.json
library(survival)
data <- read.csv("sim_ties.csv")
data$stratum <- (seq_len(nrow(data)) - 1) %% 3
control <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100, outer.max = 200)
terms <- c(
  cox = "",
  gaussian_reml = "+ frailty(cluster, 'gaussian', sparse = FALSE, method = 'reml', eps = 1e-10)",
  gamma_em = "+ frailty(cluster, 'gamma', sparse = FALSE, method = 'em', eps = 1e-13)"
)
entry <- function(name, values) {
  sprintf('"%s": [%s]', name, paste(sprintf("%.12g", values), collapse = ", "))
}
fits <- sapply(names(terms), function(name) {
  formula <- as.formula(paste("Surv(time, event) ~ x1 + x2 + strata(stratum)", terms[name]))
  fit <- coxph(formula, data, control = control)
  fields <- c(entry("coef", coef(fit)[1:2]), entry("se", sqrt(diag(fit$var))[1:2]))
  if (name == "cox") {
    curve <- subset(basehaz(fit, centered = FALSE), strata == "stratum=1")
    curve <- curve[diff(c(0, curve$hazard)) > 0, ]
    fields <- c(fields, entry("time", curve$time), entry("hazard", curve$hazard))
  } else {
    fields <- c(fields, entry("theta", tail(fit$history[[1]]$history[, 1], 1)))
  }
  sprintf(' "%s": {\n  %s\n }', name, paste(fields, collapse = ",\n  "))
})
cat(sprintf("{\n%s\n}\n", paste(fits, collapse = ",\n")))
