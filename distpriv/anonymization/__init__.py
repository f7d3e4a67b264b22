"""Publishes a table with each row's chosen values replaced by those of its group."""

from distpriv.anonymization.frames import anonymize

__all__ = ["anonymize"]
