"""Tests for experiments in which treatment may affect who reports an outcome."""

from ._always_reporters import AlwaysReporterTest

__all__ = ["AlwaysReporterTest"]
