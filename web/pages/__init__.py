"""What each page shows. A page is built from the Python API, and knows nothing of HTTP."""
