"""Poses, camera models, alignment and triangulation."""
