"""What makes a table suspect."""
