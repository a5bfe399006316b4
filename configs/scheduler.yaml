# A scheduler and workers that are already running:
#   dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:8787
#   dask worker tcp://127.0.0.1:8786 --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --nthreads 1
# Whoever can reach a scheduler can run code on its workers. On a shared network, use scheduler_tls.yaml.
kind: scheduler
address: tcp://127.0.0.1:8786
wait: 60    # seconds to wait while there is no worker
