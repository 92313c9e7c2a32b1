"""The five studies in other tools, and the matching measurements of mrlang."""
