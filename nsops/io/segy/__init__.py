"""SEG-Y, and Seismic Unix files, which are SEG-Y traces without the file headers."""
