// Centred on the intercept, since each group has much data.
data {
  int N, G, K;
  matrix[N, K] x;
  array[N] int group, y;
}
parameters {
  real a;
  vector[K] b;
  real<lower=0, upper=5> s;
  vector[G] level;
}
model {
  a ~ normal(0, 10);
  b ~ normal(0, 10);
  level ~ normal(a, s);
  y ~ bernoulli_logit_glm(x, level[group], b);
}
