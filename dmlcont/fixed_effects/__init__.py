"""Fixed effects: their terms, their rank, and sweeping them out."""
