"""The problem, the interfaces, the registry and the one ascent loop. Nothing here depends on a concrete part."""
