# Spectral decomposition of a stacked cube: three frequencies for a colour blend, and attributes.
#
#   nsops synth demo/cube.sgy --inlines 40 --crosslines 60 --fold 1 --samples 750 --noise 0.5
#   nsops run flows/spectral_decomposition.yaml
#   nsops plot demo/cube_spectra.zarr --kind rgb --time 0.9 --output demo/cube_blend.png
#   nsops plot demo/cube_spectra.zarr --variable centroid_frequency --output demo/cube_centroid.png
input:
  path: ../demo/cube.sgy
  gather: [inline, crossline]
steps:
  - fxdecon: {}                 # noise would pull the attributes towards the middle of the band
  - fst:
      frequencies: [15, 30, 45]
      attributes: [peak_frequency, centroid_frequency, bandwidth]
      band: [5, 90]
output: ../demo/cube_spectra.zarr
