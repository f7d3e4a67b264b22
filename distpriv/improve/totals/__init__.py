"""Lowers a total cost: Lloyd's steps under priced limits, and centres moved between them."""
