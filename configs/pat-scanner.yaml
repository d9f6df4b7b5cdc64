# A ring or arc of transducers round a small animal in water:
#   usrecon pat scan.hdf5 -o out -c configs/pat-scanner.yaml
method: fista-tv
model: homogeneous
grid:
  shape: [256, 256]
  spacing: 1.0e-4 # metres
  center: [0, 0]
bandpass: [5.0e+4, 7.0e+6] # Hz
medium:
  sound_speed: auto # or m/s, which is then checked
sensors:
  exclude: [] # channels to leave out, beside those found to be bad
  phase: auto # 180 for a scanner that is known to invert the signal
