"""What a planned study would find, foretold from a pilot."""
