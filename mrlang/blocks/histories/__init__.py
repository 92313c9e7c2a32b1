"""Animals with states that change, and that are seen imperfectly."""
