"""Workers, and what the machine allows them. Nothing here imports torch."""
