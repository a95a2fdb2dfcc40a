"""What the approximate methods share.

`scope` says what equations for real-valued counts can take. `error_terms` adds up the parts of an error, `check`
compares an answer with exact paths, and `rows` judges the error and puts it into the rows of the result.
"""
