"""Results to look at: HTML pages that work offline, and heat maps."""
