"""Deciding in the browser: the routes that write, and the review queues."""
