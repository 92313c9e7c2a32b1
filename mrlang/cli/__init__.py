"""The `mrlang` command."""
