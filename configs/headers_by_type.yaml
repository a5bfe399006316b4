# A header layout that shows each way to name a word. Copy it, and put in what your text header says.
inline: fldr                            # a Seismic Unix name
crossline: ensemble_num                 # a name that `nsops info` prints
cdp_x: 201                              # a byte; the coordinate scalar applies, as it does to any cdp_x
cdp_y: 205
offset: {byte: 37, type: float32}       # a byte and a type
cable: {byte: 233, type: int16}         # a name of your own becomes a coordinate of the volume
