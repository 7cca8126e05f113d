# Usage: Rscript peers.R JOB FOLDER. Prints seconds, peak megabytes, rho and its standard error.
suppressMessages({ library(spatialreg); library(spdep) })
job <- commandArgs(TRUE)[1]
part <- function(name) file.path(commandArgs(TRUE)[2], name)

if (job == "export") {
  suppressMessages(data(house, package = "spData"))
  d <- house@data
  writeBin(card(LO_nb), part("counts"))
  writeBin(as.integer(unlist(LO_nb) - 1L), part("links"))
  writeBin(c(log(d$price), d$age, d$age^2, log(d$lotsize), d$rooms, log(d$TLA), d$beds), part("table"))
  quit()
}

read <- function(name, type, size) readBin(part(name), type, file.size(part(name)) / size)
counts <- read("counts", "integer", 4)
n <- length(counts)
d <- as.data.frame(matrix(read("table", "double", 8), n))
nb <- unname(split(read("links", "integer", 4) + 1L, rep(seq_len(n), counts)))
nb <- structure(lapply(nb, sort), class = "nb", region.id = as.character(seq_len(n)))
w <- nb2listw(nb, style = "W")

set.seed(1)
times <- c()
while (length(times) < 3 && sum(times) < 10) {
  times <- c(times, system.time(
    fit <- if (job == "stsls") stsls(V1 ~ ., d, w, robust = TRUE) else lagsarlm(V1 ~ ., d, w, method = job)
  )[["elapsed"]])
}
rho <- if (job == "stsls") c(fit$coefficients[1], sqrt(fit$var[1, 1])) else c(fit$rho, fit$rho.se)
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
cat(format(c(min(times), peak / 1024, rho), digits = 12), "\n")
