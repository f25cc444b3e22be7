"""The catalogue, the data files and the cache. Nothing here knows what a library, a study or a bin means."""
