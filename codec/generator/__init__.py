"""Turns a schema into C++: a header of structs, their tables, and straight-line codecs."""
