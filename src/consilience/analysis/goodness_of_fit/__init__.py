"""Residuals, deviance, DIC and posterior predictive checks."""
