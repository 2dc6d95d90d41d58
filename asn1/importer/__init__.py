"""Turns the official ASN.1 modules of an NGAP-like protocol into a schema."""
