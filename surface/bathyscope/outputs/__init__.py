"""What a dive leaves behind."""
