# Writes house.csv: the 600 sales nearest the median location in spData's `house` (CC0), which
# holds 25,357 sales in Lucas County, Ohio, from 1993 to 1998. Run from the project's root.
suppressMessages({ library(sp); data(house, package = "spData") })
xy <- coordinates(house)
near <- sort(order((xy[, 1] - median(xy[, 1]))^2 + (xy[, 2] - median(xy[, 2]))^2)[1:600])
columns <- c("price", "age", "TLA", "lotsize", "rooms", "beds", "baths", "halfbaths", "garagesqft", "syear")
sales <- cbind(house@data[near, columns], X = round(xy[near, 1], 1), Y = round(xy[near, 2], 1))
write.csv(sales, "validation/data/house.csv", row.names = FALSE, quote = FALSE)
