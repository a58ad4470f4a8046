"""Where people look. Pickled losses name `gbvs.Gabor` by this path."""
