"""From a density to draws that can be trusted. `fit.sample` is the way in."""
