"""SPSS and Stata files, with their labels and missing codes.

Start at `reading.read_survey` and `writing.write_survey`. `times` decodes their dates and times.
"""
