// Non-centred. Trials have two or three arms, and a third arm's effect has a correlation of 1/2 with the second's.
data {
  int ns, nt, n3;
  array[ns] int r1, n1, t1, r2, n2, t2;
  array[n3] int three, r_third, n_third, t_third;
}
parameters {
  vector[nt - 1] effect;
  real<lower=0, upper=5> sd;
  vector[ns] mu, z;
  vector[n3] z3;
}
transformed parameters {
  vector[nt] d = append_row(0, effect);
}
model {
  vector[ns] reference = mu - d[t1];
  effect ~ normal(0, 100);
  mu ~ normal(0, 100);
  z ~ std_normal();
  z3 ~ std_normal();
  r1 ~ binomial_logit(n1, mu);
  r2 ~ binomial_logit(n2, reference + d[t2] + sd * z);
  r_third ~ binomial_logit(n_third, reference[three] + d[t_third] + sd * (0.5 * z[three] + sqrt(0.75) * z3));
}
