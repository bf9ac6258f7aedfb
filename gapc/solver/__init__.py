"""Maximum likelihood for sums of products of factors, on arrays alone."""
