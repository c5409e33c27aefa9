# Follows the manual's example, whose objects it uses.
writeLines(format(advice$catch_limit_t, digits = 15), "limit.txt")
fails <- function(call, pattern) {
  message <- tryCatch({ call; "no error" }, error = conditionMessage)
  if (!grepl(pattern, message)) stop("wanted '", pattern, "' and got: ", message)
}

# R's own regression gives the same index.
own <- glm(fish ~ 0 + factor(year) + vessel + offset(log(hours)), poisson, hauls)
stopifnot(all.equal(index$value / index$value[1], unname(exp(coef(own)[1:16] - coef(own)[1])), 1e-5))

# Tables are plain, and missing values are NA.
for (table in list(fit$quantities, fit$parameters, peels, posterior$quantities, ja$residuals(fit))) {
  stopifnot(identical(class(table), "data.frame"), all(vapply(table, is.atomic, TRUE)))
}
stopifnot(
  is.na(subset(fit$quantities, name == "ssb0")$year),
  identical(depletion$year, years),
  identical(fit$outputs$depletion, depletion$estimate),
  "ssb" %in% names(ja$mohns_rho(peels))
)

# NA of every type is missing, never TRUE, a number or a level.
for (column in c("year", "catch_t")) {
  holed <- catch
  holed[3, column] <- NA
  fails(model$set(list(catch = holed))$check(), paste0("row 3.*", column))
}
for (column in list(hauls$hours > 5, hauls$vessel, as.character(hauls$vessel))) {
  holed <- transform(hauls, kind = replace(column, 7, NA))
  fails(ja$CPUEModel(holed, fish ~ year + kind, "poisson")$check(), "row 7.*kind")
}
fails(ja$fit(model$set(list(natural_mortality = NA))), "natural_mortality` is NA")
fails(ja$retrospective(fit, peels = 2.5), "whole number")
fails(model$set(list(a = 1, a = 2)), "blank or repeated")

# Named vectors, blocks by year, vectors of length one and NULL.
changed <- model$set(list(fleets.trawl.illegal_catch = c("2010" = 0.5), areas = "sea", observations.cpue = NULL))
stopifnot(
  identical(changed$fleets$trawl$illegal_catch, list("2010" = 0.5)),
  identical(changed$areas, "sea"),
  length(changed$observations) == 0
)
stopifnot(all.equal(ja$profile(fit, "ssb0", 40000, progress = FALSE)$value[1], 40000))

# What another thread prints, as progress and warnings do, leaves R running.
reticulate::py_run_string("
import threading, warnings
worker = threading.Thread(target=lambda: warnings.warn('from a thread'))
worker.start()
worker.join()")
fit$plot$ssb()$figure$savefig("ssb.png")
stopifnot(file.exists("ssb.png"))

# A factor is a category even if its labels look like numbers, as is text; and R's own formulas serve.
hauls$zone <- factor(c("48.1", "48.10", "48.3")[1 + (seq_len(nrow(hauls)) + (hauls$year > years[8])) %% 3])
hauls$code <- as.integer(hauls$vessel)
formula <- fish ~ factor(year) + zone + factor(code) + I(hours^2) + offset(log(hours))
for (table in list(hauls, transform(hauls, zone = as.character(zone)))) {
  ours <- ja$fit(ja$CPUEModel(table, formula, "poisson"))
  stopifnot(all.equal(ours$objective, -as.numeric(logLik(glm(formula, poisson, table))), 1e-8))
}
stopifnot(all.equal(ja$VonBertalanffy(90, 0.2)$length(c(1, 2)), 90 * (1 - exp(-0.2 * 1:2))))
fails(model$set(list(recruitment.steepness = c(h = 0.7))), "unname")
