# The default, with the keys that are most worth changing:
#   usrecon superres data-samples/cysts_decimated.h5 -o out -c configs/superres.yaml
factors: [2, 2] # along depth, and across
prior: speckle
sharpness: normal # or gentler, sharper, or a number from -3 to 3
