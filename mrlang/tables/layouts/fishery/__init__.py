"""Two samples of a lake, and the tags that anglers send back."""
