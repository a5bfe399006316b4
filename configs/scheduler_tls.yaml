# A running scheduler that admits only holders of a certificate from your authority:
#   dask scheduler --host 127.0.0.1 --protocol tls --no-dashboard --dashboard-address 127.0.0.1:8787 \
#       --tls-ca-file ca.pem --tls-cert scheduler.pem --tls-key scheduler.key
#   dask worker tls://127.0.0.1:8786 --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --nthreads 1 \
#       --tls-ca-file ca.pem --tls-cert worker.pem --tls-key worker.key
kind: scheduler
address: tls://127.0.0.1:8786
tls:    # relative paths start from this file's folder
  ca: ~/.config/nsops/ca.pem
  cert: ~/.config/nsops/client.pem
  key: ~/.config/nsops/client.key
