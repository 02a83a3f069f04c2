# Writes the R files in this folder: Rscript make.R
# Needs Biobase, SummarizedExperiment, Matrix, haven, bit64, survival and mice. Debian packages all
# of them. The values are made up, and whole numbers or eighths, so the tests can state them.
suppressMessages({
  library(Biobase)
  library(SummarizedExperiment)
})

# One study in Bioconductor's classes, beside the plain text that R itself makes of it.
k <- 1:12
people <- data.frame(
  id = (k * 5) %% 13, a = k %% 2, y = (k * k) %% 11 / 8,
  sex = factor(c("m", "f", "f"), c("m", "f")), row.names = paste0("chip", k)
)
values <- outer(3:5, k, function(j, i) (i * j)^2 %% 23 / 8)
dimnames(values) <- list(c("p1", "p2", "p3"), rownames(people))
genes <- data.frame(symbol = c("TP53", "IL6", "TP53"), row.names = rownames(values))
write.csv(people, "people.csv")
write.csv(values, "values.csv")

set <- ExpressionSet(
  assayDataNew(exprs = values, se.exprs = 2 * values),
  AnnotatedDataFrame(people), AnnotatedDataFrame(genes)
)
saveRDS(set, "expression_set.rds")
saveRDS(list(GSE1_series_matrix.txt.gz = set), "list_of_one_set.rds")
plain <- SummarizedExperiment(list(values), rowData = genes, colData = people)
plain$sex <- Rle(plain$sex)
saveRDS(plain, "summarized.rds")
ranges <- GRanges("chr1", IRanges(1:3, width = 1, names = rownames(values)), symbol = genes$symbol)
sparse <- Matrix::Matrix(values, sparse = TRUE)
ranged <- SummarizedExperiment(list(counts = 8 * values, beta = sparse), rowRanges = ranges, colData = people)
save(ranged, file = "ranged.RData", compress = "xz")
saveRDS(SummarizedExperiment(list(DelayedArray::DelayedArray(values)), colData = people), "delayed.rds")

# A column of each class.
classes <- data.frame(
  TP53 = c(1.5, NA, 3), TP53 = c(10L, 20L, NA), check.names = FALSE,
  sex = haven::labelled(c(2, 1, 2), c(M = 1, F = 2), label = "Sex"),
  smokes = haven::labelled(c("y", "n", "y"), c(no = "n", yes = "y")),
  score = haven::labelled_spss(c(-9, 4, 97), c(refused = -9), na_values = -9, na_range = c(90, Inf)),
  reads = bit64::as.integer64(c("3000000000", NA, "9007199254740993")),
  day = structure(c(18262L, NA, 0L), class = c("IDate", "Date")),
  drawn = as.POSIXct(c("2020-07-01 08:30:15", NA, "1999-12-31 23:00:00"), tz = "Europe/Oslo"),
  stay = as.difftime(c(1.5, 2, NA), units = "days"),
  ill = c(TRUE, NA, FALSE),
  grade = factor(c("low", NA, "high"), c("low", "high"), ordered = TRUE),
  kept = addNA(factor(c("u", NA, "u"))),
  town = c("K\u00f6ln", iconv("Malm\u00f6 C", "UTF-8", "latin1"), NA),
  code = as.character(c(7L, 8L, 9L))
)
classes$parsed <- strptime(c("2021-03-04 05:06:07", NA, "2000-01-01 00:00:00"), "%F %T", "UTC")
classes$z <- scale(c(1, 2, 3))
classes$s <- survival::Surv(c(5, 6, 7), c(1, 0, 1))
classes$inner <- data.frame(u = 1:3, v = c("a", "b", "c"))
classes$visits <- list(1, 1:2, NULL)
saveRDS(classes, "classes.rds")
saveRDS(classes, "classes_version_2.rds", version = 2, compress = "bzip2")
saveRDS(classes, "classes_ascii.rds", ascii = TRUE)
writeBin(serialize(classes, NULL, xdr = FALSE), "classes_native.rds")

# Tables among other things.
study <- list(people = people, omics = list(values = values))
save(study, file = "list.RData")
for (n in 1:1500) assign(paste0("v", n), n)
compiled <- compiler::cmpfun(function(x) for (each in x) if (each) print(each))
fit <- glm(a ~ y, binomial, people)
bytes <- as.raw(1:3)
from_base <- sapply
long <- reformulate(paste0("cg", 1:2000))
kept <- c("people", "long", "compiled", "fit", "bytes", "from_base", paste0("v", 1:1500))
save(list = kept, file = "workspace.RData", compress = "xz")
people$y[1] <- NA
saveRDS(mice::mice(people[2:3], m = 2, maxit = 1, printFlag = FALSE, seed = 1), "imputed.rds")
