"""An open population, surveyed on several occasions."""
