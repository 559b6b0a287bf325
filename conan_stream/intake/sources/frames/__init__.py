"""Typed columns to rows of text: pandas, polars, Arrow, Parquet and Python's own records.

Each library is imported only by its own module, and only once one of its objects is at hand.
"""
