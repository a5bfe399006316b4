# A header layout: `headers: headers_bytes_9_21` under a flow's `input:`.
# Cubes written before SEG-Y revision 1 often keep their line numbers and positions in these older words.
inline: 9
crossline: 21
cdp_x: 73
cdp_y: 77
