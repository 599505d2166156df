"""Arrays, linear algebra, checks of input, memory, threads, files and warnings. None of it knows of transport."""
