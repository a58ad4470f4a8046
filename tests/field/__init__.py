"""Whole commands on the files and mishaps of everyday use, a file for each kind."""
