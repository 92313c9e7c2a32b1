"""The primitive prior terms."""
