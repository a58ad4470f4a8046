"""The CPU back end: cuts work into tasks, builds and caches machine code, and runs it on threads."""
