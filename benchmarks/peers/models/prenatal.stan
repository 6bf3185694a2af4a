data {
  array[12] int r, n;
}
parameters {
  real<lower=0, upper=1> a, share, c, d, e, f, g, h, w;
}
transformed parameters {
  real b = share * (1 - a);
}
model {
  real i1 = a * c, i2 = b * d, i3 = (1 - a - b) * e;
  real d1 = f * i1, d2 = g * i2, d3 = h * i3;
  real infected = i1 + i2 + i3, diagnosed = d1 + d2 + d3;
  a ~ beta(1, 2);
  r ~ binomial(n, {a, b, c, d, (i2 + i3) / (1 - a), infected, d1 / diagnosed, d2 / (d2 + d3),
                   diagnosed / infected, g, w, (i2 + w * i3) / (i2 + i3)});
}
