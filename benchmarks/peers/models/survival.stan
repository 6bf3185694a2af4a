// Censored times are integrated out. With the log of each cumulative hazard as its predictor, this is a Poisson GLM.
data {
  int N, K;
  matrix[N, K] x;
  vector[N] log_time;
  array[N] int event;
}
transformed data {
  matrix[N, K + 1] design = append_col(x, log_time);
  int events = sum(event);
}
parameters {
  real a;
  vector[K] b;
  real<lower=0> v;
}
model {
  a ~ normal(0, 10);
  b ~ normal(0, 10);
  v ~ exponential(0.1);
  event ~ poisson_log_glm(design, a, append_row(b, v));
  target += events * log(v);
}
