"""The ions of one study that belong to one compound."""
