# nsops synth line.sgy && nsops run examples/nsops-despike/flow.yaml --input line.sgy --output stack.zarr
steps:
  - despike: {threshold: 10, start: 0.2}
  - stack
