"""Sets of candidate structures, and the reactions that extend them."""
