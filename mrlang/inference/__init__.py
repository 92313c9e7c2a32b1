"""Stage 6: from a prepared study to draws or classical estimates."""
