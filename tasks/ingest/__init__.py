"""Users' files in, clean readings out."""
