"""Arrays, memory, threads, files, warnings and checks of settings. Nothing here depends on transport."""
