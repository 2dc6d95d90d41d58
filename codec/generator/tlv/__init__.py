"""The TLV encoding of NAS and PFCP. docs/schemas-tlv.md describes its part of the language."""
