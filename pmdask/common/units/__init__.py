"""Units of measure: reading them as archives spell them, and converting between them."""
