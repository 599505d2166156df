"""Exact optimal transport: by sorting on a line, and by the network simplex elsewhere."""
