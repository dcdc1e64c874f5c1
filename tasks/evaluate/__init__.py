"""What plans really cost."""
