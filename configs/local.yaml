# Processes on this machine, which listen on loopback only. `--cluster local` gives one to each core;
# for other numbers, give this file's path.
kind: local
workers: 2
threads: 1
memory: 4GB    # for each process
