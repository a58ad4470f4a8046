"""The search for the cheapest setting of an encoder that meets a target."""
