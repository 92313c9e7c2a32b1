"""Brings tables into a study: columns lined up with strata, and the account of what was used."""
