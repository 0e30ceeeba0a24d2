"""What a user holds of a curve: its class, its words, and the questions that it answers."""
