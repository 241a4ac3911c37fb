"""Who is observed: models of P(observed) = expit(a'z + tilt·g(y)), and what identifies the tilt."""
