"""What all built-in learners share: freedom from units, and smoothness in the dose."""
