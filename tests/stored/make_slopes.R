# Writes slopes.json: fixest's fits of Munnell's panel with slopes among the fixed effects.
# Run it in this folder. tests/core/test_slopes.py makes the same columns and drops the same rows.
library(fixest)
data <- read.csv("../../spsmodels/datasets/data/produc.csv")
data$zone <- (match(data$state, unique(data$state)) - 1) %% 9
data$late <- as.integer(data$year > 1978)
data$trend <- data$year - 1978  # fixest iterates, and is less exact with the year itself.
data <- data[(seq_len(nrow(data)) - 1) %% 7 != 3, ]
effects <- c(
  "state + year", "state[trend] + year", "state[trend, hwy]", "zone^late[hwy] + state",
  "zone[[hwy]]", "year + zone[[hwy]]"
)
numbers <- function(x) paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
entry <- function(after_bar, weighted) {
  formula <- as.formula(paste("log(gsp) ~ log(emp) + unemp |", after_bar))
  fit <- feols(formula, data, weights = if (weighted) ~pc, fixef.tol = 1e-11, fixef.iter = 1e6)
  sprintf(
    '"%s; %s": {"params": %s, "within": %s, "by_zone_late": %s}',
    after_bar, if (weighted) "pc" else "", numbers(coef(fit)), numbers(r2(fit, "wr2")),
    numbers(se(fit, cluster = ~ zone^late))
  )
}
entries <- c(sapply(effects, entry, FALSE), sapply(effects, entry, TRUE))
writeLines(c("{", paste(entries, collapse = ",\n"), "}"), "slopes.json")
