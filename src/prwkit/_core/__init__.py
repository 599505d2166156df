"""The problem, the interfaces, the registry and the one ascent loop. Nothing here knows a concrete part."""
