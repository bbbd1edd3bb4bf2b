# CR2 standard errors and Satterthwaite df from clubSandwich, for test_clubsandwich.py.
# From the top of the checkout: Rscript tests/peers/clubsandwich.R > tests/peers/clubsandwich.csv
#
# didfew scales rows by the root of their weight. That is lm(weights =) with inverse_var = TRUE
# when weights are constant in each group. When they vary inside groups clubSandwich picks another
# of the many unbiased adjustments, so those cases (form "scaled") hand it the scaled rows.

suppressMessages(library(clubSandwich))

organ <- transform(read.csv("sample_data/organ_donations.csv"), g = State, t = Quarter, y = Rate)
organ$d <- as.numeric(organ$g == "California" & organ$t %in% c("Q32011", "Q42011", "Q12012"))
texas <- transform(read.csv("sample_data/texas.csv"), g = state, t = year, y = bmprison)
texas$d <- as.numeric(texas$g == "Texas" & texas$t >= 1993)
training <- transform(
  read.csv("sample_data/training.csv"), g = region, t = year, y = earnings, d = program
)
sets <- list(organ_donations = organ, texas = texas, training = training)

cr2 <- function(name, covariates = character(), weights = "", form = "lm") {
  rows <- sets[[name]]
  w <- if (nzchar(weights)) rows[[weights]] else rep(1, nrow(rows))
  x <- model.matrix(reformulate(c("d", covariates, "factor(g)", "factor(t)")), rows)
  # With income in dollars, rounding passes clubSandwich's cut for a zero eigenvalue, and its
  # answer is off by 5e-6. Columns of one size, which change nothing else, prevent that.
  x[, -2] <- scale(x[, -2], center = FALSE)
  fit <- if (form == "scaled") {
    lm(I(sqrt(w) * rows$y) ~ 0 + I(sqrt(w) * x))
  } else {
    lm(rows$y ~ 0 + x, weights = w)
  }
  variance <- vcovCR(fit, cluster = rows$g, type = "CR2", inverse_var = TRUE)
  test <- coef_test(fit, variance, test = "Satterthwaite", coefs = 2)
  numbers <- sprintf("%.15g", c(test$beta, test$SE, test$df_Satt, test$p_Satt))
  cat(name, paste(covariates, collapse = " "), weights, form, numbers, sep = ",")
  cat("\n")
}

cat("# clubSandwich ", format(packageVersion("clubSandwich")), ", ", R.version.string, "\n", sep = "")
cat("data,covariates,weights,form,estimate,std_error,df,p_value\n")
cr2("organ_donations")
cr2("texas")
cr2("texas", c("income", "ur"))
cr2("texas", c("income", "ur"), "statefip")
cr2("texas", weights = "income", form = "scaled")
cr2("texas", c("poverty", "ur"), "income", "scaled")
cr2("training")
cr2("training", c("age", "schooling"))
cr2("training", c("age", "schooling"), "weight", "scaled")
