"""What keeps stored pickles and caches opening. It imports nothing of prwkit until a pickle asks."""
