"""Tests of single cells, and the longest step that all pass."""
