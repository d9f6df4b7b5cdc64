# The default, with the keys that are most worth changing:
#   usrecon deconv data-samples/cysts.h5 -o out -c configs/deconv.yaml
prior: speckle
sharpness: normal # or gentler, sharper, or a number from -3 to 3
metrics: # boxes are [row0, row1, col0, col1]; these suit the sample
  target: [125, 195, 29, 43]
  background: [125, 195, 58, 78]
  points: [[244, 268, 84, 100], [372, 396, 84, 100]]
