"""From many values to one: weighted means and ranks."""
