"""What users call, each a recipe over the layers above."""
