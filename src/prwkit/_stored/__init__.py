"""What keeps the pickles and the caches of earlier releases opening. No algorithm needs it."""
