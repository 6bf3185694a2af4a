// The classes are summed out, over the distinct patterns of results.
data {
  int P, J;
  matrix[P, J] patterns;
  vector[P] counts;
}
transformed data {
  matrix[P, J] negative = 1 - patterns;
}
parameters {
  real<lower=0, upper=1> prevalence;
  vector<lower=0, upper=1>[J] se, sp;
}
model {
  vector[P] ill = log(prevalence) + patterns * log(se) + negative * log1m(se);
  vector[P] well = log1m(prevalence) + patterns * log1m(sp) + negative * log(sp);
  se ~ beta(4, 1);
  sp ~ beta(4, 1);
  target += dot_product(counts, log(exp(ill) + exp(well)));
}
