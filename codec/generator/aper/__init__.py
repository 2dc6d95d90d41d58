"""Aligned PER (X.691), with the containers and the PDU of NGAP."""

from .tables import Aper

__all__ = ["Aper"]
