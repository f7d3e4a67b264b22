"""The one reader of columns: what each column of a file or data frame is, and its values.

It imports Arrow, so the rest of `model` loads it only once it is handed a data frame.
"""
