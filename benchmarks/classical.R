# gstat's side of classical.py: job, folder of inputs, range, nugget, neighbours, cutoff.
suppressMessages(library(gstat))
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
folder <- arguments[2]
settings <- as.numeric(arguments[3:6])

read <- function(name, columns) {
  path <- file.path(folder, name)
  values <- readBin(path, "double", file.size(path) / 8)
  setNames(as.data.frame(matrix(values, ncol = length(columns), byrow = TRUE)), columns)
}
sites <- read("sites", c("x", "y", "z"))
cells <- read("cells", c("x", "y"))
model <- vgm(1, "Exp", settings[1] / 3, settings[2])

seconds <- system.time(
  if (job == "variogram") {
    answer <- variogram(z ~ 1, ~ x + y, sites, cutoff = settings[4], width = settings[4] / 15)$gamma
  } else {
    nearest <- if (job == "neighbours") settings[3] else Inf
    result <- krige(z ~ 1, ~ x + y, sites, cells, model, nmax = nearest, debug.level = 0)
    answer <- as.vector(rbind(result$var1.pred, result$var1.var))
  }
)[["elapsed"]]
writeBin(c(seconds, answer), file.path(folder, "answer"))
