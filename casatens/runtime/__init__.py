"""What the package needs of the machine: a compiler, memory, workers, Ctrl-C and a terminal."""
