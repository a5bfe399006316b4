# Threads of the command's own process. `--cluster threads`, the default, gives one to each core;
# for another number, give this file's path.
kind: threads
threads: 2
