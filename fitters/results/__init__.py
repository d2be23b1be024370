"""What all results share: how they show themselves, and their numbers as text and JSON."""
