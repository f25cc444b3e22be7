"""From hits to the names of features and bins."""
