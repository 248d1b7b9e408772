"""Seabed, water and cameras with exact truth, for the demo and the tests."""
