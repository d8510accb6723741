"""Bytes to rows of cells or arrays: text, workbooks, zip and R objects. No biology."""
