"""Many passes: manifests, the results file, resuming and workers."""
