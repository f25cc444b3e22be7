"""The template, style sheet and script of every page."""
