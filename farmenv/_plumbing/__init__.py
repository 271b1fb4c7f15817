"""Errors, checks, files, figures and compilation. Nothing here knows of farms."""
