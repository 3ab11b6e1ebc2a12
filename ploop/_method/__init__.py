"""The paper's estimator, and the arrays that it needs."""
