"""Other people's weights: the manifest, downloads and the cache."""
